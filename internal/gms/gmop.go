package gms

import (
	"context"
	"fmt"
	"mime"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// A reply is the successful answer to a GMOP request.
type reply struct {
	mediaType, etag string
	body            []byte
}

// post serves GMOP (TS 24.481 clause 7.3).
func (s *Service) post(w http.ResponseWriter, hr *http.Request, r *xcap.Request, body []byte) error {
	if err := docserver.NeedScope(r.Caller, ""); err != nil {
		return err
	}
	op, err := readRequest(hr.Header.Get("Content-Type"), body)
	if err != nil {
		return err
	}
	var out reply
	ctx := hr.Context()
	switch {
	case op.Is(mcdoc.NSGMOP, mcdoc.GetExcludingMembers):
		out, err = s.getExcludingMembers(ctx, *r)
	case op.Is(mcdoc.NSGMOP, mcdoc.RegroupCreation):
		out, err = s.formTemporary(ctx, r, op.Child(mcdoc.NSListService, "group"))
	case op.Is(mcdoc.NSGMOP, mcdoc.RegroupCheck), op.Is(mcdoc.NSGMOP, mcdoc.RegroupNotification):
		err = s.joinTemporary(ctx, r, op)
	case op.Is(mcdoc.NSRekey, "rekey"):
		err = s.rekeyForPartner(ctx, r)
	default:
		err = badRequest("%s is not a GMOP request that this GMS knows", op.QName())
	}
	if err != nil {
		return err
	}
	if out.body != nil {
		w.Header().Set("Content-Type", out.mediaType)
		w.Header().Set("ETag", `"`+out.etag+`"`)
		w.Header().Set("Cache-Control", "private, no-cache")
	}
	w.Header().Set("Content-Length", strconv.Itoa(len(out.body)))
	_, _ = w.Write(out.body) // fails only if the client has gone
	return nil
}

// readRequest returns the element inside a valid GMOP request.
func readRequest(contentType string, body []byte) (op xmldoc.Element, err error) {
	media, _, _ := mime.ParseMediaType(contentType)
	if !strings.EqualFold(media, mcdoc.GMOPMediaType) {
		return op, &xcap.Error{
			Status: http.StatusUnsupportedMediaType, Rule: "TS 24.481 7.3",
			Phrase: "a POST takes a body of type " + mcdoc.GMOPMediaType,
		}
	}
	doc, err := xmldoc.Parse(body)
	if err != nil {
		return op, badRequest("the GMOP document is not well-formed: %v", err)
	}
	op = doc.Root().Child(mcdoc.NSGMOP, "request").FirstChild()
	if !op.Exists() {
		return op, badRequest("expected document and request in %s, with one request inside", mcdoc.NSGMOP)
	}
	if _, err := mcdoc.GMOPDocument.Validate(doc); err != nil {
		return op, xcap.Conflict(xcap.SchemaValidationError, "%v", err)
	}
	return op, nil
}

// getExcludingMembers is a GET, less the list (TS 24.481 clause 6.3.16).
func (s *Service) getExcludingMembers(ctx context.Context, r xcap.Request) (out reply, err error) {
	if r.Node != "" {
		return out, badRequest("%s is addressed to a whole document", mcdoc.GetExcludingMembers)
	}
	r.Method = http.MethodGet
	var elsewhere *route
	err = s.XCAP.View(ctx, func(t *xcap.Txn) error {
		r.Key, err = s.resolve(t, &r)
		if err != nil {
			return err
		}
		elsewhere, err = s.routeFor(t, &r)
		if elsewhere != nil || err != nil {
			return err
		}
		doc := t.Document(r.Key)
		if err := s.authorize(t, &r, doc); err != nil {
			return err
		}
		if doc == nil {
			return xcap.NotFound("no such group")
		}
		l, err := layoutOf(doc)
		if err != nil {
			return err
		}
		edits := s.dialectEdits(r.Caller, l)
		if l.list.Exists() {
			edits = append(edits, l.list.RemoveLine())
		}
		out = reply{mcdoc.GroupMediaType, doc.ETag, l.service.Document().Apply(edits...)}
		return nil
	})
	if elsewhere != nil && err == nil {
		return s.forwardExcludingMembers(ctx, elsewhere)
	}
	return out, err
}

var regroupedSelector = regexp.MustCompile(
	`^/?group/list-service/[\w.-]+:on-network-regrouped\[@temporary-MCPTT-group-ID=("[^"]*"|'[^']*')\]$`)

// regroupedIn returns the temporary group that a node selector names, if it
// selects exactly an on-network-regrouped element, and otherwise "".
func regroupedIn(selector string) string {
	match := regroupedSelector.FindStringSubmatch(selector)
	if match == nil {
		return ""
	}
	id, err := xmldoc.Unquote(match[1])
	if err != nil {
		return ""
	}
	return id
}

func badRequest(format string, args ...any) error {
	return &xcap.Error{Status: http.StatusBadRequest, Rule: "TS 24.481 7.3", Phrase: fmt.Sprintf(format, args...)}
}
