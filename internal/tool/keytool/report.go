package keytool

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A Verdict is the outcome of validating one key set. It holds no secret.
type Verdict struct {
	URI     string `json:"uri"`
	KMSURI  string `json:"kms_uri"`
	Period  uint64 `json:"period"`
	UID     string `json:"uid"`
	UIDForm string `json:"uid_form"`
	Valid   bool   `json:"valid"`
	Problem string `json:"problem,omitempty"`

	from, to time.Time
}

// Check validates every key set in a file.
func Check(file *keyfile.File) (verdicts []Verdict, allValid bool) {
	allValid = len(file.KeySets) > 0
	for _, k := range file.KeySets {
		v := Verdict{
			URI: k.URI, KMSURI: k.Domain.KMSURI, Period: k.Period, UID: keyfile.UID(k).String(),
			UIDForm: string(cmp.Or(k.Domain.UIDForm, mikey.UIDRaw)), Valid: true,
			from: k.Domain.PeriodStart(k.Period), to: k.Domain.PeriodStart(k.Period + 1),
		}
		if keyfile.IsBare(k) {
			v.URI = ""
		}
		if err := k.Validate(); err != nil {
			v.Valid, v.Problem, allValid = false, err.Error(), false
		}
		verdicts = append(verdicts, v)
	}
	return verdicts, allValid
}

type row []string

// table aligns rows. Their cells may hold anyone's text.
func table(rows ...row) string {
	var out strings.Builder
	w := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	for _, cells := range rows {
		for i := range cells {
			cells[i] = cli.Line(cells[i])
		}
		fmt.Fprintln(w, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	w.Flush()
	return out.String()
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// FormatVerdicts describes key sets for a person.
func FormatVerdicts(verdicts []Verdict) string {
	if len(verdicts) == 0 {
		return "The file holds no key set. A KMS sends those in a KmsKeyProv.\n"
	}
	var all []string
	for _, v := range verdicts {
		period := fmt.Sprintf("%d, from %s to %s", v.Period, stamp(v.from), stamp(v.to))
		if v.URI == "" {
			period = "unknown"
		}
		all = append(all, table(
			row{"Identity", cmp.Or(v.URI, "unknown")},
			row{"KMS", v.KMSURI},
			row{"Period", period},
			row{"UID", fmt.Sprintf("%s (form %s)", v.UID, v.UIDForm)},
			row{"Keys", cmp.Or(v.Problem, "the RSK, and the SSK with its PVT, are valid")},
		))
	}
	return strings.Join(all, "\n")
}

// FormatDomain describes the KMS's own domain.
func FormatDomain(d admin.KeyDomain) string {
	c := d.Certificate
	return table(
		row{"KMS", c.KMSURI},
		row{"Certificate", fmt.Sprintf("%s, since %s", c.CertURI, stamp(d.Created))},
		row{"Period", fmt.Sprintf("%d, from %s to %s", d.Period, stamp(d.PeriodStart), stamp(d.PeriodEnd))},
		row{"Period length", fmt.Sprintf("%d s, offset %d s", c.KeyPeriod, c.KeyOffset)},
		row{"UID form", c.UIDForm},
	)
}

// FormatCertificates lists certificates, one a line.
func FormatCertificates(certs []admin.Certificate) string {
	rows := []row{{"KMS", "CERTIFICATE", "STATE", "PERIOD", "UID FORM", "DOMAINS"}}
	for _, c := range certs {
		state := "root"
		if c.Revoked {
			state = "revoked"
		} else if c.External {
			state = "external"
		}
		rows = append(rows, row{
			c.KMSURI, cmp.Or(c.CertURI, "-"), state, fmt.Sprint(c.KeyPeriod, " s"), c.UIDForm, cmp.Or(strings.Join(c.Domains, ","), "-"),
		})
	}
	return table(rows...)
}

// FormatTransportKeys lists the identities that have a TrK.
func FormatTransportKeys(all []admin.TransportKeyInfo) string {
	if len(all) == 0 {
		return "No identity has a transport key.\n"
	}
	id := func(id *uint32) string {
		if id == nil {
			return "-"
		}
		return fmt.Sprint(*id)
	}
	rows := []row{{"IDENTITY", "TRK", "INK", "POLICY", "WRAP", "DERIVATION", "OFFERED"}}
	for _, k := range all {
		rows = append(rows, row{
			k.URI, id(&k.TransportID), id(k.IntegrityID), k.Policy, cmp.Or(k.Wrap, "-"), cmp.Or(k.Derivation, "-"), id(k.NextTransportID),
		})
	}
	return table(rows...)
}

// FormatSecrets gives shared keys in the form that the flags take them.
func FormatSecrets(k admin.TransportKeys) string {
	rows := []row{{"TrK", fmt.Sprintf("%d:%s", k.Transport.ID, k.Transport.Key)}}
	if k.Integrity != nil {
		rows = append(rows, row{"InK", fmt.Sprintf("%d:%s", k.Integrity.ID, k.Integrity.Key)})
	}
	return table(rows...)
}

// FormatAudit lists audit records, one a line.
func FormatAudit(records []admin.AuditRecord) string {
	if len(records) == 0 {
		return "No records.\n"
	}
	rows := []row{{"TIME", "EVENT", "ABOUT", "CLIENT", "FROM", "DETAIL"}}
	for _, r := range records {
		if r.Period != nil {
			r.Detail = fmt.Sprintf("period %d, %s, in clear", *r.Period, r.CertURI)
			if r.Wrapped {
				r.Detail = fmt.Sprintf("period %d, %s, wrapped", *r.Period, r.CertURI)
			}
		}
		rows = append(rows, row{stamp(r.Time), r.Event, r.URI, cmp.Or(r.ClientID, "-"), r.Source, r.Detail})
	}
	return table(rows...)
}
