package mempool

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
)

const (
	// storeLife is how long an entry that does not commit is held, in T: four terms. Its gateway still has it, and forwards it instead.
	storeLife = 120
	// maxClaims bounds the entries that one validator has claimed and this replica has yet to get: two full messages.
	maxClaims = 2 * message.MaxHashes
	// maxSpentBytes bounds the committed entries that are kept for peers who missed them: the windows of four gateways.
	maxSpentBytes = 16 << 20
	// leastStoreCharge keeps a source's entries to some hundreds, since each costs every validator a word to the leader.
	leastStoreCharge = 16 << 10
)

// An entryStore holds the entries that gateways have spread, and who claims to hold each, until they commit.
type entryStore struct {
	entries map[chain.Hash]*stored
	// order is that of arrival.
	order []*stored
	// bytes counts what each source has here, and claims what each validator has only named.
	bytes, claims map[chain.ID]int

	spent      map[chain.Hash]chain.Entry
	spentOrder []chain.Entry
	spentBytes int
}

// A stored entry has no bytes while it has only been claimed.
type stored struct {
	chain.Entry
	source  chain.ID
	since   time.Duration
	holders bitmap.Set
	// announced is set once the leader has been told of it, and gone once it has committed or expired.
	announced, gone bool
}

func storeCharge(e chain.Entry) int { return max(e.Size(), leastStoreCharge) }

func newEntryStore() *entryStore {
	return &entryStore{entries: map[chain.Hash]*stored{}, bytes: map[chain.ID]int{}, claims: map[chain.ID]int{}, spent: map[chain.Hash]chain.Entry{}}
}

func (s *entryStore) open(entry chain.Hash, source chain.ID, now time.Duration) *stored {
	if s.entries[entry] == nil {
		e := &stored{Entry: chain.Entry{Hash: entry}, source: source, since: now}
		s.entries[entry], s.order = e, append(s.order, e)
		s.account(e, 1)
	}
	return s.entries[entry]
}

func (s *entryStore) account(e *stored, sign int) {
	if e.Bytes == nil {
		s.claims[e.source] += sign
	} else {
		s.bytes[e.source] += sign * storeCharge(e.Entry)
	}
}

// put gives nil if the entry is held already, or its source has no room.
func (s *entryStore) put(entry chain.Entry, source chain.ID, room int, now time.Duration) *stored {
	if held := s.entries[entry.Hash]; held != nil && held.Bytes != nil || s.bytes[source]+storeCharge(entry) > room {
		return nil
	}
	e := s.open(entry.Hash, source, now)
	s.account(e, -1)
	e.Entry, e.source, e.since = entry, source, now
	s.account(e, 1)
	return e
}

// claim notes a validator's word that it holds an entry. It gives nil if that one has claimed too many.
func (s *entryStore) claim(entry chain.Hash, voter chain.ID, position int, now time.Duration) *stored {
	if s.entries[entry] == nil && s.claims[voter] >= maxClaims {
		return nil
	}
	e := s.open(entry, voter, now)
	e.holders.Add(position)
	return e
}

// settle drops the entries of committed blocks. Others may yet ask for those that were spread.
func (s *entryStore) settle(blocks []*chain.Block) {
	for _, b := range blocks {
		for _, entry := range b.Entries {
			if e := s.entries[entry.Hash]; e != nil {
				e.gone = true
				s.keepSpent(e.Entry)
			}
		}
	}
	s.drop(func(e *stored) bool { return e.gone })
}

func (s *entryStore) keepSpent(entry chain.Entry) {
	if entry.Bytes != nil && s.spent[entry.Hash].Bytes == nil {
		s.spent[entry.Hash], s.spentOrder, s.spentBytes = entry, append(s.spentOrder, entry), s.spentBytes+charge(entry)
	}
	for s.spentBytes > maxSpentBytes {
		s.spentBytes -= charge(s.spentOrder[0])
		delete(s.spent, s.spentOrder[0].Hash)
		s.spentOrder[0], s.spentOrder = chain.Entry{}, s.spentOrder[1:]
	}
}

func (s *entryStore) drop(unwanted func(*stored) bool) {
	s.order = slices.DeleteFunc(s.order, func(e *stored) bool {
		e.gone = unwanted(e)
		if e.gone {
			s.account(e, -1)
			delete(s.entries, e.Hash)
		}
		return e.gone
	})
}

func (s *entryStore) forgetClaims() {
	s.drop(func(e *stored) bool { return e.Bytes == nil })
	for _, e := range s.order {
		e.holders = nil
	}
}
