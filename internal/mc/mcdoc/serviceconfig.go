package mcdoc

import "github.com/mcxcore/mcxcore/internal/xml/schema"

// What the service configurations of the three services share.
var (
	serviceOnByDefault = schema.Bool.OrEmpty()
	serviceProtection  = el("signalling-protection?", open(el("confidentiality-protection? integrity-protection?", serviceOnByDefault)))
	servicePriorities  = el("emergency-resource-priority imminent-peril-resource-priority normal-resource-priority",
		open(el("resource-priority-namespace resource-priority-priority", schema.String)))
	serviceLevels = el("num-levels-priority-hierarchy?", schema.Range(4, 256))
	serviceCommon = open(
		el("min-length-alias?", schema.Short),
		el("broadcast-group?", open(el("num-levels-group-hierarchy? num-levels-user-hierarchy?", schema.Short))))
	serviceAliasPriority = el("functional-alias-priority", schema.Positive)
	serviceAdhocCall     = el("adhoc-group-call", serviceAdhoc("allow-adhoc-group-call-support", "max-duration-of-call"))
)

// serviceModel completes a service's configuration from its three sections and
// the elements it allows in an anyExt.
func serviceModel(s Service, common, onNetwork, offNetwork *schema.Type, extensions ...schema.Particle) schema.Namespace {
	params := open(el("common*", common), el("on-network*", onNetwork), el("off-network*", offNetwork)).
		With(schema.Required("domain", schema.URI))
	return s.ServiceConfig().namespace(open(el("service-configuration-params?", params)),
		append(extensions, el("max-simultaneous-authorizations", schema.Positive))...)
}

func serviceAliases(s Service, more ...schema.Particle) schema.Particle {
	return el("functional-alias-list", open(el("functional-alias-entry*", open(
		el("functional-alias", schema.URI), el("max-simultaneous-activations", schema.Positive),
		el("allow-takeover", schema.Bool), el(string(s)+"-user-list", entryList(entry)), seq(more...)))))
}

func serviceAdhoc(allowed, maxDuration string) *schema.Type {
	return open(el(allowed, schema.Bool), el("max-no-participants", schema.Positive), el("hang-time? "+maxDuration+"?", schema.Duration))
}

// serviceBetweenServers says what servers protect among themselves, besides signalling.
func serviceBetweenServers(s Service, others string) schema.Particle {
	return el("protection-between-"+string(s)+"-servers?", open(el("allow-signalling-protection? "+others, serviceOnByDefault)))
}

// servicePerFlow gives a number, a ProSe priority or a PQI, to the signalling
// and the media of each kind of off-network call.
func servicePerFlow(calls ...string) *schema.Type {
	var flows []schema.Particle
	for _, call := range calls {
		flows = append(flows, el(call+"-call-signalling? "+call+"-call-media?", schema.Short))
	}
	return open(flows...)
}

