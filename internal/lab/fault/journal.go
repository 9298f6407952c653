package fault

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service/backoff"
	"github.com/mcxcore/mcxcore/xcap"
)

// journalFile exists only while a lease has changed documents.
const journalFile = "exam.undo"

// A journal records each leased change before it is made, so that it can be undone
// even after the lab has been killed.
type journal struct {
	core *admin.Client
	file string

	mu      sync.Mutex
	changes []change
}

type change struct {
	admin.LeasedDocument
	Lease  string `json:"lease"`
	Before string `json:"before,omitempty"` // empty if the document is new
}

// openJournal undoes what an earlier run left, once the services answer.
func openJournal(ctx context.Context, core *admin.Client, file string) (*journal, error) {
	j := &journal{core: core, file: file}
	data, err := os.ReadFile(file)
	if errors.Is(err, os.ErrNotExist) {
		return j, nil
	} else if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, &j.changes); err != nil {
		return nil, fmt.Errorf("%s is damaged; delete it to keep the documents as an exam left them: %w", file, err)
	}
	for _, c := range slices.Clone(j.changes) {
		go j.undoPatiently(ctx, c.Lease)
	}
	return j, nil
}

func (j *journal) client(s admin.Service) *xcap.Client {
	root := j.core.Endpoints.CMS.Root
	if s == admin.GMS {
		root = j.core.Endpoints.GMS.Root
	}
	return &xcap.Client{Root: root, HTTPClient: j.core.HTTP}
}

// save is called with j.mu held.
func (j *journal) save() error {
	if len(j.changes) == 0 {
		return removeFile(j.file)
	}
	data, err := json.Marshal(j.changes)
	if err != nil {
		return err
	}
	return labdir.WriteFile(j.file, data, labdir.Private)
}

func removeFile(path string) error {
	if err := os.Remove(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

func (j *journal) put(ctx context.Context, lease string, d admin.LeasedDocument) error {
	if d.Service != admin.CMS && d.Service != admin.GMS {
		return badRequest("documents are at the cms or the gms, not at %.40q", d.Service)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	client := j.client(d.Service)
	c, unchanged := change{LeasedDocument: d, Lease: lease}, xcap.Precondition{IfNoneMatch: "*"}
	before, err := client.Get(ctx, d.Path, xcap.Precondition{})
	if err == nil {
		c.Before, unchanged = string(before.Body), xcap.Precondition{IfMatch: before.ETag}
	} else if xcap.StatusOf(err) != http.StatusNotFound {
		return refusalOf(err)
	}
	j.changes = append(j.changes, c)
	if err := j.save(); err != nil {
		return err
	}
	_, err = client.Put(ctx, d.Path, d.MediaType, []byte(d.Body), unchanged)
	if xcap.StatusOf(err)/100 == 4 {
		j.changes = j.changes[:len(j.changes)-1] // Nothing was written.
		return errors.Join(refusalOf(err), j.save())
	}
	return refusalOf(err)
}

// refusalOf passes a document server's refusal on to the administrator.
func refusalOf(err error) error {
	status := xcap.StatusOf(err)
	if status < http.StatusBadRequest {
		return err
	}
	return admin.Errorf(status, "%v", err)
}

// undo takes back a lease's changes, the last one first.
func (j *journal) undo(ctx context.Context, lease string) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	for i, c := range slices.Backward(slices.Clone(j.changes)) {
		if c.Lease != lease {
			continue
		}
		if err := j.restore(ctx, c); err != nil && xcap.StatusOf(err) != http.StatusNotFound {
			return refusalOf(fmt.Errorf("restoring %s: %w", c.Path, err))
		}
		j.changes = slices.Delete(j.changes, i, i+1)
		if err := j.save(); err != nil {
			return err
		}
	}
	return nil
}

func (j *journal) undoPatiently(ctx context.Context, lease string) {
	retry := backoff.Backoff{First: 50 * time.Millisecond, Max: time.Minute}
	for retry.Wait(ctx) {
		if j.undo(ctx, lease) == nil {
			return
		}
	}
}

// restore leaves alone a document that someone else has written since.
func (j *journal) restore(ctx context.Context, c change) error {
	client := j.client(c.Service)
	if c.Before == "" {
		_, err := client.Delete(ctx, c.Path, xcap.Precondition{})
		return err
	}
	now, err := client.Get(ctx, c.Path, xcap.Precondition{})
	if err != nil || string(now.Body) != c.Body {
		return err
	}
	_, err = client.Put(ctx, c.Path, c.MediaType, []byte(c.Before), xcap.Precondition{IfMatch: now.ETag})
	return err
}
