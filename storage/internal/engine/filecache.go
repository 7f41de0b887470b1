package engine

import (
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/files/descriptors"
)

// openTables is shared by every engine of the process, as the limit on open files is.
// Left to itself, Pebble would keep a thousand open for each.
var openTables = new(sharedFileCache)

// A sharedFileCache lasts while it has users, since it runs goroutines.
type sharedFileCache struct {
	mu    sync.Mutex
	cache *pebble.FileCache
	users int
}

func (s *sharedFileCache) acquire() *pebble.FileCache {
	const shards = 4
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.users++; s.users == 1 {
		s.cache = pebble.NewFileCache(shards, descriptors.Tables())
	}
	return s.cache
}

func (s *sharedFileCache) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.users--; s.users == 0 {
		s.cache.Unref()
	}
}