// mcpttServiceModel is TS 24.484 clause 8.4.2.3.
func mcpttServiceModel() schema.Namespace {
	calls := seq(
		el("emergency-call?", open(el("private-cancel-timeout? group-time-limit?", schema.Duration))),
		el("private-call?", open(el("hang-time? max-duration-with-floor-control? max-duration-without-floor-control?", schema.Duration))),
		serviceLevels,
		el("transmit-time?", open(el("time-limit? time-warning?", schema.Duration))),
		el("hang-time-warning?", schema.Duration))
	onNetwork := open(calls,
		el("floor-control-queue?", open(el("depth?", schema.Short), el("max-user-request-time?", schema.Duration))),
		el("fc-timers-counters", open(
			el(`T1-end-of-rtp-media T3-stop-talking-grace T7-floor-idle T8-floor-revoke
				T11-end-of-RTP-dual T12-stop-talking-dual T15-conversation T16-map-group-to-bearer
				T17-unmap-group-to-bearer T20-floor-granted T55-connect T56-disconnect`, schema.Duration),
			el("C7-floor-idle C17-unmap-group-to-bearer C20-floor-granted C55-connect C56-disconnect", schema.Short))),
		serviceProtection, serviceBetweenServers(MCPTT, "allow-floor-control-protection?"), servicePriorities)
	flows := servicePerFlow("mcptt-private", "mcptt-emergency-private")
	offNetwork := open(calls, el("default-prose-per-packet-priority?", flows), el("allow-log-metadata?", schema.Bool), el("default-pqi?", flows))
	return serviceModel(MCPTT, serviceCommon, onNetwork, offNetwork,
		serviceAliases(MCPTT), serviceAliasPriority, serviceAdhocCall,
		el("max-immediate-forwardings adhoc-multi-talker-max-talkers", schema.Positive),
		el("adhoc-multi-talker-control", schema.Bool),
		el("R18-fc-timers-counters", open(
			el("T25-mbs-conversation T26-map-group-to-session-stream T27-unmap-group-from-session-stream", schema.Duration),
			el("C27-unmap-group-from-session-stream", schema.Short))))
}

// mcvideoServiceModel is TS 24.484 clause 9.4.2.3.
func mcvideoServiceModel() schema.Namespace {
	onNetwork := open(serviceProtection, serviceBetweenServers(MCVideo, "allow-transmission-control-protection?"), servicePriorities)
	flows := servicePerFlow("mcvideo-private", "mcvideo-emergency-private")
	offNetwork := open(
		el("default-prose-per-packet-priority?", flows), el("private-call?", open(el("mcvideo-max-duration?", schema.Duration))),
		serviceLevels, el("default-pqi?", flows))
	return serviceModel(MCVideo, serviceCommon, onNetwork, offNetwork,
		serviceAliases(MCVideo), serviceAliasPriority, serviceAdhocCall,
		el("tc-timers-counters-R14", open(
			el(`T100-transmission-request T101-transmission-end-request T102-queue-position-request
				T103-receive-media-request T104-receive-media-release`, schema.Byte),
			el(`private-call-hang-timer T2-transmission-idle T3-transmission-revoke T4-transmission-granted
				reception-hang-time T6-reception-granted T11-stream-reception-idle`, schema.Duration),
			// The standard misspells C7, and so must every document.
			el("C2-transmission-idle C4-transmission-granted C6-reception-granted C7-reception-accpeted C11-media-receivers", schema.Byte))),
		el("tc-timers-counters-R15", open(el("T300-transmission T301-map-group-to-bearer T303-unmap-group-to-bearer", schema.Duration))),
		el("tc-timers-counters-R18", open(
			el("T310-transmission T311-map-group-to-session-stream T312-unmap-group-from-session-stream", schema.Duration))))
}

// mcdataServiceModel is TS 24.484 clause 10.4.2.3.
func mcdataServiceModel() schema.Namespace {
	common := open(el("tx-and-rx-control?", open(el("time-temp-data-waiting? time-periodic-announcement?", schema.Duration))))
	onNetwork := open(
		el("tx-and-rx-control?", open(el(`max-data-size-sds-bytes? max-payload-size-sds-cplane-bytes?
			max-data-size-fd-bytes? max-data-size-auto-recv-bytes?`, schema.Uint))),
		serviceProtection, serviceBetweenServers(MCData, ""),
		el("file-availability", open(el("default-file-availability max-file-availability?", schema.Uint))))
	offNetwork := open(el("default-prose-per-packet-priority? default-pqi?", servicePerFlow("mcdata-one-to-one")))
	return serviceModel(MCData, common, onNetwork, offNetwork,
		serviceAliases(MCData, serviceAliasPriority), servicePriorities,
		el("notificationserver-hostname-list", unordered(el("ns-entry", schema.URI))),
		el("adhoc-group-data-comn", serviceAdhoc("allow-adhoc-group-data-comn-support", "max-duration-of-data-comn")))
}
