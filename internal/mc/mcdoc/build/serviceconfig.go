package build

import (
	"errors"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// serviceConfig is a service configuration (TS 24.484 clauses 8.4, 9.4 and 10.4).
func (s Site) serviceConfig(service mcdoc.Service) []byte {
	params := attr(el("service-configuration-params"), "domain", s.Domain)
	switch service {
	case mcdoc.MCPTT:
		add(params, callCommon(), s.mcpttOnNetwork(), mcpttOffNetwork())
	case mcdoc.MCVideo:
		add(params, callCommon(), s.mcvideoOnNetwork(), mcvideoOffNetwork())
	case mcdoc.MCData:
		add(params, s.mcdataParams()...)
	}
	kind := service.ServiceConfig()
	return document(el(kind.Root, params), kind.Namespace)
}

// IsServiceConfig reports whether kind is the service configuration of one of
// the three services.
func IsServiceConfig(kind mcdoc.Kind) bool {
	return kind.Service != "" && kind == kind.Service.ServiceConfig()
}

var errNoOnNetwork = errors.New("the service configuration has no <on-network> to hold functional aliases")

// editServiceConfig also returns the document's on-network element.
func editServiceConfig(doc []byte, service mcdoc.Service) (*editor, xmldoc.Element, error) {
	kind := service.ServiceConfig()
	ed, err := newEditor(doc, kind.Namespace, kind.Root)
	if err != nil {
		return nil, xmldoc.Element{}, err
	}
	return ed, ed.find(ed.root, "service-configuration-params", "on-network"), nil
}

func callCommon() *etree.Element {
	return el("common",
		number("min-length-alias", 2),
		el("broadcast-group", leaves("num-levels-group-hierarchy=4 num-levels-user-hierarchy=4")...))
}

// resourcePriorities are values of RFC 8101, highest first as TS 24.484 clause
// 8.4.2.7 requires.
func resourcePriorities() []*etree.Element {
	priority := func(call string, value int) *etree.Element {
		return el(call+"-resource-priority",
			leaf("resource-priority-namespace", "mcpttp"), number("resource-priority-priority", value))
	}
	return []*etree.Element{priority("emergency", 14), priority("imminent-peril", 10), priority("normal", 4)}
}

// prosePriorities run from 1, the highest, to 8.
func prosePriorities(service mcdoc.Service) *etree.Element {
	prefix := string(service)
	return el("default-prose-per-packet-priority",
		number(prefix+"-private-call-signalling", 4), number(prefix+"-private-call-media", 5),
		number(prefix+"-emergency-private-call-signalling", 1), number(prefix+"-emergency-private-call-media", 2))
}

// mcpttCallLimits begins both the on-network and the off-network part.
func mcpttCallLimits(name string) *etree.Element {
	return el(name,
		el("emergency-call", leaves("private-cancel-timeout=PT5M group-time-limit=PT30M")...),
		el("private-call", leaves("hang-time=PT30S max-duration-with-floor-control=PT1H max-duration-without-floor-control=PT1H")...),
		number("num-levels-priority-hierarchy", 256),
		el("transmit-time", leaves("time-limit=PT60S time-warning=PT50S")...),
		leaf("hang-time-warning", "PT25S"))
}

func (s Site) mcpttOnNetwork() *etree.Element {
	on := add(mcpttCallLimits("on-network"),
		el("floor-control-queue", leaves("depth=8 max-user-request-time=PT30S")...),
		el("fc-timers-counters", leaves(`T1-end-of-rtp-media=PT4S T3-stop-talking-grace=PT3S T7-floor-idle=PT2S
			T8-floor-revoke=PT1S T11-end-of-RTP-dual=PT4S T12-stop-talking-dual=PT30S T15-conversation=PT30S
			T16-map-group-to-bearer=PT0.5S T17-unmap-group-to-bearer=PT0.2S T20-floor-granted=PT1S
			T55-connect=PT2S T56-disconnect=PT2S
			C7-floor-idle=10 C17-unmap-group-to-bearer=3 C20-floor-granted=3 C55-connect=3 C56-disconnect=3`)...),
		s.protection())
	return add(on, resourcePriorities()...)
}

func mcpttOffNetwork() *etree.Element {
	return add(mcpttCallLimits("off-network"), prosePriorities(mcdoc.MCPTT), truth("allow-log-metadata", true))
}

func (s Site) mcvideoOnNetwork() *etree.Element {
	return add(el("on-network", s.protection()), resourcePriorities()...)
}

func mcvideoOffNetwork() *etree.Element {
	return el("off-network",
		prosePriorities(mcdoc.MCVideo),
		el("private-call", leaf("mcvideo-max-duration", "PT1H")),
		number("num-levels-priority-hierarchy", 256))
}

// mcdataParams includes the resource priorities, which the schema leaves
// optional, because OpenMCX clients require them.
func (s Site) mcdataParams() []*etree.Element {
	return []*etree.Element{
		el("common", el("tx-and-rx-control", leaves("time-temp-data-waiting=PT1M time-periodic-announcement=PT1M")...)),
		el("on-network",
			el("tx-and-rx-control", leaves(`max-data-size-sds-bytes=65535 max-payload-size-sds-cplane-bytes=1000
				max-data-size-fd-bytes=104857600 max-data-size-auto-recv-bytes=1048576`)...),
			s.protection(),
			el("file-availability", leaves("default-file-availability=86400 max-file-availability=604800")...),
			el("anyExt", resourcePriorities()...)),
		el("off-network", el("default-prose-per-packet-priority",
			leaves("mcdata-one-to-one-call-signalling=4 mcdata-one-to-one-call-media=5")...)),
	}
}
