package build

import (
	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const signallingProtection = "signalling-protection"

// protection states both flags even when they are off, because a service
// configuration that leaves them out turns them on.
func (s Site) protection() *etree.Element {
	return el(signallingProtection,
		truth("confidentiality-protection", s.SignallingProtection),
		truth("integrity-protection", s.SignallingProtection))
}

// Reprotect writes the site's signalling protection over that of a stored
// initial configuration or service configuration. It returns a document of any
// other kind unchanged.
func (s Site) Reprotect(doc []byte, kind mcdoc.Kind) ([]byte, error) {
	switch {
	case kind == mcdoc.UEInitConfig:
		return s.reprotectInitialConfig(doc)
	case IsServiceConfig(kind):
		return s.reprotectServiceConfig(doc, kind.Service)
	}
	return doc, nil
}

func (s Site) reprotectInitialConfig(doc []byte) ([]byte, error) {
	ed, err := newEditor(doc, mcdoc.UEInitConfig.Namespace, mcdoc.UEInitConfig.Root)
	if err != nil {
		return nil, err
	}
	on := ed.find(ed.root, "on-network")
	for _, name := range []string{"integrity-protection-enabled", "confidentiality-protection-enabled"} {
		if ed.find(on, name).Exists() {
			ed.merge(on, ed.changedFlag(on, name, s.SignallingProtection, false))
		}
	}
	return ed.result(), nil
}

func (s Site) reprotectServiceConfig(doc []byte, service mcdoc.Service) ([]byte, error) {
	ed, on, err := editServiceConfig(doc, service)
	if err != nil {
		return nil, err
	}
	stored := ed.find(on, signallingProtection)
	agrees := func(name string) bool {
		flag := ed.find(stored, name)
		isOn := flag.Value() == "" || mcdoc.IsTrue(flag)
		return isOn == s.SignallingProtection
	}
	switch {
	case !on.Exists(), agrees("confidentiality-protection") && agrees("integrity-protection"):
	case stored.Exists():
		ed.replace(stored, s.protection())
	default:
		ed.insert(on, ed.lastBeforeProtection(on, service), s.protection())
	}
	return ed.result(), nil
}

// lastBeforeProtection returns the child of on-network that the schema puts
// directly before signalling-protection, if there is one.
func (ed *editor) lastBeforeProtection(on xmldoc.Element, service mcdoc.Service) xmldoc.Element {
	if service == mcdoc.MCData {
		return ed.find(on, "tx-and-rx-control")
	}
	return ed.find(on, "fc-timers-counters")
}
