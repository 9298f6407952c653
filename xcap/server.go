package xcap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// Config describes a [Server]. Root, Store and Authenticate are required.
type Config struct {
	// Root is the absolute XCAP root URI, such as "https://xcap.example/root".
	Root   string
	Store  Store
	Usages []*Usage

	// Authenticate identifies the sender of a request. It refuses with an
	// [*Error], typically a 401 with a challenge.
	Authenticate func(*http.Request) (Caller, error)

	// ListsOthers says whether a caller may read other users' XCAP directories,
	// which list only what each usage lets that caller read. Default: only a
	// trusted caller may.
	ListsOthers func(Caller) bool

	// Finding hears of each harmless departure from a standard, and may have
	// the request refused for it. It runs inside the transaction.
	Finding func(ctx context.Context, c Caller, rule, text string) (refuse bool)
	// Refused hears of each HTTP request that fails.
	Refused func(ctx context.Context, c Caller, err *Error)
	// Now dates documents. The default is [time.Now].
	Now func() time.Time

	// MaxDocumentSize is in bytes. The default is 32 MiB. The large uploads in
	// progress may hold eight times that between them; further ones get 503.
	MaxDocumentSize int
	// MaxDepth bounds the nesting of elements. The default is 64.
	MaxDepth int
	// CacheSize bounds, roughly and in bytes, the parsed documents and
	// [Derived] values that are kept. The default is 256 MiB.
	CacheSize int
	// BodyTimeout is how long a request may take over each 64 KiB of its body.
	// The default is 10 seconds.
	BodyTimeout time.Duration
}

// A Server serves the documents below one XCAP root. It is safe for concurrent use.
//
// It reads the request target as it was sent, so mount it at the root's own
// path and behind nothing that cleans paths. [http.ServeMux] does, and would
// redirect a selector whose attribute test holds "//".
type Server struct {
	config    Config
	rootPath  string // with a final "/"
	usages    map[string]*Usage
	cache     *cache
	uploading atomic.Int64 // bytes held by the requests in progress
}

// NewServer checks c and returns its server.
func NewServer(c Config) (*Server, error) {
	rootPath, absolute := cutOrigin(c.Root)
	switch {
	case !absolute || strings.ContainsAny(c.Root, "?#"):
		return nil, fmt.Errorf("xcap: the root %q is not an HTTP URI without a query", c.Root)
	case c.Store == nil || c.Authenticate == nil:
		return nil, errors.New("xcap: a server needs Store and Authenticate")
	case min(c.MaxDocumentSize, c.MaxDepth, c.CacheSize) < 0 || c.BodyTimeout < 0:
		return nil, errors.New("xcap: a limit is negative")
	}
	c.MaxDocumentSize = cmp.Or(c.MaxDocumentSize, xmldoc.DefaultSize)
	c.MaxDepth = cmp.Or(c.MaxDepth, xmldoc.DefaultDepth)
	c.BodyTimeout = cmp.Or(c.BodyTimeout, 10*time.Second)
	if c.Now == nil {
		c.Now = time.Now
	}
	s := &Server{
		config: c, rootPath: strings.TrimSuffix(rootPath, "/") + "/",
		usages: map[string]*Usage{}, cache: newCache(cmp.Or(c.CacheSize, 256<<20)),
	}
	s.config.Usages = nil
	for _, u := range append([]*Usage{s.capabilities(), s.directory()}, c.Usages...) {
		if err := s.register(*u); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *Server) register(u Usage) error {
	switch {
	case u.AUID == "" || u.MediaType == "":
		return fmt.Errorf("xcap: the usage %q needs an AUID and a media type", u.AUID)
	case s.usages[u.AUID] != nil:
		return fmt.Errorf("xcap: two usages have the AUID %s", u.AUID)
	case u.Authorize == nil:
		u.Authorize = defaultAccess
	}
	s.usages[u.AUID] = &u
	if !u.readOnly {
		s.config.Usages = append(s.config.Usages, &u)
	}
	return nil
}

// Root returns the XCAP root URI.
func (s *Server) Root() string { return s.config.Root }

func (s *Server) uri(k Key) string { return k.in(strings.TrimSuffix(s.config.Root, "/") + "/") }

func (s *Server) usage(auid string) (*Usage, error) {
	if u, ok := s.usages[auid]; ok {
		return u, nil
	}
	for known := range s.usages {
		if strings.EqualFold(known, auid) {
			return nil, NotFound("the AUID is spelt %s, not %s", known, auid).citing("8")
		}
	}
	return nil, NotFound("this server has no AUID %.200q; %s lists those it has", auid, capabilitiesKey).citing("8")
}

// A target is an address that this server understands.
type target struct {
	address
	usage    *Usage
	selector *selector // nil for a whole document
	// forwardable is set for the target of an HTTP request.
	forwardable bool
}

func (s *Server) parseTarget(relative string) (t target, err error) {
	t.address, err = parseAddress(relative)
	if err != nil {
		return t, err
	}
	t.usage, err = s.usage(t.key.AUID)
	if err == nil && t.node != "" {
		t.selector, err = parseSelector(t.node)
	}
	return t, err
}
