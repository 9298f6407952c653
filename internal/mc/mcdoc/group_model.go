package mcdoc

import (
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/schema"
)

// groupModels declares the group, GKTP and GMOP documents.
func groupModels() []schema.Namespace {
	return []schema.Namespace{
		groupServiceModel(), groupInfoModel(), omaPolicyModel(), omaExtensionsModel(), gktpModel(), gmopModel(),
	}
}

func groupServiceModel() schema.Namespace {
	service := schema.Complex(seq(
		el("display-name?", listDisplayName),
		el("list?", schema.Complex(seq(el("entry*", listEntry), el("external*", listExternal)))),
		el("invite-members?", schema.Bool),
		el("max-participant-count?", schema.NonNegative),
		schema.Other.Many(),
	), schema.Required("uri", schema.URI), schema.OtherAttr)
	return GroupDocument.namespace(schema.Complex(el("list-service+", service)),
		el("is-list-member", schema.Empty()),
		el(`allow-conference-state allow-invite-users-dynamically join-handling allow-initiate-conference
			allow-anonymity is-key-participant`, schema.Bool))
}

const groupDurations = `on-network-hang-timer off-network-hang-timer on-network-reception-hang-timer
	on-network-maximum-duration off-network-maximum-duration
	mcvideo-on-network-maximum-duration mcvideo-off-network-maximum-duration
	on-network-in-progress-emergency-state-cancellation-timeout on-network-in-progress-imminent-peril-state-cancellation-timeout
	off-network-in-progress-emergency-state-cancellation-timeout off-network-in-progress-imminent-peril-state-cancellation-timeout
	mcvideo-off-network-in-progress-emergency-state-cancellation-timeout
	mcvideo-off-network-in-progress-imminent-peril-state-cancellation-timeout
	on-network-timeout-for-acknowledgement-of-required-members mcdata-max-time-in-single-request`

const groupSwitches = `preconfigured-group-use-only on-network-invite-members protect-media protect-floor-control-signalling
	off-network-queue-usage mcptt-on-network-audio-cut-in multi-talker-control audio-mixing-performed-in-the-network
	on-network-allow-getting-member-list on-network-allow-getting-affiliation-list on-network-allow-conference-state
	allow-MCPTT-emergency-call allow-MCPTT-emergency-alert allow-imminent-peril-call

	mcvideo-on-network-invite-members mcvideo-protect-media mcvideo-protect-transmission-control
	mcvideo-urgent-real-time-video-mode mcvideo-non-urgent-real-time-video-mode mcvideo-non-real-time-video-mode
	mcvideo-allow-emergency-call mcvideo-allow-emergency-alert mcvideo-allow-imminent-peril-call
	mcvideo-on-network-allow-conference-state mcvideo-on-network-allow-getting-affiliation-list

	mcdata-protect-media mcdata-protect-transmission-control mcdata-allow-short-data-service mcdata-allow-file-distribution
	mcdata-allow-conversation-management mcdata-allow-tx-control mcdata-allow-rx-control mcdata-allow-enhanced-status
	mcdata-allow-transmit-data-in-this-group mcdata-on-network-allow-getting-affiliation-list mcdata-allow-emergency-alert`

// GroupDurations returns the names of the durations in NSGroupInfo.
func GroupDurations() []string { return strings.Fields(groupDurations) }

// GroupSwitches returns the names of the booleans in NSGroupInfo.
func GroupSwitches() []string { return strings.Fields(groupSwitches) }

