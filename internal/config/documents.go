package config

import "time"

// Documents holds the settings that the CMS and the GMS share.
type Documents struct {
	Server        `yaml:",inline"`
	PSI           string        `yaml:"psi" help:"The SIP URI that subscriptions are addressed to."`
	SIP           SIP           `yaml:"sip"`
	XCAP          XCAP          `yaml:"xcap"`
	Subscriptions Subscriptions `yaml:"subscriptions"`
}

// XCAP holds the limits on documents.
type XCAP struct {
	MaxDocumentBytes int           `yaml:"max_document_bytes" help:"A larger document gets 413."`
	MaxDepth         int           `yaml:"max_depth" help:"How deep elements may nest."`
	StallTimeout     time.Duration `yaml:"stall_timeout" help:"How long an upload may take over each 64 KiB before it gets 408."`
	CacheBytes       int           `yaml:"cache_bytes" help:"Roughly the memory for parsed documents and their indexes."`
	MaxUserBytes     int           `yaml:"max_user_bytes" help:"Bytes of documents that one user may store here. Administrators and MC servers are exempt."`
	MaxUserWrites    int           `yaml:"max_user_writes" help:"Stored writes of one user in a minute. A SUBSCRIBE counts as a tenth, and each 256 KiB of a document as one more."`
}

// Subscriptions holds the notifier's pace and limits.
type Subscriptions struct {
	NotifyInterval  time.Duration `yaml:"notify_interval" help:"The least time between two NOTIFYs of changes to one subscriber (RFC 5875 4.10). 0s: none."`
	MinExpires      time.Duration `yaml:"min_expires" help:"A shorter subscription gets 423."`
	MaxExpires      time.Duration `yaml:"max_expires" help:"A longer subscription is cut to this."`
	MaxEntries      int           `yaml:"max_entries" help:"Entries in one subscription's list."`
	MaxPerUser      int           `yaml:"max_per_user" help:"Subscriptions of one user, or without a token of one IMS identity. MC servers are exempt."`
	MaxTotal        int           `yaml:"max_total" help:"Subscriptions at this process."`
	MaxMessageBytes int           `yaml:"max_message_bytes" help:"The largest SIP message that is read or sent."`
}

func defaultDocuments(name, domain string) Documents {
	return Documents{
		Server: defaultServer(name), PSI: "sip:" + name + "@" + domain, SIP: defaultSIP(),
		XCAP: XCAP{
			MaxDocumentBytes: 32 << 20, MaxDepth: 64, StallTimeout: 10 * time.Second, CacheBytes: 256 << 20,
			MaxUserBytes: 8 << 20, MaxUserWrites: 1000,
		},
		Subscriptions: Subscriptions{
			NotifyInterval: 5 * time.Second, MinExpires: time.Second, MaxExpires: 24 * time.Hour,
			MaxEntries: 2000, MaxPerUser: 64, MaxTotal: 1_000_000, MaxMessageBytes: 1 << 20,
		},
	}
}

// XCAPRoot returns the XCAP root URI.
func (d *Documents) XCAPRoot() string { return d.URL + "/xcap" }

func (d *Documents) check(p *problems, name string) {
	p.require(d.PSI != "", name+".psi", "must be a SIP URI")
	d.SIP.check(p, name)

	x, s := d.XCAP, d.Subscriptions
	positive := func(ok bool, key string) { p.require(ok, name+"."+key, "must be above zero") }
	positive(x.MaxDocumentBytes > 0, "xcap.max_document_bytes")
	positive(x.MaxDepth > 0, "xcap.max_depth")
	positive(x.StallTimeout > 0, "xcap.stall_timeout")
	positive(x.CacheBytes > 0, "xcap.cache_bytes")
	positive(x.MaxUserBytes > 0, "xcap.max_user_bytes")
	positive(x.MaxUserWrites > 0, "xcap.max_user_writes")
	positive(s.MinExpires > 0, "subscriptions.min_expires")
	positive(s.MaxEntries > 0, "subscriptions.max_entries")
	positive(s.MaxPerUser > 0, "subscriptions.max_per_user")
	positive(s.MaxTotal > 0, "subscriptions.max_total")
	positive(s.MaxMessageBytes > 0, "subscriptions.max_message_bytes")
	p.require(s.NotifyInterval >= 0, name+".subscriptions.notify_interval", "must not be negative")
	p.require(s.MaxExpires >= max(s.MinExpires, time.Second), name+".subscriptions.max_expires", "must be at least 1s and min_expires")
}
