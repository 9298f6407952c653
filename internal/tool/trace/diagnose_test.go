package trace

import (
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
)

const (
	profilePath = "org.3gpp.mcptt.user-profile/users/sip:a@x/mcptt-user-profile-0.xml"
	configPath  = "org.3gpp.mcptt.service-config/global/service-config.xml"
	groupPath   = "org.openmobilealliance.groups/global/byGroupID/sip:g@x"
	keyPath     = "org.3gpp.MCPTT-GKTP/global/byGroupID/sip:g@x"
)

func web(s admin.Service, method, target string, status int) admin.TraceEntry {
	return admin.TraceEntry{Service: s, Protocol: admin.ProtocolHTTP, Method: method, Target: target, Status: status}
}

func get(s admin.Service, path string, status int) admin.TraceEntry {
	return web(s, "GET", "/xcap/"+path, status)
}

func keyprov(status int) admin.TraceEntry {
	return web(admin.KMS, "POST", "/keymanagement/identity/v1/keyprov", status)
}

func keyDialog(method, field, body string, status int) admin.TraceEntry {
	request := admin.TraceMessage{Head: method + " sip:x\nCall-ID: 1\n" + field, Body: body}
	return admin.TraceEntry{Service: admin.GMS, Protocol: admin.ProtocolSIP, Method: method, Status: status, Request: request}
}

func TestDiagnosisOfOtherVendorsHandsets(t *testing.T) {
	type exchanges = []admin.TraceEntry
	profile, group := get(admin.CMS, profilePath, 200), get(admin.GMS, groupPath, 200)
	noProfile := get(admin.CMS, profilePath, 404)
	subscribe := keyDialog("SUBSCRIBE", "", `<entry uri="`+keyPath+`"/>`, 200)
	key := keyDialog("NOTIFY", "", `<element sel="`+keyPath+`"><k:GKTPs><k:GKTP id="1">[redacted]</k:GKTP>`, 200)
	noKey := keyDialog("NOTIFY", "", `<element sel="`+keyPath+`"><k:GKTPs/>`, 200)
	leave := keyDialog("SUBSCRIBE", "Expires: 0", "", 200)
	last := func(status int) admin.TraceEntry {
		e := keyDialog("NOTIFY", "Subscription-State: terminated;reason=timeout", "", status)
		e.Notes = []admin.Note{{Kind: admin.KindRefusal, Text: "the subscriber turned the NOTIFY down"}}
		return e
	}
	for name, c := range map[string]struct {
		exchanges
		complete bool
		words    string
	}{
		"no profile, then another document": {exchanges{noProfile, get(admin.CMS, configPath, 200)}, false, "without its user profile"},
		"no profile, then group keys":       {exchanges{noProfile, group, subscribe, key}, false, "without its user profile. It was refused by the CMS"},
		"no profile asked for":              {exchanges{get(admin.CMS, configPath, 200)}, false, "never fetched its user profile"},
		"a profile under its second name":   {exchanges{get(admin.CMS, profilePath+"x", 404), profile, group, subscribe, key}, true, "was sent its group keys"},
		"keys refused":                      {exchanges{keyprov(403), profile, group, subscribe, key}, false, "without its identity keys"},
		"one group refused":                 {exchanges{profile, get(admin.GMS, groupPath+"y", 403), group, subscribe, key}, false, "without its group sip:g@xy"},
		"another group refused afterwards":  {exchanges{profile, group, subscribe, key, get(admin.GMS, groupPath+"y", 403)}, true, "complete, but the handset was refused"},
		"uses no keys":                      {exchanges{profile, group}, true, "It uses no keys"},
		"uses keys and wants no group key":  {exchanges{keyprov(200), profile, group}, false, "never subscribed to its key"},
		"a NOTIFY without a key":            {exchanges{profile, group, subscribe, noKey}, false, "the NOTIFY held none"},
		"a key in a later NOTIFY":           {exchanges{profile, group, subscribe, noKey, key}, true, "was sent its group keys"},
		"481 after unsubscribing":           {exchanges{profile, group, subscribe, key, leave, last(481)}, true, "complete: "},
		"481 when the dialog lapses":        {exchanges{profile, group, subscribe, key, last(481)}, true, "complete: "},
		"silence when the dialog lapses":    {exchanges{profile, group, subscribe, key, last(0)}, true, "complete: "},
	} {
		var entries []Entry
		for i, recorded := range c.exchanges {
			recorded.Time = time.Unix(int64(i), 0)
			e := describe(recorded)
			if e.Action == Terminate && (e.Failed() || len(e.Notes) > 0) {
				t.Errorf("%s: the last NOTIFY counts as a fault: %v", name, e.Notes)
			}
			entries = append(entries, e)
		}
		d := Diagnose(entries)
		if d.Complete != c.complete || !strings.Contains(d.Text, c.words) {
			t.Errorf("%s: %+v, want %q", name, d, c.words)
		}
	}
}