// groupInfoModel declares what TS 24.481 clause 7.2.4 adds to OMA's document.
func groupInfoModel() schema.Namespace {
	constituents := el("constituent-MCPTT-group-IDs", open(el("constituent-MCPTT-group-ID*", schema.URI)))
	regrouped := open(constituents,
		el("on-network-group-priority?", priority),
		el("protect-media? protect-floor-control-signalling?", schema.Bool),
		el("require-multicast-floor-control-signalling?", schema.Empty()),
	).With(schema.Required("temporary-MCPTT-group-ID", schema.URI), schema.Required("temporary-MCPTT-group-requestor", schema.URI))
	text := schema.Complex(seq(el("langType", schema.Language), el("langText", schema.String)).Some())
	status := schema.Complex(seq(el("id", schema.NonNegative), el("shortText description", text)))
	encoding := open().With(schema.Required("name", schema.String))
	alias := open(el("uri-entry", schema.URI), el("display-name?", schema.String))

	return schema.Namespace{URI: NSGroupInfo, Elements: []schema.Particle{
		el(groupSwitches, schema.Bool),
		el(groupDurations, schema.Duration),
		el(proseParameters(), schema.Hex),
		el(`on-network-disabled require-multicast-floor-control-signalling on-network-required on-network-recvonly
			multi-talker-allowed on-network-affiliation-to-group-required mcvideo-on-network-required`, schema.Empty()),
		el(`owner participant-type audio-mixing-entity off-network-IP-multicast-address off-network-PDN-type
			on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members
			mcvideo-preferred-video-resolutions mcvideo-preferred-video-frame-rate mcvideo-active-real-time-video-mode
			mcvideo-off-network-arbitration-approach`, schema.String),
		el(`on-network-group-priority mcvideo-on-network-group-priority mcdata-on-network-group-priority
			user-priority user-reception-priority`, priority),
		el(`level-within-group-hierarchy level-within-user-hierarchy
			on-network-minimum-number-to-start mcvideo-on-network-minimum-number-to-start`, schema.Short),
		el(`mcdata-on-network-max-data-size-for-SDS mcdata-on-network-max-data-size-for-FD
			mcdata-on-network-max-data-size-auto-recv mcdata-max-data-in-single-request`, schema.Uint),
		el(`on-network-max-participant-count mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members
			mcvideo-off-network-maximum-simultaneous-transmissions`, schema.NonNegative),
		el("max-number-simultaneous-talkers on-network-minimum-number-of-affiliated-members mcdata-default-charset", schema.Positive),
		el("on-network-temporary", open(constituents)),
		el("on-network-regrouped", regrouped),
		el("permitted-geographic-area mandatory-geographic-area", unordered(el("PolygonArea", polygonArea), el("EllipsoidArcArea", ellipsoidArc))),
		el("preferred-voice-encodings mcvideo-preferred-audio-encodings mcvideo-preferred-video-encodings", open(el("encoding+", encoding))),
		el("forbidden-deaffiliation-FAs forbidden-deaffiliation-if-last-FAs", open(el("entry+", alias))),
		el("mcdata-enhanced-status-operational-values", schema.Complex(choice(el("status", status), el("anyExt", anyExt), schema.Other).Many())),
		el("mcvideo-mcvideo-id mcdata-mcdata-id", listEntry),
		el("mcptt-speech mcvideo-video-media", omaExtension().In(NSOMAExtensions)),
	}}
}

// proseParameters spells out the off-network priorities: one for each service,
// kind of call, plane and radio generation. MCData has only one kind of call.
func proseParameters() string {
	names := []string{"off-network-ProSe-layer-2-group-id", "off-network-ProSe-relay-service-code"}
	for _, parameter := range []string{"signalling-PPPP", "media-PPPP", "signalling-PQI", "media-PQI"} {
		names = append(names, "mcdata-off-network-ProSe-"+parameter)
		for _, call := range []string{"", "emergency-call-", "imminent-peril-call-"} {
			names = append(names, "off-network-ProSe-"+call+parameter, "mcvideo-off-network-ProSe-"+call+parameter)
		}
	}
	return strings.Join(names, " ")
}

func omaPolicyModel() schema.Namespace {
	return schema.Namespace{URI: NSOMAPolicy, Elements: []schema.Particle{
		el("other-identity anonymous-request", schema.Empty()),
		el("external-list", schema.Complex(el("entry*", schema.Empty(schema.Optional("anc", schema.URI), schema.AnyAttr)))),
	}}
}

