package roster

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"pgregory.net/rapid"
)

func mustParse(t testing.TB, name, text string) *Roster {
	t.Helper()
	r, err := Parse(name, []byte(text))
	if err != nil {
		t.Fatalf("%v\nin\n%s", err, text)
	}
	return r
}

// canonical shows what a roster says, without where it said it.
func canonical(r *Roster) string {
	var out strings.Builder
	if err := r.WriteYAML(&out); err != nil {
		return err.Error()
	}
	return out.String()
}

// wantProblems checks that err lists exactly these, each given as "LINE: part of the message".
func wantProblems(t *testing.T, err error, want ...string) {
	t.Helper()
	got, _ := errors.AsType[Problems](err)
	ok := len(got) == len(want)
	for i := 0; ok && i < len(got); i++ {
		line, message, _ := strings.Cut(want[i], ": ")
		ok = fmt.Sprint(got[i].Line) == line && strings.Contains(got[i].Message, message)
	}
	if !ok {
		t.Errorf("got\n%v\nwant\n%s", err, strings.Join(want, "\n"))
	}
}

const cleanYAML = `users:
  - login: "no"
    password: "00123"
    name: Zoë Müller
    services: [mcptt, mcdata]
    disabled: true
    rights:
      allow-regroup: true
groups:
  - id: sip:fire@mcx.example
    kind: prearranged
    members:
      - {user: "no", priority: 10}
      - bob
`

func inUTF16(text string) string {
	out := []byte("\xFF\xFE")
	for _, unit := range utf16.Encode([]rune(text)) {
		out = append(out, byte(unit), byte(unit>>8))
	}
	return string(out)
}

// saved returns a file as various programs would save it.
func saved(text string) []string {
	return []string{
		"\uFEFF" + text, inUTF16(strings.ReplaceAll(text, "\n", "\r\n")), strings.ReplaceAll(text, "\n", "\r"),
		strings.NewReplacer("ë", "\xEB", "ü", "\xFC").Replace(text), strings.ReplaceAll(text, "ë", "e\u0308"),
		"```text\n" + text + "```\n", strings.TrimSpace(text), "\n\n" + text + "\n\n",
	}
}

var typedYAML = append(saved(cleanYAML),
	"%YAML 1.2\n---\n"+cleanYAML+"...\n",
	strings.NewReplacer(`"`, "", "true", "YES", "[mcptt, mcdata]", "MCPTT, MCData", "prearranged", "Pre-arranged", ": 10", ": 010").Replace(cleanYAML),
	strings.NewReplacer("{user:", "{login:", "- bob", "- id: bob # a comment").Replace(cleanYAML),
	strings.NewReplacer(`- {user: "no", priority: 10}`, "no: {priority: 10}", "- bob", "bob:").Replace(cleanYAML),
	strings.NewReplacer(`{user: "no", priority: 10}`, "no: 10", `"00123"`, "!!str 00123").Replace(cleanYAML),
	strings.NewReplacer("disabled: true", "<<: {disabled: &t true, name: Other}", "regroup: true", "regroup: *t").Replace(cleanYAML),
)

func TestYAMLAsPeopleWriteIt(t *testing.T) {
	for _, text := range typedYAML {
		if got := canonical(mustParse(t, "standard input", text)); got != cleanYAML {
			t.Errorf("%q was read as\n%s", text, got)
		}
	}
}

func TestURIsInsideBraces(t *testing.T) {
	members := mustParse(t, "r.yaml", "groups: [{id: sip:f@x, members: [sip:a@x, {tel:+1: 3}]}]").Groups[0].Members
	if len(members) != 2 || members[0].User != "sip:a@x" || members[1].User != "tel:+1" || value(members[1].Priority) != 3 {
		t.Errorf("got %+v", members)
	}
}

func TestPasswordsKeepTheirSpelling(t *testing.T) {
	for _, password := range []string{"007", "1e3", "0x1F", "1_000", "1.50", "+5", "TRUE", "2026-01-02", ".inf", "12:30", "a#b"} {
		if u, _ := mustParse(t, "r.yaml", "users:\n- login: a\n  password: "+password).FirstLogin(); u.Password != password {
			t.Errorf("%s became %s", password, u.Password)
		}
	}
}

const faultyYAML = `users:
  - login: alice
    pasword: hunter2
    services: [mcptt, mcvido]
    rights:
      allow-emergency-group-cal: true
      allow-regroup: maybe
  - login: alice
    id: alice@mcx.example
    dialect: plugtest
    transport_key: {id: 1, key: hunter2}
  - {name: "a\u0001", password:hunter2}
  - login: bob
    password: !hunter2
    password_hash: hunter2
group:
groups:
  - id: fire
    kind: chatt
    priority: 256
    name: a
    name: b
clients: {id: x}
`

