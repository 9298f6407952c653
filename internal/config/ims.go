package config

import (
	"cmp"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// IMS holds the settings of the stand-in IMS and MC server. Its HTTP listener
// serves only administration, health and metrics.
type IMS struct {
	Off    bool `yaml:"disabled" help:"Do not run the stand-ins. The tools then subscribe at the CMS and GMS directly."`
	Server `yaml:",inline"`
	SIP    SIP `yaml:"sip" help:"The one SIP address of handsets. A trusted peer is another registrar, which sends third-party REGISTERs and asserts who its handsets are."`

	Open             bool          `yaml:"open" help:"Register a public identity that no user has, unchallenged. It gets only what its access token earns."`
	Digest           []string      `yaml:"digest" help:"The Digest algorithms to offer, in order. Some SIP stacks give up at SHA-256; for those, list MD5 alone."`
	MaxExpires       time.Duration `yaml:"max_expires" help:"A longer registration is cut to this."`
	MaxRegistrations int           `yaml:"max_registrations" help:"Registrations at once. Unchallenged ones may take half of these, and those from one address a quarter."`
	SecurityID       string        `yaml:"security_id" help:"The domain's security identifier (TS 33.180 5.4), to which a handset may address its CSK in place of a server's PSI. The domain's own name always serves as one."`
}

// IMSClientID is the stand-ins' client ID at the IdMS. It is not their section's
// name, which a roster may have given to a real IMS.
const IMSClientID = "mcx-ims"

// The stand-ins' ports, counted from the base port.
const (
	imsHTTPOffset = 6
	imsSIPOffset  = 15
)

func defaultIMS() IMS {
	return IMS{Server: defaultServer("ims"), Open: true, Digest: []string{"SHA-256", "MD5"}, MaxExpires: 24 * time.Hour, MaxRegistrations: 100_000}
}

// MCServerPSIs returns the public service identities of the three MC servers.
func (c *Config) MCServerPSIs() []string {
	return []string{mcid.ServerPSI("mcptt", c.Domain), mcid.ServerPSI("mcvideo", c.Domain), mcid.ServerPSI("mcdata", c.Domain)}
}

// CSKRecipients returns the identities that the domain's servers share for
// receiving a handset's CSK.
func (c *Config) CSKRecipients() []string {
	return slices.DeleteFunc(append(c.MCServerPSIs(), c.IMS.SecurityID), func(id string) bool { return id == "" })
}

// IMSIdentity returns the identity under which the stand-ins call the core.
func (c *Config) IMSIdentity() string { return "sip:" + IMSClientID + "@" + c.Domain }

func (i *IMS) endpoints() endpoints.IMS {
	if i.Off {
		return endpoints.IMS{}
	}
	return endpoints.IMS{SIP: i.SIP.Address, URL: i.URL}
}

// placeIMSBesideCMS fills in the addresses that a file leaves out, as one from
// before the stand-ins does. They get the CMS's hosts and the ports that its
// base port gives.
func (c *Config) placeIMSBesideCMS() {
	cmsOffset := slices.Index(ServerNames(), "cms")
	toHTTP, toSIP := imsHTTPOffset-cmsOffset, imsSIPOffset-sipPortOffset-cmsOffset
	ims := &c.IMS
	ims.Listen = cmp.Or(ims.Listen, shiftPort(c.CMS.Listen, toHTTP))
	ims.SIP.Listen = cmp.Or(ims.SIP.Listen, shiftPort(c.CMS.SIP.Listen, toSIP))
	ims.URL = cmp.Or(ims.URL, "https://"+withPort(c.CMS.Address(), portOf(ims.Listen)))
	ims.SIP.Address = cmp.Or(ims.SIP.Address, withPort(c.CMS.SIP.Address, portOf(ims.SIP.Listen)))
}

// shiftPort gives port 0, which picks a free one, if there is no such port.
func shiftPort(address string, by int) string {
	port, err := strconv.Atoi(portOf(address))
	if err != nil || port == 0 || port+by > 65535 {
		return withPort(address, "0")
	}
	return withPort(address, strconv.Itoa(port+by))
}

func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address) // Check reports one that does not split
	return port
}

// TakePorts moves the stand-ins to the ports of e. With no e, listening will
// pick free ones.
func (i *IMS) TakePorts(e endpoints.IMS) {
	http := cmp.Or(portOf((&Server{URL: e.URL}).Address()), "0")
	sip := cmp.Or(portOf(e.SIP), "0")
	i.Listen = withPort(i.Listen, "0")
	i.Bound(http)
	i.SIP.Listen = withPort(i.SIP.Listen, "0")
	i.SIP.Bound(sip)
}

func (i *IMS) check(p *problems) {
	i.SIP.check(p, "ims")
	unknown := func(algorithm string) bool { return algorithm != "SHA-256" && algorithm != "MD5" }
	p.require(len(i.Digest) > 0 && !slices.ContainsFunc(i.Digest, unknown), "ims.digest", "must list SHA-256, MD5 or both")
	p.require(i.MaxExpires >= time.Second, "ims.max_expires", "must be at least 1s")
	p.require(i.MaxRegistrations >= 4, "ims.max_registrations", "must be at least 4")
	if i.SecurityID != "" {
		p.add("ims.security_id", mcid.CheckServer(i.SecurityID))
	}
}
