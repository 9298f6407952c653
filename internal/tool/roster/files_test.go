package roster

import (
	"archive/zip"
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

const polishCSV = "login;name;password\nzofia;Zofia;ha\xB3a\x9C\nlukasz;\xA3ukasz Wa\xB3\xEAsa;\n"

func TestCodePageOfALegacyFile(t *testing.T) {
	_, err := Parse("r.csv", []byte(polishCSV))
	wantProblems(t, err, `3: would be "£ukasz Wa³êsa"; name its code page with --encoding (in windows-1250 it is "Łukasz Wałęsa")`)

	r := must.Get(Reader{Encoding: "windows-1250"}.Parse("r.csv", []byte(polishCSV)))
	if value(r.Users[1].Name) != "Łukasz Wałęsa" || r.Users[0].Password != "hałaś" || r.Warnings() != nil {
		t.Errorf("got %s with %v", canonical(r), r.Warnings())
	}
	wantProblems(t, mustParse(t, "r.csv", "login,password,name\na,\xA3x,\nb,,Zo\xEB").Warnings(), `3: in which this name is "Zoë"`)
	_, err = Parse("r.csv", []byte("login,name\na,\xC8\xE2\xE0\xED\xEE\xE2"))
	wantProblems(t, err, "2: --encoding")
}

func TestHeadingsThatPeopleUse(t *testing.T) {
	r := mustParse(t, "r.csv", "Username,Display Name,MCPTT ID,Talkgroup 1,Talkgroup 2,Surname\nann,Ann B,sip:1@x,fire,police,B\n")
	const want = "users:\n  - login: ann\n    name: Ann B\n    mcptt_id: sip:1@x\n    groups: [fire, police]\n"
	if canonical(r) != want {
		t.Errorf("got\n%s", canonical(r))
	}
	wantProblems(t, r.Warnings(), `1: "Surname" is ignored`,
		`1: "Username" as login, "Display Name" as name, "MCPTT ID" as mcptt_id, "Talkgroup 1" as groups, "Talkgroup 2" as groups`)

	// A column's own name comes first, and a row is not taken for a header.
	r = mustParse(t, "r.csv", "login,Account,Last name,First name\nuser,account,Lee,Ann\n")
	if len(r.Users) != 1 || r.Users[0].Login != "user" || value(r.Users[0].Name) != "Ann Lee" {
		t.Errorf("got\n%s", canonical(r))
	}
	_, err := Parse("r.csv", []byte("Username,User ID\na,b\n"))
	wantProblems(t, err, `1: headed "Username" and "User ID"`)
}

func TestSIPCredentialsInBothFormats(t *testing.T) {
	const key = "00112233445566778899aabbccddeeff"
	r := mustParse(t, "r.csv", "login,IMPU,SIP password,Ki,OPc\na,sip:1@ims.x,007,,\nb,,,0x"+strings.ToUpper(key)+","+key+"\nc,none,,,\nd,,,,\n")
	a, b := r.Users[0].SIP.Account("a", "x"), r.Users[1].SIP.Account("b", "x")
	if a.IMPI != "1@ims.x" || a.Password != "007" || b.IMPU != "sip:b@ims.x" || b.K != key || !r.Users[2].SIP.None || r.Users[3].SIP != nil {
		t.Errorf("got\n%s", canonical(r))
	}
	_, err := Parse("r.yaml", []byte("users:\n- login: a\n  sip: {impu: alice, password: hunter2, k: hunter2}"))
	wantProblems(t, err, "3: impu", "3: not both", "3: opc", "3: 32 hex digits")
	if strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a secret is shown in\n%v", err)
	}
}

