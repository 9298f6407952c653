package mcdoc

import (
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/schema"
)

// What the initial configuration and the UE configurations share.
var (
	ueName  = schema.Token.With(schema.Lang, indexed)
	ueAttrs = []schema.Attr{
		schema.Required("domain", schema.URI), schema.Optional("XUI-URI", schema.URI),
		schema.Optional("Instance-ID-URN", schema.URI), schema.AnyAttr,
	}
	ueSerial = schema.Digits(6).With(indexed, schema.AnyAttr)
	ueIDs    = unordered(
		el("Instance-ID-URN", schema.URI),
		el("IMEI-range", open(
			el("TAC", schema.Digits(8).With(indexed, schema.AnyAttr)),
			choice(el("SNR", ueSerial), el("SNR-range", open(el("Low-SNR High-SNR", ueSerial)).With(indexed))).Many(),
		).With(indexed)),
	).With(indexed)
)

// UEIDElement returns the name of the element that lists the UEs a
// configuration is for. k is UEInitConfig or a service's UE configuration.
func (k Kind) UEIDElement() string { return pick(k.Service, "mcptt", "mcvideo", "mcdata") + "-UE-id" }

// ueInitModel is the UE initial configuration (TS 24.484 clause 7.2.2.3).
func ueInitModel() schema.Namespace {
	root := unordered(
		el("mcptt-UE-id", ueIDs), el("name", ueName),
		el("Default-user-profile", schema.Empty(
			schema.Required("User-ID", schema.URI), schema.Required("user-profile-index", schema.Byte), indexed, schema.AnyAttr)),
		el("on-network", ueInitOnNetwork()), el("off-network", ueInitOffNetwork()),
	).With(ueAttrs...)
	details := schema.Complex(seq(el("IPv6-Required", schema.Bool), el("Server-URI", schema.URI), el("anyExt?", anyExt)))
	slice := extensible(el("NSSAA-Server?", schema.URI), el("credentials?", extensible(el("ID?", schema.String))))
	return UEInitConfig.namespace(root,
		el(`MCPTT-Service-Details MCVideo-Service-Details MCData-Service-Details
			MCCommonCore-Service-Details MCIdM-Service-Details`, details),
		el("SNSSAI", slice.With(schema.Required("SNSSAI", schema.String))),
		el("MCPTT-ref-SNSSAI MCVideo-ref-SNSSAI MCData-ref-SNSSAI MC-common-core-ref-SNSSAI MC-ID-ref-SNSSAI", schema.String),
		el("Idm-Client-Id mcServiceUELabel", schema.String), el("lms", schema.URI))
}

func ueInitOnNetwork() *schema.Type {
	plmn := schema.Required("PLMN", schema.String)
	connections := el("service", extensible(el("MCPTT-to-con-ref MC-common-core-to-con-ref MC-ID-to-con-ref", schema.String)))
	return open(
		el("Timers", extensible(el("T100 T101 T103 T104 T132", schema.Byte))),
		el("HPLMN", extensible(connections, el("VPLMN*", open(connections).With(plmn))).With(plmn)),
		el("App-Server-Info", extensible(
			el("idms-auth-endpoint idms-token-endpoint http-proxy gms cms kms", schema.URI),
			el("tls-tunnel-auth-method", extensible(el("mutual-authentication", schema.Bool), el("x509? key?", schema.String))))),
		el("GMS-URI group-creation-XUI GMS-XCAP-root-URI CMS-XCAP-root-URI", schema.URI),
		el("integrity-protection-enabled confidentiality-protection-enabled", schema.Bool),
	).With(indexed)
}

func ueInitOffNetwork() *schema.Type {
	narrow, wide := schema.Byte, schema.Short
	return open(
		el("Timers", extensible(
			el("TFG1 TFG2 TFG3", wide), el("TFG4 TFG5", narrow), el("TFG11 TFG12", wide), el("TFG13 TFG14", narrow), // group calls
			el("TFP1", wide), el("TFP2", narrow), el("TFP3 TFP4 TFP5 TFP6", wide), el("TFP7", narrow), // private calls
			el("TFB1", wide), el("TFB2 TFB3", narrow), // broadcast calls
			el("T201", wide), el("T203 T204 T205 T230 T233", narrow), // floor control
			el("TFE1", wide), el("TFE2", narrow), // emergency alerts
		)),
		el("Counters", extensible(el("CFP1 CFP3 CFP4 CFP6 CFG11 CFG12 C201 C204 C205", narrow))),
	).With(indexed)
}

