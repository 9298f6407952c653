package probe

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/recorder"
)

const (
	maxBody     = 16 << 10 // bytes kept of one message
	maxMessages = 64       // kept of one step
)

// A transcript collects a case's steps and their messages, redacted.
type transcript struct {
	mu    sync.Mutex // SIP messages arrive on other goroutines
	steps []Step
	ended bool
}

// step begins the next step. The one in which a case ends has decided it.
func (t *transcript) step(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.steps = append(t.steps, Step{Name: fmt.Sprintf(format, args...)})
}

// add files a message under the present step.
func (t *transcript) add(sent bool, m admin.TraceMessage) {
	t.mu.Lock()
	defer t.mu.Unlock()
	step := &t.steps[len(t.steps)-1]
	if !t.ended && len(step.Messages) < maxMessages {
		step.Messages = append(step.Messages, Message{sent, m})
	}
}

func (t *transcript) addSIP(m sip.Message, sent bool) {
	t.add(sent, recorder.RedactSIP(m.String(), maxBody))
}

// end returns the steps. Later messages are dropped.
func (t *transcript) end() []Step {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ended = true
	return slices.Clone(t.steps)
}

// A recordingTransport copies HTTP exchanges into a transcript.
type recordingTransport struct {
	to   *transcript
	next http.RoundTripper
	idms bool // the exchanges are an IdMS's, whose secrets have no fixed place
}

func (t recordingTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	var sent []byte
	if req.GetBody != nil {
		body, err := req.GetBody()
		if err == nil {
			sent, _ = io.ReadAll(body) // it is in memory
		}
	}
	t.to.add(true, recorder.RedactRequest(req, sent, maxBody, t.idms))
	resp, err := t.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	start, err := io.ReadAll(io.LimitReader(resp.Body, maxBody))
	m := recorder.RedactResponse(resp, start, t.idms)
	t.to.add(false, m)
	if err != nil {
		resp.Body.Close()
		return nil, err
	}
	resp.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(start), resp.Body), resp.Body}
	return resp, nil
}
