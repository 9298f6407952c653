package labdir

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

// Lock creates dir if need be, and keeps any other lab, init or restore out of
// it until the result is closed.
func Lock(dir string) (io.Closer, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(dir, ".lock"))
	locked, err := lock.TryLock()
	if err == nil && !locked {
		err = fmt.Errorf("a lab is already running in %s; stop it first, or use another folder with --dir", dir)
	}
	return lock, err
}
