package mcdoc

import (
	"net/url"
	"strconv"
)

// The functions of this file return paths relative to the XCAP root, escaped
// and ready to be put in a URL or in a subscription's resource list.

// DefaultUser returns the identity that owns the profile a UE uses before login.
func DefaultUser(domain string) string { return "sip:default-user@" + domain }

// UserDir returns a user's directory, with the final slash that makes it a
// collection in a subscription (RFC 5875 section 4.1).
func (k Kind) UserDir(xui string) string { return k.AUID + "/users/" + url.PathEscape(xui) + "/" }

// GlobalDir returns the global tree, with a final slash.
func (k Kind) GlobalDir() string { return k.AUID + "/global/" }

// DefaultMasterName returns the name of the master document that covers every
// UE no other master lists (TS 24.484 clause 7.2.2.7). k is UEInitConfig or a
// service's UE configuration.
func (k Kind) DefaultMasterName() string {
	if k == UEInitConfig {
		return "DEFAULT-MCPTT-INITIAL-UE.xml"
	}
	return "DEFAULT-" + k.Service.upper() + "-UE.xml"
}

// DefaultMasterPath returns where the default master is stored. Every document
// in the global tree of k is a master.
func (k Kind) DefaultMasterPath() string { return k.GlobalDir() + k.DefaultMasterName() }

// UEInitConfigPath returns where a UE asks for its initial configuration
// (TS 24.484 clause 7.2.1.1). ueID is its instance ID, such as urn:uuid:….
func UEInitConfigPath(ueID string) string {
	return UEInitConfig.UserDir("sip:"+ueID) + url.PathEscape(ueID)
}

// UEConfigPath returns where a user's UE asks for its configuration
// (TS 24.484 clause 8.2.1A).
func (s Service) UEConfigPath(user, ueID string) string {
	return s.UEConfig().UserDir(user) + url.PathEscape(ueID)
}

// ProfileName returns the document name of a profile (TS 24.484 clause 8.3.2.8).
func (s Service) ProfileName(index int) string {
	return string(s) + "-user-profile-" + strconv.Itoa(index) + ".xml"
}

// ProfilePath returns where one of a user's profiles is stored.
func (s Service) ProfilePath(user string, index int) string {
	return s.UserProfile().UserDir(user) + s.ProfileName(index)
}

// ServiceConfigName returns the document name of the service configuration
// (TS 24.484 clauses 8.4.2.9, 9.4.2.8 and 10.4.2.8).
func (s Service) ServiceConfigName() string {
	return pick(s, "", "mcvideo-", "mcdata-") + "service-config.xml"
}

// ServiceConfigPath returns where the service configuration is stored.
func (s Service) ServiceConfigPath() string {
	return s.ServiceConfig().GlobalDir() + s.ServiceConfigName()
}

// LocationConfigPath returns where one of a user's location configurations is
// stored (TS 24.484 clause 7.4.1.2).
func LocationConfigPath(user string, index int) string {
	return LocationConfig.UserDir(user) + "location-user-config-" + strconv.Itoa(index) + ".xml"
}
