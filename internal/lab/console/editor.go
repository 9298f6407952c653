package console

import (
	"errors"
	"net/http"
	"path"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/docedit"
	"github.com/mcxcore/mcxcore/internal/tool/textfile"
	"github.com/mcxcore/mcxcore/xcap"
)

const (
	// maxEditable is the most bytes that a browser edits with ease.
	maxEditable = 1 << 20
	// maxDifference bounds the lines shown of each side of a conflict.
	maxDifference = 40
)

type editorPage struct {
	Path string
	ETag string // empty for a document that does not exist yet
	Text string // with LF for each line end, as a browser holds it
	CRLF bool   // how the stored document ends its lines
	Size int

	Line     int // the one refused, or 0
	Refusal  string
	Conflict *difference
}

func (p editorPage) Name() string   { return decoded(path.Base(p.Path)) }
func (p editorPage) TooLarge() bool { return p.Size > maxEditable }

// Numbers returns those of the text's lines.
func (p editorPage) Numbers() []int {
	numbers := make([]int, strings.Count(p.Text, "\n")+1)
	for i := range numbers {
		numbers[i] = i + 1
	}
	return numbers
}

func (v *visit) resource() (*docedit.Resource, error) {
	resource, err := docedit.Open(v.admin, v.field("path"), "")
	if err != nil {
		return nil, badInput("%v", err)
	}
	return resource, nil
}

func withLF(text string) string { return strings.ReplaceAll(text, "\r\n", "\n") }

func (v *visit) showDocument() error {
	resource, err := v.resource()
	if err != nil {
		return err
	}
	page := editorPage{Path: v.field("path")}
	stored, err := resource.Get(v.ctx)
	if xcap.StatusOf(err) == http.StatusNotFound {
		return render(v, "document", page, nil)
	} else if err != nil {
		return err
	}
	page.ETag, page.Size = stored.ETag, len(stored.Body)
	if !page.TooLarge() {
		page.Text = withLF(string(stored.Body))
		page.CRLF = len(page.Text) != page.Size
	}
	return render(v, "document", page, nil)
}

func (v *visit) downloadDocument() error {
	resource, err := v.resource()
	if err != nil {
		return err
	}
	stored, err := resource.Get(v.ctx)
	if err != nil {
		return err
	}
	name := strings.TrimSuffix(editorPage{Path: v.field("path")}.Name(), ".xml") + ".xml"
	return v.download(name, "application/octet-stream", stored.Body)
}

func (v *visit) saveDocument() error {
	resource, err := v.resource()
	if err != nil {
		return err
	}
	page := editorPage{Path: v.field("path"), ETag: v.field("etag"), Text: withLF(v.r.PostFormValue("text")), CRLF: v.checked("crlf")}
	saved, err := v.store(resource, page)
	if err == nil {
		return v.succeed(link("/document", "path", page.Path), "Saved, and subscribers notified of any change", saved.Findings)
	}
	if xcap.StatusOf(err) == http.StatusPreconditionFailed {
		return v.showConflict(resource, page)
	}
	if refusal, ok := errors.AsType[*xcap.Error](err); ok {
		page.Line, page.Refusal = refusal.Line, refusal.Phrase
	} else if unreadable, ok := errors.AsType[*textfile.Error](err); ok {
		page.Line, page.Refusal = unreadable.Line, unreadable.Cause
	}
	return render(v, "document", page, admin.Errorf(statusOf(err), "Not saved: %v", err))
}

func (v *visit) store(resource *docedit.Resource, page editorPage) (*xcap.Response, error) {
	if page.ETag == "" {
		if _, err := resource.Get(v.ctx); err == nil {
			return nil, &xcap.Error{Status: http.StatusPreconditionFailed}
		}
	}
	if page.CRLF {
		page.Text = strings.ReplaceAll(page.Text, "\n", "\r\n")
	}
	return resource.Put(v.ctx, []byte(page.Text), page.ETag)
}

// showConflict keeps the administrator's text, and moves the form on to the
// stored version, so that saving again replaces that on purpose.
func (v *visit) showConflict(resource *docedit.Resource, page editorPage) error {
	what := "changed"
	stored, err := resource.Get(v.ctx)
	switch {
	case xcap.StatusOf(err) == http.StatusNotFound:
		what, page.ETag = "deleted", ""
	case err != nil:
		return render(v, "document", page, err)
	default:
		page.ETag, page.Conflict = stored.ETag, compare(withLF(string(stored.Body)), page.Text)
	}
	return render(v, "document", page, admin.Errorf(http.StatusPreconditionFailed,
		"Not saved: this document was %s while you were editing it. Your text is kept below.", what))
}

// A difference is the lines that one text has and another lacks, both ways.
type difference struct{ Stored, Yours []numberedLine }

type numberedLine struct {
	Number int
	Text   string
}

func compare(stored, yours string) *difference {
	return &difference{Stored: linesMissing(stored, yours), Yours: linesMissing(yours, stored)}
}

// linesMissing returns the first lines of text that other does not have as often.
func linesMissing(text, other string) (missing []numberedLine) {
	available := map[string]int{}
	for line := range strings.SplitSeq(other, "\n") {
		available[line]++
	}
	for i, line := range strings.Split(text, "\n") {
		available[line]--
		if available[line] < 0 && len(missing) < maxDifference {
			missing = append(missing, numberedLine{i + 1, strings.TrimSpace(line)})
		}
	}
	return missing
}

func (v *visit) deleteDocument() error {
	resource, err := v.resource()
	if err != nil {
		return err
	}
	at := v.field("path")
	if _, err := resource.Delete(v.ctx, v.field("etag")); err != nil {
		return v.conclude(link("/document", "path", at), "", err)
	}
	auid, _, _ := strings.Cut(at, "/")
	return v.conclude(link("/documents", "kind", auid), "Deleted "+decoded(at), nil)
}