func TestEveryFaultIsListedWithItsLine(t *testing.T) {
	_, err := Parse("r.yaml", []byte(faultyYAML))
	wantProblems(t, err,
		`3: did you mean "password"?`, `4: did you mean "mcvideo"?`, `6: did you mean "allow-emergency-group-call"?`,
		`7: must be true or false`, `8: the first is on line 2`, `9: did you mean "sip:alice@mcx.example"?`,
		`11: 64 hex digits`, `12: space after its colon`, `12: no login`, `12: control character`,
		`14: put it in quotes`, `15: password_hash`, `16: did you mean "groups"?`, `19: did you mean "chat"?`,
		`20: from 0 to 255`, `22: given twice`, `23: must be a list`)
	if strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a secret is shown in\n%v", err)
	}
}

var brokenYAML = map[string]string{
	"":                                     "0: empty",
	"# only a comment\n":                   "0: empty",
	"- login: a":                           "1: begins with a section",
	"users:\n\t- login: a":                 "2: tab",
	"users:\n- login: a\n  name: \"b":      "3: not valid YAML",
	"users: []\n---\ngroups: []":           "3: second YAML document",
	"users:\n- login: a\n  password: *x":   "3: put it in quotes",
	"users:\n- login: a\n  password: &x":   "3: quot",
	"users:\n- login: \"a\\x01\"":          "2: control character",
	"users: " + strings.Repeat("[", 20000): "1: depth",
	"users:\n- login: a\n- login: b\n- login: c\n name: d\n- login: e": "5: not valid YAML",
	"users:\n\u00A0\u00A0- login: a":                                   "2: no-break spaces",
	"users:\n- login:\u00A0a\n  name: A":                               "3: no-break space",
	"users: &a [*a]":                                                   "1: contains it",
	"PK\x03\x04":                                                       "0: workbook",
}

func TestBrokenFiles(t *testing.T) {
	for text, want := range brokenYAML {
		_, err := Parse("r.yaml", []byte(text))
		wantProblems(t, err, want)
	}
}

func TestAliasesCannotBlowAFileUp(t *testing.T) {
	text := "groups:\n- &g {id: a, statuses: [" + strings.Repeat("a,", 1200) + "a]}\n" + strings.Repeat("- *g\n", 1200)
	_, err := Parse("r.yaml", []byte(text))
	wantProblems(t, err, "0: aliases repeat too much")
}

const cleanCSV = `login,name,password,id,services,groups,disabled
zoe,"Müller, Zoë",00123,sip:z@mcx.example,mcptt mcdata,"fire,police",yes
bob,"Bob ""B""",,,,,
`

const cleanCSVAsYAML = `users:
  - login: zoe
    password: "00123"
    name: "Müller, Zoë"
    id: sip:z@mcx.example
    services: [mcptt, mcdata]
    disabled: true
    groups: [fire, police]
  - login: bob
    name: "Bob \"B\""
`

var typedCSV = append(saved(cleanCSV),
	"Staff list, 2026\n,,,\n"+strings.Replace(cleanCSV, "\nbob", "\n,,,,,,\n \nbob", 1),
	"Login\n\n"+cleanCSV,
	"sep=;\n LOGIN ;Name;Pass word;ID;Services;Groups;Disabled;;\nzoe;Müller, Zoë;00123;sip:z@mcx.example;MCPTT,MCData;\"fire; police\";TRUE;;\nbob;Bob \"B\"\n",
	"groups\tlogin\tname\tpassword\tid\tservices\tdisabled\nfire|police\tzoe\tMüller, Zoë\t00123\tsip:z@mcx.example\tmcptt/mcdata\t1\n\tbob\t\"Bob \"\"B\"\"\"\n",
	strings.NewReplacer(`",`, `" , `, `,"`, ` , "`, "00123", " 00123 ").Replace(cleanCSV),
	strings.Replace(cleanCSV, "\nbob", "\nlogin,name,password,id,services,groups,disabled\nbob", 1),
	strings.NewReplacer("disabled", "disabled,Station", "yes", "yes,North").Replace(cleanCSV),
)

func TestCSVAsPeopleSaveIt(t *testing.T) {
	for _, text := range typedCSV {
		if got := canonical(mustParse(t, "standard input", text)); got != cleanCSVAsYAML {
			t.Errorf("%q was read as\n%s", text, got)
		}
	}
}

