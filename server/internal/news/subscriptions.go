package news

import (
	"slices"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/ledger/effects"
)

// maxPrefixBytes bounds the look-ups for each changed key. A longer prefix is cut, and so may be woken for its neighbours.
const maxPrefixBytes = 128

// A Subscription is woken when a key under one of its prefixes changes.
type Subscription struct {
	hub      *Hub
	prefixes []string
	// accounts is set if it is also woken when any account changes.
	accounts  bool
	woken     chan struct{}
	quietFrom atomic.Uint64
}

type set map[*Subscription]struct{}

// A topic is the subscriptions to one prefix.
type topic struct {
	set
	// height is that of the last block that woke them.
	height uint64
}

type subscriptions struct {
	all      set
	byPrefix map[string]*topic
	// topics counts the prefixes of each length, and lengths lists, in order, those that have any.
	topics  [maxPrefixBytes + 1]int
	lengths []int
}

// Subscribe starts woken, since its caller cannot know what has just been committed. The caller must Close it.
func (h *Hub) Subscribe(prefixes []string, accounts bool) *Subscription {
	s := &Subscription{hub: h, accounts: accounts, woken: make(chan struct{}, 1)}
	for _, prefix := range prefixes {
		s.prefixes = append(s.prefixes, prefix[:min(len(prefix), maxPrefixBytes)])
	}
	slices.Sort(s.prefixes)
	s.prefixes = slices.Compact(s.prefixes)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.all[s] = struct{}{}
	for _, prefix := range s.prefixes {
		if h.byPrefix[prefix] == nil {
			h.byPrefix[prefix] = &topic{set: set{}}
			h.count(len(prefix), 1)
		}
		h.byPrefix[prefix].set[s] = struct{}{}
	}
	s.changedBy(&h.head)
	return s
}

// Close ends the subscription.
func (s *Subscription) Close() {
	h := s.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.all, s)
	for _, prefix := range s.prefixes {
		if delete(h.byPrefix[prefix].set, s); len(h.byPrefix[prefix].set) == 0 {
			delete(h.byPrefix, prefix)
			h.count(len(prefix), -1)
		}
	}
}

// Woken gives a value once something has happened since it last gave one.
func (s *Subscription) Woken() <-chan struct{} { return s.woken }

// IsQuietFrom reports whether no key under the prefixes has changed from a version up to the Hub's Head.
func (s *Subscription) IsQuietFrom(version uint64) bool { return version >= s.quietFrom.Load() }

func (s *Subscription) changedBy(b *effects.Summary) {
	s.quietFrom.Store(b.LastVersion() + 1)
	s.wake()
}

func (s *Subscription) wake() {
	select {
	case s.woken <- struct{}{}:
	default:
	}
}

func (all *subscriptions) count(length, topics int) {
	all.topics[length] += topics
	if at, listed := slices.BinarySearch(all.lengths, length); !listed {
		all.lengths = slices.Insert(all.lengths, at, length)
	} else if all.topics[length] == 0 {
		all.lengths = slices.Delete(all.lengths, at, at+1)
	}
}

func (all *subscriptions) announce(x *effects.Executed, snapshot bool) {
	if snapshot || x.AccountsChanged {
		for s := range all.all {
			if snapshot {
				s.changedBy(&x.Summary)
			} else if s.accounts {
				s.wake()
			}
		}
	}
	for i := range x.Changes {
		key := x.Changes[i].Key
		for _, length := range all.lengths {
			if length > len(key) {
				break
			}
			if t := all.byPrefix[key[:length]]; t != nil && t.height != x.Header.Height {
				t.height = x.Header.Height
				for s := range t.set {
					s.changedBy(&x.Summary)
				}
			}
		}
	}
}