func omaExtension() *schema.Type { return schema.Complex(schema.Other.Many(), schema.AnyAttr) }

func omaExtensionsModel() schema.Namespace {
	flag := func(name string) schema.Attr { return schema.Required(name, schema.Bool).In(NSOMAExtensions) }
	// listing is either some of item, or all but some.
	listing := func(except string, item schema.Particle) *schema.Type {
		return schema.Complex(choice(el(except, schema.Complex(item.Many())), item.Some()))
	}
	media := []schema.Particle{
		el("audio video message-session", schema.Complex(choice(el("full-duplex half-duplex", schema.Empty()), schema.Other).Opt(), schema.AnyAttr)),
		el("file-transfer group-advertisement pager-mode-message poc-speech", omaExtension()),
	}
	mediaList := listing("all-media-except", choice(choice(media...), schema.Other))
	service := el("service", schema.Complex(choice(el("group-media", mediaList), schema.Other).Many(),
		schema.Optional("enabler", schema.String), schema.AnyAttr))
	age := schema.Empty(schema.Optional("from", schema.Positive), schema.Optional("until", schema.Positive), schema.AnyAttr)
	closed := func(parts ...schema.Particle) *schema.Type {
		return schema.Complex(seq(seq(parts...), schema.Other.Many()))
	}
	session := closed(
		el("max-duration?", schema.Positive),
		el("required-participants-list?", closed(el("entry*", listEntry), el("external*", listExternal))),
		el("min-participant-count?", schema.Positive),
		el("schedule?", schema.Complex(seq(el("time-range", closed(el("start-time? end-time?", schema.DateTime))), schema.Other.Many()).Many())),
	)
	return schema.Namespace{
		URI:   NSOMAExtensions,
		Attrs: []schema.Attr{schema.Optional("allow", schema.Bool), schema.Optional("must-understand", schema.Bool)},
		Elements: slices.Concat(media, []schema.Particle{
			service,
			el("media-list", mediaList),
			el("supported-services service-list", listing("all-services-except", choice(service, schema.Other))),
			el(`automatic-group-advertisement searchable allow-media-handling allow-auto-answermode allow-expelling
				block-group-advertisement-sending allow-manual-answer-override allow-private-message allow-reject-invite
				allow-subconf`, schema.Bool),
			el("subject", schema.String.With(schema.Lang)),
			el("remove-media-handling", schema.Enum("own", "any", "none", "other")),
			el("allow-offline-storage", omaExtension().With(flag("allow"))),
			el("common-usage", schema.Complex(schema.Other.Some(), schema.Required("id", schema.String), schema.AnyAttr)),
			el("age-restrictions", schema.Complex(el("age*", age), flag("must-understand"))),
			el("qoe", schema.Complex(choice(el("basic premium professional government", schema.Empty()), schema.Other.Some()), flag("must-understand"))),
			el("session-active-policy", session.With(flag("must-understand"))),
		}),
	}
}

func gktpModel() schema.Namespace {
	payloads := el("GKTP*", schema.Hex.With(
		schema.Required("id", schema.String), schema.Optional("activationtime", schema.DateTime), schema.AnyAttr))
	regrouped := open(payloads).With(schema.Required("temporary-MCPTT-group-ID", schema.URI))
	return schema.Namespace{URI: NSGKTP, Elements: []schema.Particle{
		el("GKTPs", open(el("GMK-GKTPs? MKFC-GKTPs?", open(payloads, el("on-network-regrouped-GKTPs*", regrouped))))),
	}}
}

func gmopModel() schema.Namespace {
	return GMOPDocument.namespace(schema.Complex(choice(el("request response indication command", anyExt))),
		el(GetExcludingMembers, schema.Empty()),
		el(RegroupCreation, open(schema.Ref(NSListService, "group"))),
		el(RegroupCheck+" "+RegroupNotification, open(schema.Ref(NSGroupInfo, "on-network-regrouped"))),
		el("group-regroup-creation-response", open(el("temporary-group-document-ETag", schema.String))))
}