var brokenCSV = map[string][]string{
	"alice,secret\n":                         {"1: no header"},
	"title\nlogn,name\n":                     {`2: did you mean "login"?`},
	"name,password\n":                        {`1: no column "login"`},
	"login,pasword\na,b\n":                   {`1: did you mean "password"?`},
	"login,name,Name\n":                      {`1: two columns "name"`},
	"login,name\na,\"A\nb,B\n":               {"2: quote is not closed"},
	"t\nlogin,name\na,Smith, A\n,B\nb,\nb,B": {"3: under no heading", "4: no login", "6: first is on line 5"},
	"login,name,admin\na,\"A\nA\",\nb,,x":    {"4: must be yes or no"},
	"login,name\na,A\nTotal: 1,":             {"3: only a phrase"},
	"login;password\na;1,23457E+11":          {"2: rounded"},
}

func TestBrokenCSV(t *testing.T) {
	for text, want := range brokenCSV {
		_, err := Parse("r.csv", []byte(text))
		wantProblems(t, err, want...)
	}
}

func TestQuotedPasswordKeepsItsSpaces(t *testing.T) {
	if u, _ := mustParse(t, "r.csv", "title\nlogin,password\na, \" =1 \" \n").User("a"); u.Password != " =1 " {
		t.Errorf("got %q", u.Password)
	}
}

func TestAnyNameSurvivesBothFormats(t *testing.T) {
	symbols := []rune("=+-@'\",;\t\n <>&#:!*[]{}|%\\aé0\u00A0\u2028🚒")
	rapid.Check(t, func(t *rapid.T) {
		name := tidy(rapid.StringOfN(rapid.SampledFrom(symbols), 1, 6, -1).Draw(t, "name"))
		r := &Roster{Users: []User{{Login: "-a", Name: unlessZero(name), Groups: []string{"tel:+1;phone-context=x", "sip:b@c"}}}}
		var sheet bytes.Buffer
		if err := r.WriteCSV(&sheet); err != nil {
			t.Fatal(err)
		}
		rows, err := newReader(sheet.String(), ',').ReadAll()
		if err != nil || len(rows) != 2 {
			t.Fatalf("%v in %q", err, &sheet)
		}
		for _, cell := range rows[1] {
			if strings.IndexAny(cell, "=+-@") == 0 {
				t.Fatalf("a spreadsheet would run %q", cell)
			}
		}
		for file, text := range map[string]string{"r.csv": sheet.String(), "r.yaml": canonical(r)} {
			if back, err := Parse(file, []byte(text)); err != nil || canonical(back) != canonical(r) {
				t.Fatalf("%q was not read back: %v", text, err)
			}
		}
	})
}

func TestSamplesHaveTheirOwnSecrets(t *testing.T) {
	seen := map[string]bool{}
	for range 2 {
		r := mustParse(t, "roster.yaml", string(Sample("mcx.example")))
		for _, u := range append(r.Users, User{Password: r.Servers[0].Secret}) {
			if seen[u.Password] || len(u.Password) < 12 {
				t.Errorf("the secret %q is short or used twice", u.Password)
			}
			seen[u.Password] = true
		}
	}
}

// fuzzParse checks that whatever is accepted can be written and read again.
func fuzzParse(f *testing.F, name string, seeds []string) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := Parse(name, data)
		if err != nil {
			return
		}
		text := canonical(r)
		if again := canonical(mustParse(t, "again.yaml", text)); again != text {
			t.Errorf("wrote\n%s\nand read\n%s", text, again)
		}
	})
}

func FuzzParseYAML(f *testing.F) {
	seeds := append([]string{faultyYAML, sample}, typedYAML...)
	for text := range brokenYAML {
		seeds = append(seeds, text)
	}
	fuzzParse(f, "r.yaml", seeds)
}

func FuzzParseCSV(f *testing.F) {
	seeds := append([]string{cleanCSV}, typedCSV...)
	for text := range brokenCSV {
		seeds = append(seeds, text)
	}
	fuzzParse(f, "r.csv", seeds)
}

func TestTheManualListsEveryKeyAndRight(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/roster.md")
	if err != nil {
		t.Fatal(err)
	}
	names := slices.Concat(columnNames(), keysOf(reflect.TypeFor[Alias]()), keysOf(reflect.TypeFor[SIP]()), keysOf(reflect.TypeFor[User]()), keysOf(reflect.TypeFor[Group]()),
		keysOf(reflect.TypeFor[Server]()), keysOf(reflect.TypeFor[Client]()))
	for _, r := range slices.Concat(Rights(), GroupRights()) {
		names = append(names, r.Name)
	}
	for _, name := range names {
		if !bytes.Contains(manual, []byte("`"+name+"`")) {
			t.Errorf("docs/roster.md does not mention %s", name)
		}
	}
}
