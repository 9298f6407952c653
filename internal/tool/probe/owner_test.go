package probe

import (
	"testing"

	"github.com/mcxcore/mcxcore/xcap/notify"
)

func TestOnlyTheHandsetsOwnDocumentsCount(t *testing.T) {
	const users = "org.3gpp.mcptt.ue-config/users/"
	for sel, own := range map[string]bool{
		users + "sip:ann@x/" + instance:                                   true,
		users + "sip%3Aann%40x/mcptt-ue-configuration.xml":                true,
		users + "sip:" + instance + "/mcptt-ue-configuration.xml":         true,
		"https://cms/org.3gpp.mcptt.ue-config/global/default.xml":         true,
		users + "sip:ann@x/urn:uuid:11111111-2222-3333-4444-555555555555": false,
		users + "sip:ann@x/11111111-2222-3333-4444-555555555555.xml":      false,
		users + "sip:ann@x/urn:gsma:imei:90420156-025763-0":               false,
		users + "sip:ben@x/mcptt-ue-configuration.xml":                    false,
	} {
		diff := notify.Diff{Documents: []notify.DocumentChange{{Sel: sel}}}
		kept := ownDocuments(diff, &account{id: "sip:ann@x"}).Documents
		if (len(kept) == 1) != own {
			t.Errorf("%s: kept %v", sel, kept)
		}
	}
}
