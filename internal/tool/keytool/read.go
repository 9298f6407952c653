package keytool

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/internal/tool/textfile"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

const maxKeyFile = 8 << 20

// A Reader reads key files: the JSON of mcx keys fetch, and a KMS's answers as
// they were captured.
type Reader struct {
	// Security, if set, checks the signed answers and unwraps their keys.
	Security *kmsapi.Security
	// Note is told of what is odd about a capture.
	Note func(text string)

	file     keyfile.File
	captured []capturedKeys // decoded last, because any file may hold their certificate
}

type capturedKeys struct {
	path string
	kmsapi.KeySet
}

// Read returns what the files hold between them. It does not insist that the
// keys are valid.
func (r Reader) Read(paths ...string) (*keyfile.File, error) {
	for _, path := range paths {
		data, err := textfile.Read(path, maxKeyFile)
		if err != nil {
			return nil, err
		}
		if err := r.add(path, data); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	for _, c := range r.captured {
		if err := r.addKeys(c.KeySet); err != nil {
			return nil, fmt.Errorf("%s: %w", c.path, err)
		}
	}
	return &r.file, nil
}

func (r *Reader) add(path string, data []byte) error {
	text, err := textfile.Decode(data)
	if err != nil {
		return err
	}
	if strings.HasPrefix(strings.TrimSpace(text.Content), "{") {
		f, err := keyfile.Parse([]byte(text.Content))
		if err != nil {
			return err
		}
		r.file.KeySets = append(r.file.KeySets, f.KeySets...)
		r.file.Domains = append(r.file.Domains, f.Domains...)
		return nil
	}
	responses, err := findResponses(text.Content)
	if err != nil {
		return err
	}
	for _, response := range responses {
		if err := r.addResponse(path, response); err != nil {
			return err
		}
	}
	return nil
}

// kmsElement matches the start tag of a KMS's response, or of a part of one.
var kmsElement = regexp.MustCompile(`<((?:([\w.-]+):)?(SignedKmsResponse|KmsResponse|KmsInit|KmsKeyProv|KmsCertCache|KmsKeySet|KmsCertificate))[\s>]`)

// findResponses returns the responses in text, whatever surrounds them, such as
// HTTP headers. A part that was cut out of a response is put into one again.
func findResponses(text string) (responses []string, err error) {
	for {
		found := kmsElement.FindStringIndex(text)
		if found == nil {
			break
		}
		text = text[found[0]:]
		match := kmsElement.FindStringSubmatch(text)
		tag, prefix, name := match[1], match[2], match[3]
		element, rest, closed := strings.Cut(text, "</"+tag+">")
		if !closed {
			return nil, fmt.Errorf("<%s> has no end tag, so the capture is cut short", tag)
		}
		responses = append(responses, asResponse(element+"</"+tag+">", prefix, name))
		text = rest
	}
	if responses == nil {
		return nil, errors.New("not a key file as mcx keys fetch writes it, nor XML with a KmsInit, KmsKeyProv or KmsCertificate")
	}
	return responses, nil
}

func asResponse(element, prefix, name string) string {
	const namespace = `"urn:3gpp:ns:mcsecKMSInterface:1.0"`
	declarations := map[string]string{
		"xsi": `"http://www.w3.org/2001/XMLSchema-instance"`,
		"ds":  `"http://www.w3.org/2000/09/xmldsig#"`, "xenc": `"http://www.w3.org/2001/04/xmlenc#"`,
		cmp.Or(prefix, "kms"): namespace,
	}
	switch name {
	case "SignedKmsResponse", "KmsResponse":
		return element
	case "KmsKeySet":
		element = "<KmsKeyProv>" + element + "</KmsKeyProv>"
	case "KmsCertificate":
		element = "<KmsCertCache>" + element + "</KmsCertCache>"
	}
	var start strings.Builder
	for prefix, uri := range declarations {
		fmt.Fprintf(&start, " xmlns:%s=%s", prefix, uri)
	}
	return "<KmsResponse xmlns=" + namespace + start.String() + "><KmsMessage>" + element + "</KmsMessage></KmsResponse>"
}

func (r *Reader) addResponse(path, text string) error {
	response, err := kmsapi.ParseResponse([]byte(text), nil)
	if errors.Is(err, kmsapi.ErrInvalidKey) { // the keys are wrapped
		if r.Security == nil {
			return fmt.Errorf("%w; give it with --trk", err)
		}
		response, err = kmsapi.ParseResponse([]byte(text), r.Security)
	}
	if err != nil {
		return err
	}
	if response.Error != nil {
		r.Note(fmt.Sprintf("%s holds a refusal: %v", path, response.Error))
	}
	for _, keys := range response.KeySets {
		r.captured = append(r.captured, capturedKeys{path, keys})
	}
	var certificates []kmsapi.Certificate
	if response.Init != nil {
		certificates = append(certificates, *response.Init)
	}
	if response.CertCache != nil {
		certificates = response.CertCache.Certificates
	}
	for _, c := range certificates {
		domain, err := c.Domain()
		if err != nil {
			r.Note(fmt.Sprintf("%s: a certificate is left out: %v", path, err))
			continue
		}
		r.file.Domains = append(r.file.Domains, domain)
	}
	return nil
}

// addKeys decodes a captured key set under the certificate that it fits. XML
// does not state the UID form, so the certificate then takes that of the keys.
func (r *Reader) addKeys(k kmsapi.KeySet) error {
	if k.Revoked {
		r.Note(fmt.Sprintf("the keys of %q for period %d are marked revoked", k.UserURI, k.Period))
	}
	for i, d := range r.file.Domains {
		keys := fit(k, d)
		if keys == nil {
			continue
		}
		if keyfile.IsBare(keys) {
			r.Note(fmt.Sprintf("the keys of %q belong to their UserID, which is not the UID of that URI in period %d; they are used as %s",
				k.UserURI, k.Period, keys.URI))
		}
		r.file.Domains = slices.Insert(slices.Delete(r.file.Domains, i, i+1), 0, keys.Domain)
		r.file.KeySets = append(r.file.KeySets, keys)
		return nil
	}
	d := r.file.Domain(k.KMSURI)
	if d == nil {
		return fmt.Errorf("the keys of %q need the certificate of KMS %q; give a file with its KmsInit too", k.UserURI, k.KMSURI)
	}
	keys, err := mikey.NewKeySet(d, k.UserURI, k.Period, k.RSK, k.SSK, k.PVT)
	r.file.KeySets = append(r.file.KeySets, keys)
	return err
}

// fit returns k if its signing key is valid under d in some UID form, for its
// URI and period or else for its UserID. Otherwise it returns nil.
func fit(k kmsapi.KeySet, d *mikey.Domain) *mikey.KeySet {
	if d.KMSURI != k.KMSURI {
		return nil
	}
	uid, hasUID := keyfile.ParseUID(k.UserID)
	for _, form := range []mikey.UIDForm{d.UIDForm, mikey.UIDRaw, mikey.UIDHex, mikey.UIDBase64} {
		inForm := *d
		inForm.UIDForm = form
		keys, err := mikey.NewKeySet(&inForm, k.UserURI, k.Period, k.RSK, k.SSK, k.PVT)
		if err == nil && keys.Signer.Validate() == nil {
			return keys
		}
		if hasUID {
			keys, err = keyfile.NewBareKeySet(&inForm, uid, k.RSK, k.SSK, k.PVT)
			if err == nil && keys.Signer.Validate() == nil {
				return keys
			}
		}
	}
	return nil
}
