package store

import (
	"slices"
	"strings"
	"sync"
)

// A feed hands changed keys to watchers, one call at a time.
type feed struct {
	mu       sync.Mutex
	watchers []*watcher
}

type watcher struct {
	prefix string
	fn     func(keys []string)
}

func (f *feed) Watch(prefix string, fn func(keys []string)) (stop func()) {
	w := &watcher{prefix, fn}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.watchers = append(f.watchers, w)
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.watchers = slices.DeleteFunc(f.watchers, func(other *watcher) bool { return other == w })
	}
}

// publish reports keys, or with nil that changes were missed.
func (f *feed) publish(keys []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, w := range f.watchers {
		var matching []string
		for _, key := range keys {
			if strings.HasPrefix(key, w.prefix) {
				matching = append(matching, key)
			}
		}
		if keys == nil || matching != nil {
			w.fn(matching)
		}
	}
}
