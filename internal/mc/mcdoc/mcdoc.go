// Package mcdoc describes the XML documents of the CMS (3GPP TS 24.484) and the
// GMS (TS 24.481): what they are called, where they are kept and what they may
// contain. Package build, below it, writes them.
package mcdoc

// Namespaces of the IETF schemas that the 3GPP documents build on.
const (
	NSCommonPolicy  = "urn:ietf:params:xml:ns:common-policy"
	NSResourceLists = "urn:ietf:params:xml:ns:resource-lists"
)

// Service is one of the three mission critical services, spelt as in document
// names and in the roster.
type Service string

// The mission critical services.
const (
	MCPTT   Service = "mcptt"
	MCVideo Service = "mcvideo"
	MCData  Service = "mcdata"
)

// Services lists the three services in their usual order.
var Services = []Service{MCPTT, MCVideo, MCData}

// Title returns the service's name as prose and most element names spell it.
func (s Service) Title() string { return pick(s, "MCPTT", "MCVideo", "MCData") }

// UEConfig returns the kind of the service's UE configuration.
func (s Service) UEConfig() Kind { return pick(s, MCPTTUEConfig, MCVideoUEConfig, MCDataUEConfig) }

// UserProfile returns the kind of the service's user profile.
func (s Service) UserProfile() Kind {
	return pick(s, MCPTTUserProfile, MCVideoUserProfile, MCDataUserProfile)
}

// ServiceConfig returns the kind of the service's service configuration.
func (s Service) ServiceConfig() Kind {
	return pick(s, MCPTTServiceConfig, MCVideoServiceConfig, MCDataServiceConfig)
}

func pick[T any](s Service, mcptt, mcvideo, mcdata T) T {
	switch s {
	case MCVideo:
		return mcvideo
	case MCData:
		return mcdata
	default:
		return mcptt
	}
}

// Kind is a type of document: one XCAP application usage.
type Kind struct {
	AUID      string
	MediaType string
	Namespace string
	Root      string  // local name of the root element
	Service   Service // empty for a document common to all services
}

func kind3GPP(s Service, auid, media, namespace, root string) Kind {
	return Kind{"org.3gpp." + auid, "application/vnd.3gpp." + media + "+xml", "urn:3gpp:" + namespace, root, s}
}

// The documents of the CMS (TS 24.484 clauses 7 to 10, RFC 4826 section 3.4).
// Their namespaces follow no pattern.
var (
	UEInitConfig   = kind3GPP("", "mcptt.ue-init-config", "mcptt-ue-init-config", "mcptt:mcpttUEinitConfig:1.0", "mcptt-UE-initial-configuration")
	LocationConfig = kind3GPP("", "mcs.location-user-config", "mcs-location-user-config", "mcs:location-user-config:1.0", "location-user-configuration-data")

	MCPTTUEConfig      = kind3GPP(MCPTT, "mcptt.ue-config", "mcptt-ue-config", "mcptt:mcpttUEConfig:1.0", "mcptt-UE-configuration")
	MCPTTUserProfile   = kind3GPP(MCPTT, "mcptt.user-profile", "mcptt-user-profile", "mcptt:user-profile:1.0", "mcptt-user-profile")
	MCPTTServiceConfig = kind3GPP(MCPTT, "mcptt.service-config", "mcptt-service-config", "ns:mcpttServiceConfig:1.0", "service-configuration-info")

	MCVideoUEConfig      = kind3GPP(MCVideo, "mcvideo.ue-config", "mcvideo-ue-config", "mcvideo:mcvideoUEConfig:1.0", "mcvideo-UE-configuration")
	MCVideoUserProfile   = kind3GPP(MCVideo, "mcvideo.user-profile", "mcvideo-user-profile", "ns:mcvideo:user-profile:1.0", "mcvideo-user-profile")
	MCVideoServiceConfig = kind3GPP(MCVideo, "mcvideo.service-config", "mcvideo-service-config", "ns:mcvideoServiceConfig:1.0", "service-configuration-info")

	MCDataUEConfig      = kind3GPP(MCData, "mcdata.ue-config", "mcdata-ue-config", "mcdata:mcdataUEConfig:1.0", "mcdata-UE-configuration")
	MCDataUserProfile   = kind3GPP(MCData, "mcdata.user-profile", "mcdata-user-profile", "ns:mcdata:user-profile:1.0", "mcdata-user-profile")
	MCDataServiceConfig = kind3GPP(MCData, "mcdata.service-config", "mcdata-service-config", "ns:mcdataServiceConfig:1.0", "service-configuration-info")

	ResourceLists = Kind{"resource-lists", "application/resource-lists+xml", NSResourceLists, "resource-lists", ""}
)
