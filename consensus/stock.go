package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
)

const (
	// stockLife is how long an entry that does not commit is held, in times Config.Timeout.
	// Its gateway still has it, and forwards it instead.
	stockLife = 2 * maxCredit
	// maxClaims bounds the entries that one voter has claimed and this replica has yet to get.
	maxClaims = 2 * message.MaxHashes
	// maxSpentBytes bounds the committed entries that are kept for peers who missed them.
	maxSpentBytes = 16 << 20
)

// A stock holds the entries that gateways have spread, and who claims to hold each, until they commit.
type stock struct {
	lots map[chain.Hash]*lot
	// order is that of arrival.
	order []*lot
	// bytes counts what each source has here, and claims what each voter has only named.
	bytes, claims map[chain.ID]int
	total         int

	spent      map[chain.Hash][]byte
	spentOrder []chain.Hash
	spentBytes int
}

// A lot is one entry. It has no bytes while it has only been claimed.
type lot struct {
	chain.Entry
	source  chain.ID
	since   time.Duration
	holders bitmap.Set
	gone    bool
}

// lotCharge keeps a source's lots to some hundreds, since each costs every voter a word to the leader.
func lotCharge(e chain.Entry) int { return max(len(e.Bytes), 16<<10) }

func newStock() *stock {
	return &stock{lots: map[chain.Hash]*lot{}, bytes: map[chain.ID]int{}, claims: map[chain.ID]int{}, spent: map[chain.Hash][]byte{}}
}

func (s *stock) open(entry chain.Hash, source chain.ID, now time.Duration) *lot {
	l := &lot{Entry: chain.Entry{Hash: entry}, source: source, since: now}
	s.lots[entry], s.order = l, append(s.order, l)
	s.account(l, 1)
	return l
}

func (s *stock) account(l *lot, sign int) {
	if l.Bytes == nil {
		s.claims[l.source] += sign
	} else {
		s.bytes[l.source] += sign * lotCharge(l.Entry)
		s.total += sign * lotCharge(l.Entry)
	}
}

// put gives the entry's lot, or nil if it is held already or its source has no room.
func (s *stock) put(entry chain.Entry, source chain.ID, room int, now time.Duration) *lot {
	l := s.lots[entry.Hash]
	if l != nil && l.Bytes != nil || s.bytes[source]+lotCharge(entry) > room {
		return nil
	}
	if l == nil {
		l = s.open(entry.Hash, source, now)
	}
	s.account(l, -1)
	l.Entry, l.source, l.since = entry, source, now
	s.account(l, 1)
	return l
}

// claim notes a voter's word that it holds an entry. It gives nil if that voter has claimed too many.
func (s *stock) claim(entry chain.Hash, voter chain.ID, position int, now time.Duration) *lot {
	l := s.lots[entry]
	if l == nil {
		if s.claims[voter] >= maxClaims {
			return nil
		}
		l = s.open(entry, voter, now)
	}
	l.holders.Add(position)
	return l
}

// held gives the lots that have their bytes.
func (s *stock) held(yield func(*lot) bool) {
	for _, l := range s.order {
		if l.Bytes != nil && !yield(l) {
			return
		}
	}
}

// find gives an entry's bytes, if it waits here.
func (s *stock) find(entry chain.Hash) []byte {
	if l := s.lots[entry]; l != nil {
		return l.Bytes
	}
	return nil
}

// recall also finds what committed lately. That is only for peers: a leader that could name it
// again would have everyone store large blocks at no cost to itself.
func (s *stock) recall(entry chain.Hash) []byte {
	if bytes := s.find(entry); bytes != nil {
		return bytes
	}
	return s.spent[entry]
}

// settle drops the entries of committed blocks. Others may yet ask for those that were spread.
func (s *stock) settle(blocks []*chain.Block) {
	if len(s.lots) == 0 {
		return
	}
	for _, b := range blocks {
		for _, entry := range b.Entries {
			if l := s.lots[entry.Hash]; l != nil {
				if l.gone = true; l.Bytes != nil {
					s.keepSpent(l.Entry)
				}
			}
		}
	}
	s.drop(func(l *lot) bool { return l.gone })
}

func (s *stock) keepSpent(entry chain.Entry) {
	if s.spent[entry.Hash] == nil {
		s.spent[entry.Hash], s.spentOrder, s.spentBytes = entry.Bytes, append(s.spentOrder, entry.Hash), s.spentBytes+charge(entry)
	}
	for s.spentBytes > maxSpentBytes {
		oldest := s.spentOrder[0]
		s.spentOrder, s.spentBytes = s.spentOrder[1:], s.spentBytes-charge(chain.Entry{Bytes: s.spent[oldest]})
		delete(s.spent, oldest)
	}
}

func (s *stock) expire(before time.Duration) { s.drop(func(l *lot) bool { return l.since < before }) }

func (s *stock) drop(unwanted func(*lot) bool) {
	s.order = slices.DeleteFunc(s.order, func(l *lot) bool {
		if l.gone = unwanted(l); l.gone {
			s.account(l, -1)
			delete(s.lots, l.Hash)
		}
		return l.gone
	})
}

// enterEpoch forgets the claims, which name positions in the last validator set.
func (s *stock) enterEpoch() {
	s.drop(func(l *lot) bool { return l.Bytes == nil })
	for _, l := range s.order {
		l.holders = nil
	}
}
