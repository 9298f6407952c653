// Package mcid is the one home of MC identities: those of users, groups and
// servers. It imports nothing else of the project.
package mcid

// GKTPAUID is the application usage of group keys. It also ends the identity
// that signs them (TS 24.481 7.4.2).
const GKTPAUID = "org.3gpp.MCPTT-GKTP"

// GroupCreationXUI returns the default owner of the directory in which groups
// are created.
func GroupCreationXUI(domain string) string { return "sip:groups@" + domain }

// ServerPSI returns the public service identity of the MC server of a service:
// mcptt, mcvideo or mcdata.
func ServerPSI(service, domain string) string { return "sip:" + service + "@" + domain }
