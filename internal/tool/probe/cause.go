package probe

import (
	"crypto/tls"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// skipRepeat turns a failure into a skip if an earlier case has reported its cause.
func (c *core) skipRepeat(r *Result, err error) {
	cause := c.causeOf(*r, err)
	first, repeated := c.reported[cause]
	if !repeated {
		c.reported[cause] = r.ID
		return
	}
	r.Verdict, r.Detail = Skip, fmt.Sprintf("blocked by what failed %s: %s", first, r.Detail)
}

var errorStatus = regexp.MustCompile(`^(?:HTTP|SIP)/\S+ ([3-6]\d\d)`)

// causeOf returns a text that is equal for failures with one cause, whichever
// case and account met it.
func (c *core) causeOf(r Result, err error) string {
	if address, ok := unanswered(err); ok {
		return "no answer at " + address
	}
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return untrusted.Error()
	}
	request, status := lastExchange(r.Steps[len(r.Steps)-1])
	if strings.HasPrefix(request, "SUBSCRIBE ") {
		// The target names an application usage or not; the server is the same.
		return c.anonymise("SUBSCRIBE " + c.serverOf(request) + " " + r.Detail)
	}
	if status != "" {
		resource, _, _ := strings.Cut(c.anonymise(request), "/ID")
		return resource + " " + status
	}
	return c.anonymise(r.Step + " " + r.Detail)
}

// lastExchange returns the method and target of the last request that the probe
// sent in a step, and the status of its answer if that was no success.
func lastExchange(step Step) (request, status string) {
	for _, m := range step.Messages {
		words := strings.Fields(m.Head)
		switch {
		case len(words) < 2:
		case m.Sent && !strings.HasPrefix(m.Head, "SIP/"):
			target, _, _ := strings.Cut(words[1], "?")
			request, status = words[0]+" "+unescape(target), ""
		case !m.Sent && errorStatus.MatchString(m.Head):
			status = words[1]
		}
	}
	return request, status
}

func (c *core) serverOf(subscribe string) string {
	if strings.HasSuffix(subscribe, " "+c.at.GMS.PSI) {
		return "GMS"
	}
	return "CMS"
}

// anonymise takes the accounts' names and IDs out of a text.
func (c *core) anonymise(text string) string {
	if c.accounts == nil {
		return text
	}
	for _, a := range slices.Concat(c.accounts.users, c.accounts.servers) {
		for _, id := range append([]string{a.id}, a.further...) {
			if id != "" {
				text = strings.ReplaceAll(text, id, "ID")
			}
		}
		text = strings.ReplaceAll(text, " as "+a.name+" ", " as ID ")
	}
	return text
}
