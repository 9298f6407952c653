package xcap

import (
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/beevik/etree"
)

const (
	capabilitiesNamespace = "urn:ietf:params:xml:ns:xcap-caps"
	directoryNamespace    = "urn:oma:xml:xdm:xcap-directory"
)

var capabilitiesKey = Key{AUID: "xcap-caps", Path: "index"}

// capabilities is the usage of RFC 4825 section 12.
func (s *Server) capabilities() *Usage {
	body := sync.OnceValue(s.capabilitiesDocument)
	return &Usage{
		AUID: capabilitiesKey.AUID, MediaType: "application/xcap-caps+xml", Namespace: capabilitiesNamespace, readOnly: true,
		Generate: func(_ *Txn, r *Request) (*Generated, error) {
			if r.Key != capabilitiesKey {
				return nil, nil
			}
			return &Generated{Body: body()}, nil
		},
	}
}

func (s *Server) capabilitiesDocument() []byte {
	var auids, namespaces []string
	for _, u := range s.usages {
		auids = append(auids, u.AUID)
		// The server names only the namespaces that it can validate.
		if u.Validate != nil || u.readOnly {
			namespaces = append(append(namespaces, u.Namespace), u.Namespaces...)
		}
	}
	root := newRoot("xcap-caps", capabilitiesNamespace)
	list := func(item string, values []string) {
		parent := root.CreateElement(item + "s")
		slices.Sort(values)
		for _, value := range slices.Compact(values) {
			if value != "" {
				parent.CreateElement(item).SetText(value)
			}
		}
	}
	list("auid", auids)
	list("extension", nil)
	list("namespace", namespaces)
	return marshal(root)
}

// directory is the usage of OMA XDM Core section 5.3.2: a list of the
// documents in one user's trees.
func (s *Server) directory() *Usage {
	return &Usage{
		AUID: "org.openmobilealliance.xcap-directory", MediaType: "application/vnd.oma.xcap-directory+xml",
		Namespace: directoryNamespace, readOnly: true,
		Authorize: func(t *Txn, r *Request, doc *Document) error {
			if s.config.ListsOthers != nil && s.config.ListsOthers(r.Caller) {
				return nil
			}
			return defaultAccess(t, r, doc)
		},
		Generate: func(t *Txn, r *Request) (*Generated, error) {
			if r.Key.XUI == "" || r.Key.Path != "directory.xml" {
				return nil, nil
			}
			// What the usages remark on is the server's doing here, not the client's.
			defer func(own []finding) { t.findings = own }(t.findings)
			root := newRoot("xcap-directory", directoryNamespace)
			for _, u := range s.config.Usages {
				if err := t.listFolder(root.CreateElement("folder"), u, r); err != nil {
					return nil, err
				}
			}
			return &Generated{Body: marshal(root)}, nil
		},
	}
}

func (t *Txn) listFolder(folder *etree.Element, u *Usage, r *Request) error {
	folder.CreateAttr("auid", u.AUID)
	home := directoryOf(u, Key{AUID: u.AUID, XUI: r.Key.XUI})
	members, err := t.members(home, r.Caller, http.MethodGet)
	if isRefusal(err) {
		folder.CreateElement("error-code").SetText(strconv.Itoa(StatusOf(err)))
		return nil
	}
	for _, m := range members {
		size, err := m.reading.size(t, m.request)
		if err != nil {
			return err
		}
		entry := folder.CreateElement("entry")
		entry.CreateAttr("uri", t.server.uri(m.request.Asked))
		entry.CreateAttr("etag", m.reading.etag)
		if m.reading.doc != nil {
			entry.CreateAttr("last-modified", m.reading.doc.Modified.Format(time.RFC3339))
		}
		if size > 0 {
			entry.CreateAttr("size", strconv.Itoa(size))
		}
	}
	return err
}
