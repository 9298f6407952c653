package config

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/config/dialect"
)

// KMS holds the settings of the key management server.
type KMS struct {
	Server         `yaml:",inline"`
	URI            string        `yaml:"uri" help:"The KMS's name. It is hashed into every UID, so changing it voids all issued keys."`
	KeyPeriod      time.Duration `yaml:"key_period" help:"How long a key set lasts, in whole seconds. Changing it, or either of the next two, also voids all issued keys."`
	KeyOffset      time.Duration `yaml:"key_offset" help:"When period 0 began, after 1900. Some clients work only with 0."`
	UIDForm        string        `yaml:"uid_form" help:"What SAKKE and ECCSI take as the identifier: the UID's 32 octets (raw), or its text in hex or base64. Every client of a domain must agree."`
	PastPeriods    uint          `yaml:"past_periods" help:"How many periods back, and how many ahead, keys may be asked for."`
	FuturePeriods  uint          `yaml:"future_periods"`
	Freshness      time.Duration `yaml:"freshness" help:"How far the Time of a signed request may be from the KMS's clock."`
	MaxRequest     int64         `yaml:"max_request" help:"Largest request body, in bytes."`
	AuditRetention time.Duration `yaml:"audit_retention" help:"How long audit records are kept. 0s: for good."`
	UserWrites     int64         `yaml:"user_writes" help:"Requests that store something (keyprov, redirect and signed ones) that one user or server may make in a day. 0: no limit."`
	UserBytes      int64         `yaml:"user_bytes" help:"Bytes of audit records that one user's redirect uploads may add in a day, and likewise their keyprov requests. Further uploads are refused; further issues of keys are counted in one record an hour. 0: no limit."`
	Clients        []KMSClient   `yaml:"clients" help:"Switches for single OAuth clients, which override their dialect's. Each has an id, and may have envelope (mirror, always or never) and user_id (base64 or hex)."`
}

// KMSClient overrides what the KMS sends to one OAuth client.
type KMSClient struct {
	ID       string           `yaml:"id"`
	Envelope dialect.Envelope `yaml:"envelope,omitempty"`
	UserID   string           `yaml:"user_id,omitempty"`
}

func defaultKMS(domain string) KMS {
	const day = 24 * time.Hour
	return KMS{
		Server: defaultServer("kms"), URI: "kms." + domain,
		KeyPeriod: 30 * day, UIDForm: "raw", PastPeriods: 12, FuturePeriods: 2,
		Freshness: time.Minute, MaxRequest: 64 << 10, AuditRetention: 400 * day, UserWrites: 100_000, UserBytes: 256 << 10,
	}
}

// Override returns a dialect's switches as they apply to one OAuth client.
func (k *KMS) Override(switches dialect.Keys, clientID string) dialect.Keys {
	for _, c := range k.Clients {
		if c.ID == clientID && c.Envelope != "" {
			switches.Envelope = c.Envelope
		}
		if c.ID == clientID && c.UserID != "" {
			switches.HexUserID = c.UserID == "hex"
		}
	}
	return switches
}

func (k *KMS) check(p *problems) {
	p.require(k.URI != "" && !strings.ContainsAny(k.URI, " \t\r\n"), "kms.uri", "must be a name without spaces")
	p.require(k.KeyPeriod >= time.Second && k.KeyPeriod%time.Second == 0, "kms.key_period", "must be a whole number of seconds, such as 720h")
	p.require(k.KeyOffset >= 0 && k.KeyOffset < k.KeyPeriod && k.KeyOffset%time.Second == 0,
		"kms.key_offset", "must be a whole number of seconds below kms.key_period")
	p.require(slices.Contains([]string{"raw", "hex", "base64"}, k.UIDForm), "kms.uid_form", "%q is not raw, hex or base64", k.UIDForm)
	p.require(k.Freshness >= time.Second && k.Freshness <= MaxFreshness, "kms.freshness", "must be from 1s to %s", MaxFreshness)
	p.require(k.MaxRequest >= 4096, "kms.max_request", "must be at least 4096")
	p.require(k.AuditRetention >= 0, "kms.audit_retention", "must not be negative")
	p.require(min(k.UserWrites, k.UserBytes) >= 0, "kms", "user_writes and user_bytes must not be negative")
	envelopes := []dialect.Envelope{"", dialect.EnvelopeMirror, dialect.EnvelopeAlways, dialect.EnvelopeNever}
	for i, c := range k.Clients {
		key := fmt.Sprintf("kms.clients[%d]", i)
		p.require(c.ID != "", key+".id", "must name an OAuth client")
		p.require(slices.Contains(envelopes, c.Envelope), key+".envelope", "%q is not mirror, always or never", c.Envelope)
		p.require(slices.Contains([]string{"", "base64", "hex"}, c.UserID), key+".user_id", "%q is not base64 or hex", c.UserID)
	}
}

// MaxFreshness bounds KMS.Freshness. The KMS remembers signed requests for this
// long, so that raising the setting cannot revive one.
const MaxFreshness = time.Hour
