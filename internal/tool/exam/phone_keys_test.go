package exam_test

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// askKMS makes one request, which is signed if the phone has a transport key.
func (p *phone) askKMS(ctx context.Context, path string) (*kmsapi.Response, error) {
	target := p.at.KMS.URL + kmsapi.BasePath + "/" + path
	request := kmsapi.Request{ID: "r" + rand.Text(), UserURI: p.id, KMSURI: p.at.KMS.URI, Time: time.Now(), URL: target}
	if p.flaw == "names the KMS by its URL" {
		request.KMSURI = p.at.KMS.URL
	}
	body, err := request.Marshal(p.Security)
	if err != nil {
		return nil, err
	}
	answer, err := p.send(ctx, http.MethodPost, target, "text/xml", string(body))
	if err != nil {
		return nil, err
	}
	resp, err := kmsapi.ParseResponse(answer.body, p.Security)
	if errors.Is(err, kmsapi.ErrSignature) && p.flaw == "no KMS's signature check" {
		resp, err = p.parseDespiteSignature(answer.body)
	}
	if err != nil {
		return nil, err
	} else if resp.Error != nil {
		return nil, resp.Error
	}
	return resp, errors.Join(
		p.check("answer's time", time.Since(resp.Time) > time.Hour),
		p.check("user", resp.UserURI != p.id),
		p.check("KMS", resp.KMSURI != p.at.KMS.URI))
}

// parseDespiteSignature stands in for a parser with no check, which the library
// does not offer: it tries each value of each of the signature's first digits.
func (p *phone) parseDespiteSignature(body []byte) (*kmsapi.Response, error) {
	const digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
	start := bytes.Index(body, []byte("SignatureValue>")) + len("SignatureValue>")
	for i := range 16 * len(digits) {
		guess := bytes.Clone(body)
		guess[start+i/len(digits)] = digits[i%len(digits)]
		resp, err := kmsapi.ParseResponse(guess, p.Security)
		if err == nil {
			return resp, nil
		}
	}
	return nil, kmsapi.ErrSignature
}

func (p *phone) fetchKeys(ctx context.Context) error {
	first, err := p.askKMS(ctx, "init")
	if err != nil {
		return err
	}
	if err := p.check("revocation", first.Init.Revoked); err != nil {
		return err
	}
	first.Init.Revoked = false
	domain, err := first.Init.Domain()
	if err != nil {
		return err
	}
	second, err := p.askKMS(ctx, "keyprov")
	if err != nil && p.flaw == "no unwrapping check" {
		return nil // What it has unwrapped is noise, so it goes on with its earlier keys.
	} else if err != nil {
		return err
	}
	return p.takeKeys(domain, second.KeySets[0])
}

func (p *phone) takeKeys(domain *mikey.Domain, set kmsapi.KeySet) error {
	id := domain.UID(set.UserURI, set.Period).Identifier(mikey.UIDRaw)
	signer, err := eccsi.NewSigningKey(domain.PubAuthKey, id, set.SSK, set.PVT)
	if err != nil {
		return err
	}
	receiver, offCurve := sakke.NewReceiverKey(domain.PubEncKey, id, set.RSK)
	p.keys = &mikey.KeySet{Domain: domain, URI: set.UserURI, Period: set.Period, Signer: signer, Receiver: receiver}
	return errors.Join(
		p.check("period", set.Period != domain.PeriodAt(time.Now())),
		p.check("curve", offCurve != nil),
		p.check("RSK", offCurve == nil && receiver.Validate() != nil),
		p.check("SSK", signer.Validate() != nil))
}

// takeGroupKey fetches the identity keys of the period that a message is of.
func (p *phone) takeGroupKey(ctx context.Context, message []byte) error {
	m, err := mikey.Parse(message)
	if err != nil || p.keys.Domain.PeriodAt(m.Time) == p.keys.Period || p.flaw == "keeps its first keys" {
		return err
	}
	_, err = p.askKMS(ctx, fmt.Sprintf("keyprov/%s/%016X", p.id, mikey.NTP(m.Time)))
	return err
}

// upload returns a CSK and the I_MESSAGE that takes it to psi.
func (p *phone) upload(psi string) (mikey.Key, []byte, error) {
	if p.flaw != "one CSK" || p.csk.ID == 0 {
		p.csk = mikey.GenerateKey(mikey.CSK)
	}
	var at time.Time
	if p.keys.Period != p.keys.Domain.PeriodAt(time.Now()) {
		at = p.keys.Domain.PeriodStart(p.keys.Period)
	}
	message, err := mikey.Build(p.csk, p.keys, mikey.Party{URI: psi}, mikey.BuildOptions{Time: cmp.Or(at, time.Now())})
	return p.csk, message, err
}
