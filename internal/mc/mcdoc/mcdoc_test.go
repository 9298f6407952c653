package mcdoc

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

func TestPaths(t *testing.T) {
	for got, want := range map[string]string{
		UEInitConfigPath("urn:uuid:1"):                 "org.3gpp.mcptt.ue-init-config/users/sip:urn:uuid:1/urn:uuid:1",
		UEInitConfig.DefaultMasterPath():               "org.3gpp.mcptt.ue-init-config/global/DEFAULT-MCPTT-INITIAL-UE.xml",
		MCVideoUEConfig.DefaultMasterPath():            "org.3gpp.mcvideo.ue-config/global/DEFAULT-MCVIDEO-UE.xml",
		MCPTT.UEConfigPath("sip:a/b?c@d", "urn:x;v=0"): "org.3gpp.mcptt.ue-config/users/sip:a%2Fb%3Fc@d/urn:x%3Bv=0",
		MCData.ProfilePath("tel:+1", 2):                "org.3gpp.mcdata.user-profile/users/tel:+1/mcdata-user-profile-2.xml",
		MCPTT.ServiceConfigPath():                      "org.3gpp.mcptt.service-config/global/service-config.xml",
		MCVideo.ServiceConfigPath():                    "org.3gpp.mcvideo.service-config/global/mcvideo-service-config.xml",
		LocationConfigPath("sip:a@b", 0):               "org.3gpp.mcs.location-user-config/users/sip:a@b/location-user-config-0.xml",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestRightsAreThoseOfTheSchemas(t *testing.T) {
	// These booleans belong to an entry, not to a rule.
	const notRights = "manual-deactivation-not-allowed-if-location-criteria-met " +
		"manual-deaffiliation-not-allowed-if-affiliation-rules-are-met allow-store-group-comm-in-msgstore"
	for _, s := range Services {
		rights := map[string]bool{}
		for _, right := range s.Rights() {
			rights[right.Name] = true
		}
		for e := range parse(t, outside.ReadData(t, "xsd/3gpp/"+string(s)+"-user-profile.xsd")).Root().All(nsXSD, "element") {
			name := e.Attr("name")
			if e.Attr("type") == "xs:boolean" && !rights[name] && !strings.Contains(notRights, name) {
				t.Errorf("%s lacks the right %s", s, name)
			}
			delete(rights, name)
		}
		if len(rights) > 0 {
			t.Errorf("%s has rights that its schema lacks: %v", s, rights)
		}
	}
}

func profileWith(groups int, actions string) []byte {
	var entries strings.Builder
	for i := range groups {
		fmt.Fprintf(&entries, `<entry index="%d"><uri-entry>sip:group%[1]d@mcx.example</uri-entry><display-name>Group %[1]d</display-name></entry>`, i)
	}
	return fmt.Appendf(nil, `<mcptt-user-profile xmlns=%q xmlns:cp=%q XUI-URI="sip:a@b" user-profile-index="0">
<OnNetwork><MCPTTGroupInfo>%s</MCPTTGroupInfo></OnNetwork>
<cp:ruleset><cp:rule id="r"><cp:actions>%s</cp:actions></cp:rule></cp:ruleset></mcptt-user-profile>`,
		MCPTTUserProfile.Namespace, NSCommonPolicy, &entries, actions)
}

func TestMisspeltRightIsAFinding(t *testing.T) {
	doc := parse(t, profileWith(1, "<Allow-Emergency-Group-Call>true</Allow-Emergency-Group-Call>"))
	findings, err := MCPTTUserProfile.Validate(doc)
	if err != nil || len(findings) != 1 || findings[0].Line != 3 || !strings.HasSuffix(findings[0].Text, "did you mean <allow-emergency-group-call>?") {
		t.Errorf("findings %v, error %v", findings, err)
	}
	if _, err := MCVideoUserProfile.Validate(doc); err == nil || !strings.Contains(err.Error(), "expected <mcvideo-user-profile>") {
		t.Errorf("as another kind: %v", err)
	}
}

func TestMCDataUEConfigurationIsCheckedByNameAndValue(t *testing.T) {
	const priority = `<MCData-Group-Priority><MCData-Group-ID>sip:g@d</MCData-Group-ID><group-priority-hierarchy>0</group-priority-hierarchy></MCData-Group-Priority>`
	for content, want := range map[string]string{
		`<common><short-data-service><Max-Simul-SDS-Txns-Nc4>1</Max-Simul-SDS-Txns-Nc4><SDS-Presentation-Priority>` + priority + priority +
			`</SDS-Presentation-Priority></short-data-service></common><on-network><IPv6Preferred>false</IPv6Preferred></on-network>`: "",
		`<on-network/><file-distribution>` + priority + `</file-distribution><common/><name>n</name>`:                "",
		`<common><file-distribution><Max-Simul-FD-Txns-Nc4>0</Max-Simul-FD-Txns-Nc4></file-distribution></common>`:   "error: Max-Simul-FD-Txns-Nc4",
		`<on-network><Relay-Service>yes</Relay-Service></on-network>`:                                                "error: Relay-Service",
		`<common><short-data-service><Max-Simul-SDS-Txn-Nc4>1</Max-Simul-SDS-Txn-Nc4></short-data-service></common>`: "finding: did you mean <Max-Simul-SDS-Txns-Nc4>",
	} {
		doc := fmt.Appendf(nil, `<mcdata-UE-configuration xmlns=%q domain="d">%s</mcdata-UE-configuration>`, MCDataUEConfig.Namespace, content)
		findings, err := MCDataUEConfig.Validate(parse(t, doc))
		kind, words, _ := strings.Cut(want, ": ")
		if (err != nil) != (kind == "error") || (len(findings) > 0) != (kind == "finding") || !strings.Contains(fmt.Sprint(findings, err), words) {
			t.Errorf("%s: findings %v, error %v", content, findings, err)
		}
	}
}

func BenchmarkValidate(b *testing.B) {
	data := profileWith(900, "<allow-private-call>true</allow-private-call>")
	doc := parse(b, data)
	for name, step := range map[string]func() error{
		"parse":    func() error { _, err := xmldoc.Parse(data); return err },
		"validate": func() error { _, err := MCPTTUserProfile.Validate(doc); return err },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			start := yardstick.CPU()
			for b.Loop() {
				if err := step(); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.N*len(data))/1e6/(yardstick.CPU()-start).Seconds(), "MB/cpu-s")
		})
	}
}