// ueHeading is what a UE configuration begins with, in any order.
func ueHeading(k Kind, more ...schema.Particle) schema.Particle {
	return choice(el(k.UEIDElement(), ueIDs), el("name", ueName), choice(more...)).Many()
}

func ueRelayedGroup(s Service) schema.Particle {
	return seq(el(s.upper()+"-Group-ID", schema.URI), el("Relay-Service-Code", schema.String))
}

func ueOnNetwork(relayed schema.Particle) schema.Particle {
	return el("on-network", open(el("IPv6Preferred Relay-Service", schema.Bool), relayed).With(indexed))
}

// mcpttUEModel is TS 24.484 clause 8.2.2.3.
func mcpttUEModel() schema.Namespace {
	return MCPTTUEConfig.namespace(schema.Complex(seq(
		ueHeading(MCPTTUEConfig),
		ueCommon(MCPTT, "private-call", "N", indexed, schema.AnyAttr),
		ueOnNetwork(el("Relayed-MCPTT-Group*", open(ueRelayedGroup(MCPTT)).With(indexed))),
		tail), ueAttrs...))
}

// mcvideoUEModel is TS 24.484 clause 9.2.2.3. Unlike MCPTT's, it demands a
// relayed group and the final anyExt.
func mcvideoUEModel() schema.Namespace {
	return MCVideoUEConfig.namespace(schema.Complex(seq(
		ueHeading(MCVideoUEConfig, el("anyExt", anyExt), schema.Other),
		ueCommon(MCVideo, "MCVIDEO-Private-Call", "Nc"),
		ueOnNetwork(el("Relayed-MCVIDEO-Group", extensible(ueRelayedGroup(MCVideo)))),
		el("anyExt", anyExt), schema.Other.Many()), ueAttrs...))
}

// mcdataUEModel is TS 24.484 clause 10.2.2.3. Its names and value types are
// known, but not their nesting and counts. So each element may stand in any
// container, and an unknown name inside one is a finding.
func mcdataUEModel() schema.Namespace {
	container := schema.Complex(schema.Any.Many(), schema.AnyAttr)
	known := []schema.Particle{
		el(`common on-network anyExt
			short-data-service file-distribution conversation-management transmission-control reception-control
			SDS-Presentation-Priority FD-Presentation-Priority Conversation-Presentation-Priority Data-Presentation-Priority
			MCData-Group-Priority Relayed-MCData-Group`, container),
		el(`Max-Simul-SDS-Txns-Nc4 Max-Simul-FD-Txns-Nc4 Max-Simul-Data-Transmissions-Nc4 Max-Simul-Data-Reception-Nc4
			Max-Data-Transmissions-In-Group-Nc5 Max-Data-Receptions-In-Group-Nc5`, schema.Positive),
		el("group-priority-hierarchy", schema.NonNegative), el("IPv6Preferred Relay-Service", schema.Bool),
		el("MCData-Group-ID", schema.URI), el("Relay-Service-Code", schema.String),
	}
	// Earlier releases of this CMS stored documents with an off-network section.
	top := choice(el(MCDataUEConfig.UEIDElement(), ueIDs), el("name", ueName), choice(known...), el("off-network", container), schema.Other)
	return MCDataUEConfig.namespace(schema.Complex(top.Many(), ueAttrs...), known...)
}

// ueCommon holds the limits on simultaneous calls, whose names end in counter
// and a number.
func ueCommon(s Service, privateCall, counter string, groupAttrs ...schema.Attr) schema.Particle {
	group := schema.Complex(seq(el(s.upper()+"-Group-ID", schema.URI), el("group-priority-hierarchy", schema.NonNegative)), groupAttrs...)
	return el("common", open(
		el(privateCall, schema.Complex(el("Max-Simul-Call-"+counter+"10", schema.Positive))),
		el(s.upper()+"-Group-Call", schema.Complex(seq(
			el("Max-Simul-Call-"+counter+"4 Max-Simul-Trans-"+counter+"5", schema.Positive),
			el("Prioritized-"+s.upper()+"-Group", schema.Complex(el(s.upper()+"-Group-Priority+", group)))))),
	).With(indexed))
}

func (s Service) upper() string { return strings.ToUpper(string(s)) }

// locationModel is the location user configuration (TS 24.484 clause 7.4).
func locationModel() schema.Namespace {
	root := unordered(el("mc-service-id default-location-config-URI", schema.URI)).With(schema.Required("domain", schema.URI))
	return LocationConfig.namespace(root, el(`allow-request-location-of-users allow-request-location-of-groups
		allow-to-share-location-information allow-subscription-on-location-information
		allow-change-location-configuration-of-users`, schema.Bool))
}
