package mcdoc

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

var (
	mutationSeed = flag.Uint64("seed", 1, "seed of the documents that are compared with xmllint")
	mutations    = flag.Int("mutations", 2000, "mutations of each document type to compare with xmllint")
)

// differences lists where our verdict and xmllint's may differ, and why. The
// pattern is matched against the complaint of the one that refuses.
var differences = []struct {
	reason  string
	pattern *regexp.Regexp
}{
	{
		"libxml2 keeps the white space around some numbers and times; XML Schema part 2, 4.3.6 collapses it",
		regexp.MustCompile(`: '( \S+ ?|\S+ )' is not a valid value of the atomic type`),
	},
	{
		"libxml2 takes brackets only behind //, which rules out SIP URIs with an IPv6 host; RFC 2732 allows them",
		regexp.MustCompile(`'sip:\[::1\]' is not a valid value of the atomic type 'xs:anyURI'`),
	},
	{
		"we allow a plus sign in every bounded range, also where the schema derives it from an unsigned type",
		regexp.MustCompile(`'\+1' is not a valid value of the atomic type '.*(priorityhierarchy|priority)Type'`),
	},
	{
		"libxml2 lets a declared element follow the repeated wildcard that ends a few types",
		regexp.MustCompile(`^ours: .* is not allowed here in <\w*(GroupInitiation|EmergencyCall|SpecificArea|IPInformationListEntry|required-participants-list|qoe)>; expected an element of another namespace or the end tag`),
	},
}

