package oidc

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
)

// Service is a mission critical service.
type Service string

// The three services.
const (
	MCPTT   Service = "mcptt"
	MCVideo Service = "mcvideo"
	MCData  Service = "mcdata"
)

// Services returns the three services.
func Services() []Service { return []Service{MCPTT, MCVideo, MCData} }

// Resource is the kind of server that a scope opens.
type Resource int

// Each service has one scope for each of these.
const (
	Calls            Resource = iota // the MCPTT, MCVideo or MCData server
	KeyManagement                    // the KMS
	ConfigManagement                 // the CMS
	GroupManagement                  // the GMS
)

// scopeNames is TS 33.180 table B.4.2.2-1, indexed by Resource.
var scopeNames = map[Service][]string{
	MCPTT:   scopesOf("ptt"),
	MCVideo: scopesOf("video"),
	MCData:  scopesOf("data"),
}

func scopesOf(service string) []string {
	prefix := "3gpp:mc:" + service
	return []string{
		prefix + "_service",
		prefix + "_key_management_service",
		prefix + "_config_management_service",
		prefix + "_group_management_service",
	}
}

// Scope returns the scope that opens r for s, as Release 14 and later spell
// it, or "" if either is unknown.
func Scope(s Service, r Resource) string {
	names := scopeNames[s]
	if r < 0 || int(r) >= len(names) {
		return ""
	}
	return names[r]
}

// current maps the Release 13 scopes (TS 33.179 B.3.1.1) to their successors.
func current(scope string) string {
	switch scope {
	case "3gpp:mcptt:ptt_server":
		return Scope(MCPTT, Calls)
	case "3gpp:mcptt:key_management_server":
		return Scope(MCPTT, KeyManagement)
	case "3gpp:mcptt:config_management_server":
		return Scope(MCPTT, ConfigManagement)
	case "3gpp:mcptt:group_management_server":
		return Scope(MCPTT, GroupManagement)
	}
	return scope
}

// Scopes is a list of OAuth scopes. In JSON it is one space-separated string;
// an array is read too.
type Scopes []string

// UserScopes returns what a handset asks for: openid and the four scopes of
// each given service, or of all three if none is given.
func UserScopes(services ...Service) Scopes {
	if len(services) == 0 {
		services = Services()
	}
	scopes := Scopes{"openid"}
	for _, s := range services {
		scopes = append(scopes, scopeNames[s]...)
	}
	return scopes
}

// Has reports whether s holds scope. A Release 13 scope and its MCPTT
// successor count as the same.
func (s Scopes) Has(scope string) bool {
	scope = current(scope)
	return scope != "" && slices.ContainsFunc(s, func(have string) bool { return current(have) == scope })
}

// Allow reports whether s opens r for the service.
func (s Scopes) Allow(service Service, r Resource) bool { return s.Has(Scope(service, r)) }

// String returns the scopes separated by spaces.
func (s Scopes) String() string { return strings.Join(s, " ") }

// MarshalJSON implements [json.Marshaler].
func (s Scopes) MarshalJSON() ([]byte, error) { return json.Marshal(s.String()) }

// UnmarshalJSON implements [json.Unmarshaler].
func (s *Scopes) UnmarshalJSON(data []byte) error {
	var list stringList
	if err := list.UnmarshalJSON(data); err != nil {
		return err
	}
	if list != nil {
		*s = strings.Fields(strings.Join(list, " "))
	}
	return nil
}

// stringList is a claim that may be one string or an array of them.
type stringList []string

func (l stringList) MarshalJSON() ([]byte, error) {
	if len(l) == 1 {
		return json.Marshal(l[0])
	}
	return json.Marshal([]string(l))
}

func (l *stringList) UnmarshalJSON(data []byte) error {
	if text, ok := plainString(data); ok {
		*l = stringList{text}
		return nil
	}
	if json.Unmarshal(data, (*[]string)(l)) == nil {
		return nil
	}
	var one string
	if json.Unmarshal(data, &one) != nil {
		return errors.New("want a string or an array of strings")
	}
	*l = stringList{one}
	return nil
}

// plainString reads a JSON string of printable ASCII with no escapes, which most
// claims are, several times faster than the decoder does.
func plainString(data []byte) (string, bool) {
	if len(data) < 2 || data[0] != '"' || data[len(data)-1] != '"' {
		return "", false
	}
	text := data[1 : len(data)-1]
	for _, c := range text {
		if c < ' ' || c > '~' || c == '"' || c == '\\' {
			return "", false
		}
	}
	return string(text), true
}
