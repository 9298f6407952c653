package fault

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"

	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// The functions of this file change an xcap-diff document, and return nil if it
// has nothing that they can change.

// groupKeyMessage finds the hex digits of an I_MESSAGE.
var groupKeyMessage = regexp.MustCompile(`>([0-9A-Fa-f]{400,})</(?:\w+:)?GKTP>`)

// replaceMessages passes each I_MESSAGE through change, which returns nil on failure.
func replaceMessages(diff []byte, change func(message []byte) []byte) []byte {
	found := groupKeyMessage.FindAllSubmatchIndex(diff, -1)
	if found == nil {
		return nil
	}
	for _, at := range slices.Backward(found) {
		message, err := hex.DecodeString(string(diff[at[2]:at[3]]))
		if err != nil {
			return nil
		}
		message = change(message)
		if message == nil {
			return nil
		}
		diff = slices.Concat(diff[:at[2]], fmt.Appendf(nil, "%X", message), diff[at[3]:])
	}
	return diff
}

// withWrongMIKEYSignature changes the last octet of s. An I_MESSAGE ends in r, s
// and a PVT (RFC 6507 3.3).
func withWrongMIKEYSignature(_ *notifier, _ notify.Subscription, diff []byte) []byte {
	const pvtSize = 65
	return replaceMessages(diff, func(message []byte) []byte {
		message[len(message)-pvtSize-1] ^= 1
		return message
	})
}

// inNextPeriod gives the subscriber what the GMS will send when the next key
// period begins. The lab's clock stays as it is, so nobody else is affected.
func inNextPeriod(n *notifier, sub notify.Subscription, diff []byte) []byte {
	return replaceMessages(diff, func(message []byte) []byte {
		reissued, _ := n.reissue(sub.Caller.ID, message) // On failure the fault does not strike.
		return reissued
	})
}

func (in *Injector) reissue(user string, message []byte) ([]byte, error) {
	m, err := mikey.Parse(message)
	if err != nil {
		return nil, err
	}
	domain, err := in.core.KeyDomain(in.running)
	if err != nil {
		return nil, err
	}
	recipient, err := in.kms.Load().IssueKeys(in.running, cmp.Or(m.Responder.URI, user), domain.Period)
	if err != nil {
		return nil, err
	}
	signer, err := in.kms.Load().IssueKeys(in.running, cmp.Or(m.Initiator.URI, in.folder.Endpoints.GMS.Signer), domain.Period+1)
	if err != nil {
		return nil, err
	}
	opened, err := m.Open(recipient, mikey.Party{URI: signer.URI})
	if err != nil {
		return nil, err
	}
	options := mikey.BuildOptions{Time: domain.PeriodEnd, Parameters: opened.Parameters, HideIdentities: m.Responder.URI == ""}
	return mikey.Build(opened.Key, signer, mikey.Party{URI: recipient.URI}, options)
}

// DecoyProfile ends the name of a profile that only a spoiled NOTIFY mentions. A
// request for it proves that a handset has acted on that NOTIFY.
const DecoyProfile = "-user-profile-251.xml"

var (
	profileDirectory = regexp.MustCompile(`\ssel="([^"]*user-profile/users/[^"/]+/mc[a-z]+)-user-profile`)
	firstDocument    = regexp.MustCompile(`<(\w+:)?document\s`)
)

// withDecoy names the decoy ahead of all other documents, in a dialog that has a CSK.
func withDecoy(_ *notifier, sub notify.Subscription, diff []byte) []byte {
	profile, at := profileDirectory.FindSubmatch(diff), firstDocument.FindIndex(diff)
	if len(sub.State) == 0 || profile == nil || at == nil {
		return nil
	}
	decoy := fmt.Appendf(nil, `%ssel="%s%s" new-etag="decoy"/>`, diff[at[0]:at[1]], profile[1], DecoyProfile)
	return slices.Concat(diff[:at[0]], decoy, diff[at[0]:])
}