// lint runs xmllint once and returns its complaints about each document.
func lint(t *testing.T, docs [][]byte) [][]string {
	t.Helper()
	schemas, err := filepath.Abs(outside.Data(t, "xsd/all.xsd"))
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), outside.Tool(t, "xmllint"), "--noout", "--nonet", "--nowarning", "--schema", schemas)
	cmd.Dir = t.TempDir()
	for i, doc := range docs {
		cmd.Args = append(cmd.Args, strconv.Itoa(i))
		if err := os.WriteFile(filepath.Join(cmd.Dir, strconv.Itoa(i)), doc, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	out, _ := cmd.CombinedOutput() // it fails when any document does
	complaints, verdicts := make([][]string, len(docs)), 0
	for line := range strings.Lines(string(out)) {
		if strings.HasSuffix(line, " validates\n") || strings.HasSuffix(line, " fails to validate\n") {
			verdicts++
		} else if _, complaint, ok := strings.Cut(line, "Schemas validity error : "); ok {
			complaints[verdicts] = append(complaints[verdicts], strings.TrimSpace(complaint))
		}
	}
	if verdicts != len(docs) {
		t.Fatalf("xmllint judged %d of %d documents:\n%.2000s", verdicts, len(docs), out)
	}
	return complaints
}

// compare fails on each difference that is not listed. It returns how many
// documents both found valid, and how many listed differences there were.
func compare(t *testing.T, docs [][]byte) (valid, listed int) {
	t.Helper()
	failures := 0
	for i, complaints := range lint(t, docs) {
		_, err := Schema.Validate(parse(t, docs[i]))
		if (err == nil) == (complaints == nil) {
			if err == nil {
				valid++
			}
			continue
		}
		if err != nil {
			complaints = []string{"ours: " + err.Error()}
		}
		complaints = slices.DeleteFunc(complaints, isListed)
		if len(complaints) == 0 {
			listed++
			continue
		}
		failures++
		if failures <= 3 {
			t.Errorf("only one validator refuses document %d: %s\n%s", i, complaints[0], docs[i])
		} else {
			t.Errorf("only one validator refuses document %d: %s", i, complaints[0])
		}
	}
	return valid, listed
}

func isListed(complaint string) bool {
	for _, d := range differences {
		if d.pattern.MatchString(complaint) {
			return true
		}
	}
	return false
}

// samples returns other implementations' documents by their namespace.
func samples(t *testing.T) map[string][][]byte {
	t.Helper()
	dir := outside.Data(t, "samples")
	files, _ := filepath.Glob(filepath.Join(dir, "*", "*.xml"))
	docs := map[string][][]byte{}
	for _, file := range files {
		data := outside.ReadData(t, "samples"+strings.TrimPrefix(file, dir))
		namespace := parse(t, data).Root().Space()
		docs[namespace] = append(docs[namespace], data)
	}
	return docs
}

var (
	oddValues = []string{
		"", " ", "x", "0", "1", "3", "7", "-1", "+1", " 1 ", "1.5", "255", "256", "257", "65536", "1234567", "16777216", "123456789",
		"4294967296", "true", "TRUE", " false ", "PT5S", "P", "PT5", "abc", "0g", "00ff", "sip:x@y", "%", "a b", ":x", "a#b#c",
		"sip:[::1]", "en", "en_GB", "DedicatedGroup", "own", "2030-01-31T12:00:00+01:00", "2030-02-30T12:00:00Z", "id1",
	}
	oddAttributes = []string{"index", "entry-info", "xml:lang", "xml:space", "id", "name", "uri", "domain", "unknown"}
	oddElements   = []string{
		`<anyExt/>`, `<anyExt><unknown/></anyExt>`, `<unknown/>`, `<unknown xmlns=""/>`, `<v:a xmlns:v="urn:example:vendor" v:b="c"/>`,
		`text`, `<!-- comment -->`, ` `,
	}
)

// mutate makes one random edit that keeps the document well-formed.
func mutate(r *rand.Rand, doc *xmldoc.Document) []byte {
	elements := slices.Collect(doc.Root().Descendants())
	if len(elements) == 0 || r.IntN(len(elements)+1) == 0 {
		return doc.Apply(mutateInPlace(r, doc.Root()))
	}
	e, other := draw(r, elements), draw(r, elements)
	switch r.IntN(11) {
	case 0:
		return doc.Apply(e.Remove())
	case 1:
		return doc.Apply(e.InsertAfter(string(e.Raw())))
	case 2:
		if next := e.NextSibling(); next.Exists() {
			return doc.Apply(e.Replace(string(next.Raw())), next.Replace(string(e.Raw())))
		}
		return doc.Apply(e.SetInner(""))
	case 3:
		return doc.Apply(e.InsertBefore(string(other.Standalone())))
	case 4:
		name := draw(r, []string{other.Local(), e.Local() + "s", strings.ToUpper(e.Local())})
		renamed := strings.TrimSuffix(e.QName(), e.Local()) + name
		return doc.Apply(e.Replace(strings.NewReplacer("<"+e.QName()+" ", "<"+renamed+" ", "<"+e.QName()+">", "<"+renamed+">",
			"<"+e.QName()+"/", "<"+renamed+"/", "</"+e.QName()+">", "</"+renamed+">").Replace(string(e.Raw()))))
	case 5:
		return doc.Apply(e.InsertBefore(draw(r, oddElements)))
	default:
		return doc.Apply(mutateInPlace(r, e))
	}
}

func mutateInPlace(r *rand.Rand, e xmldoc.Element) xmldoc.Edit {
	names := oddAttributes
	if attrs := slices.Collect(e.Attrs()); len(attrs) > 0 && r.IntN(3) > 0 {
		a := draw(r, attrs)
		names = []string{strings.TrimPrefix(a.Prefix+":"+a.Local, ":")}
		if r.IntN(3) == 0 {
			return e.RemoveAttr(names[0])
		}
	}
	switch n := r.IntN(5); {
	case n == 0:
		return e.Append(draw(r, oddElements))
	case n == 1 || e.FirstChild().Exists():
		return e.SetAttr(draw(r, names), draw(r, oddValues))
	default:
		return e.SetText(draw(r, oddValues))
	}
}

// documentType is a root element and the namespaces that its wildcards take.
type documentType struct {
	namespace, root string
	guests          []string
}

func documentTypes() []documentType {
	var types []documentType
	for _, k := range CMSKinds {
		if k != MCDataUEConfig { // it has no schema to compare with
			types = append(types, documentType{k.Namespace, k.Root, []string{k.Namespace, k.Namespace, k.Namespace, NSCommonPolicy}})
		}
	}
	group := []string{NSGroupInfo, NSGroupInfo, NSGroupInfo, NSOMAExtensions, NSCommonPolicy, NSOMAPolicy, NSListService}
	return append(types,
		documentType{NSListService, "group", group},
		documentType{NSGMOP, "document", []string{NSGMOP}},
		documentType{NSGKTP, "GKTPs", []string{NSGKTP}})
}

func TestAgreesWithXmllint(t *testing.T) {
	if testing.Short() {
		t.Skip("validates thousands of documents twice")
	}
	others := samples(t)
	for i, typ := range documentTypes() {
		t.Run(strings.ReplaceAll(typ.namespace, ":", "_"), func(t *testing.T) {
			r := rand.New(rand.NewPCG(*mutationSeed, uint64(i)))
			writer := loadSpecimens(t, r)
			docs := others[typ.namespace]
			for len(docs) < *mutations/10 {
				docs = append(docs, writer.document(typ.namespace, typ.root, typ.guests))
			}
			for decl := range writer.unused {
				if slices.Contains(typ.guests, targetNamespace(decl)) && targetNamespace(decl) != NSCommonPolicy {
					t.Errorf("no specimen holds <%s>", decl.Attr("name"))
				}
			}
			originals := len(docs)
			for n := range *mutations {
				docs = append(docs, mutate(r, parse(t, docs[n%originals])))
			}
			valid, listed := compare(t, docs)
			summary := fmt.Sprintf("%d documents: %d valid for both, %d listed differences", len(docs), valid, listed)
			if t.Log(summary); valid < len(docs)/5 || valid > len(docs)*4/5 || listed > len(docs)/20 {
				t.Error("that is too one-sided to show agreement")
			}
		})
	}
}