// workbook packs the rows of two sheets as Excel does, with shared strings and
// a style that pads a number to five digits.
func workbook(strings, first, second string) []byte {
	const main, relation = `xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"`, "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
	const relations = `<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">`
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for name, content := range map[string]string{
		"[Content_Types].xml": `<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types"/>`,
		"_rels/.rels":         relations + `<Relationship Id="r" Type="` + relation + `/officeDocument" Target="xl/workbook.xml"/></Relationships>`,
		"xl/workbook.xml": `<workbook ` + main + ` xmlns:r="` + relation + `"><sheets>` +
			`<sheet name="Notes" sheetId="1" r:id="a"/><sheet name="Staff" sheetId="2" r:id="b"/></sheets></workbook>`,
		"xl/_rels/workbook.xml.rels": relations + `<Relationship Id="a" Type="` + relation + `/worksheet" Target="worksheets/sheet1.xml"/>` +
			`<Relationship Id="b" Type="` + relation + `/worksheet" Target="worksheets/sheet2.xml"/></Relationships>`,
		"xl/styles.xml": `<styleSheet ` + main + `><numFmts count="1"><numFmt numFmtId="164" formatCode="00000"/></numFmts>` +
			`<cellXfs count="2"><xf numFmtId="0"/><xf numFmtId="164"/></cellXfs></styleSheet>`,
		"xl/sharedStrings.xml":     `<sst ` + main + `>` + strings + `</sst>`,
		"xl/worksheets/sheet1.xml": `<worksheet ` + main + `><sheetData>` + first + `</sheetData></worksheet>`,
		"xl/worksheets/sheet2.xml": `<worksheet ` + main + `><sheetData>` + second + `</sheetData></worksheet>`,
	} {
		must.Get(io.WriteString(must.Get(archive.Create(name)), content))
	}
	archive.Close()
	return out.Bytes()
}

const (
	staffStrings = `<si><t>Staff</t></si><si><t>Username</t></si><si><t>Password</t></si><si><t>Name</t></si>` +
		`<si><r><t xml:space="preserve">Łukasz </t></r><r><t>Wałęsa</t></r></si>`
	titleRow  = `<row r="1"><c r="A1" t="s"><v>0</v></c></row>`
	staffRows = titleRow + `<row r="3"><c r="B3" t="s"><v>1</v></c><c r="C3" t="s"><v>2</v></c><c r="D3" t="s"><v>3</v></c></row>` +
		`<row r="4"><c r="B4"><v>4711</v></c><c r="C4" s="1"><v>123</v></c><c r="D4" t="s"><v>4</v></c></row>`
)

func TestWorkbook(t *testing.T) {
	r := must.Get(Parse("-", workbook(staffStrings, titleRow, staffRows)))
	const want = "users:\n  - login: \"4711\"\n    password: \"00123\"\n    name: Łukasz Wałęsa\n"
	if canonical(r) != want {
		t.Errorf("got\n%s", canonical(r))
	}
	_, err := Parse("r.xlsx", workbook(staffStrings, "", staffRows+`<row r="9"><c r="B9"><v>4711</v></c><c r="C9"><v>1.2345678901234568E+19</v></c></row>`))
	wantProblems(t, err, "9: rounded", "9: first is on line 4")
	_, err = Parse("r.xlsx", workbook(staffStrings, titleRow, ""))
	wantProblems(t, err, "1: no header")
}

func TestWorkbookCannotBlowUp(t *testing.T) {
	long := "<si><t>" + strings.Repeat("x", 30_000) + "</t></si>"
	for want, data := range map[string][]byte{
		"0: unpacked":         workbook(staffStrings, strings.Repeat(" ", 2<<20), staffRows),
		"0: cells are larger": workbook(long, strings.Repeat(`<row><c t="s"><v>0</v></c></row>`, 100), ""),
		"0: larger than":      workbook(long, strings.Repeat(`<row><c r="XFD1"><v>1</v></c></row>`, 100), ""),
	} {
		_, err := Reader{MaxSize: 1 << 20}.Parse("r.xlsx", data)
		wantProblems(t, err, want)
	}
}

func FuzzParseWorkbook(f *testing.F) {
	f.Add(staffStrings, staffRows)
	f.Add("", `<row r="2000000"><c r="A1" t="s" s="9"><v>-1</v></c></row>`)
	f.Fuzz(func(t *testing.T, shared, rows string) {
		r, err := Reader{MaxSize: 1 << 20}.Parse("r.xlsx", workbook(shared, "", rows))
		if r == nil && err == nil {
			t.Error("neither a roster nor an error")
		}
	})
}
