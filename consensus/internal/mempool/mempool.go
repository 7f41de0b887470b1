// Package mempool gets entries from their gateways to a block. A gateway forwards an entry to the leader,
// or spreads it to every validator, who each tell the leader that they hold it. The leader takes its
// blocks from fair queues, one for each source. No replica passes on what another has forwarded.
package mempool

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

// ErrOverloaded means that too much is waiting here already. Nothing was accepted.
var ErrOverloaded = errors.New("too many transactions are pending")

// Hooks is what a Mempool needs of the other parts.
type Hooks struct {
	// Arrived hears of each entry that is spread to this replica.
	Arrived func(from chain.ID, entry chain.Entry)
	// Behind reports whether a validator says that it is far behind.
	Behind func(position int) bool
}

// A Mempool holds the entries that wait for a commit.
type Mempool struct {
	*safety.Core
	hooks Hooks
	// pool holds this replica's own entries, and those that were forwarded to it. store holds those that
	// were spread. Where entries are spread, the leader takes from offers, which is filled from both.
	pool, offers *pool
	store        *entryStore
	recent       recentEntries

	forwarder    forwarder
	spreader     spreader
	relays       relays
	availability availability
	previews     previews
}

// New gives an empty Mempool.
func New(core *safety.Core, hooks Hooks) *Mempool {
	m := &Mempool{Core: core, hooks: hooks, pool: newPool(core.Weigh), offers: newPool(core.Weigh), store: newEntryStore()}
	m.forwarder = forwarder{Mempool: m, carried: map[chain.ID]env.Budget{}}
	m.availability, m.recent = availability{Mempool: m}, recentEntries{heights: map[chain.Hash]uint64{}}
	return m
}

// window is how much of its own a replica may have out.
func (m *Mempool) window() int { return limits.Window(len(m.Epoch().Voters)) }

// room is what one source may have here: two windows, and an entry over each.
func (m *Mempool) room() int { return 2 * (m.window() + chain.MaxEntryBytes) }

// EnterEpoch forgets whatever names a position among the last validators.
func (m *Mempool) EnterEpoch() {
	m.store.forgetClaims()
	// The new protocol may allow what the last did not.
	m.pool.refused, m.offers.refused = map[chain.Hash]bool{}, map[chain.Hash]bool{}
	m.spreader = spreader{Mempool: m}
	m.relays = relays{Mempool: m, records: slices.Repeat([]relayRecord{{window: 2 * leastHanded}}, len(m.Epoch().Voters))}
	m.previews = previews{Mempool: m, held: map[chain.ID][]chain.Entry{}, marked: map[message.Mark]chain.Entry{}}
}

// EnterView has every entry sent again. Only the new leader keeps those of others.
func (m *Mempool) EnterView() {
	m.pool.restart(m.IsRoot())
	m.offers.restart(false)
	m.forwarder.enterView()
	m.availability.announceAll()
}

// Submit takes an entry of this replica's own, and reports whether it is new here.
func (m *Mempool) Submit(entry chain.Entry) (added bool, _ error) {
	if size := entry.Size(); size == 0 || size > chain.MaxEntryBytes {
		return false, fmt.Errorf("an entry of %d bytes is not within the limit of %d", size, chain.MaxEntryBytes)
	}
	own := m.pool.own
	if held := m.pool.find(own, entry.Hash); held != nil {
		m.pool.renew(held)
		return false, nil
	}
	// A standing queue adds delay and no throughput, so it is refused long before it is full.
	standing := own.first() != nil && own.bytes >= m.window() && m.Since(own.first().addedAt) > m.Config.Timeout
	if standing || own.bytes > 0 && own.bytes+charge(entry) > m.Config.MaxPendingBytes {
		return false, ErrOverloaded
	}
	if !m.pool.add(own, entry, m.Now()) {
		return false, errors.New("the entry is more work than a block may hold")
	}
	// The leader must have it first, and everyone else before the round.
	m.forwarder.forward()
	m.previews.show(entry)
	return true, nil
}

// Receive handles a message, if it is one of this package's.
func (m *Mempool) Receive(from chain.ID, received message.Message) {
	switch received := received.(type) {
	case *message.Forward:
		m.forwarder.onForward(from, received)
	case *message.Payload:
		m.spreader.onPayload(from, received)
	case *message.Have:
		m.availability.onHave(from, received)
	case *message.Preview:
		m.previews.keep(from, received.Entry)
	}
}

// Step sends as much as the windows and the links allow.
func (m *Mempool) Step() {
	m.forwarder.forward()
	m.spreader.pump()
	m.availability.tell()
}

// Tick applies the timers.
func (m *Mempool) Tick() {
	m.forwarder.tick()
	m.spreader.tick()
	m.availability.tick()
}

// PeerUp sends again what the old connection may have lost.
func (m *Mempool) PeerUp(peer chain.ID) {
	m.spreader.peerUp(peer)
	if peer == m.View().Leader {
		m.forwarder.forwardAgain()
		m.availability.announceAll()
	}
}

// Submissions counts the entries that have been submitted here.
func (m *Mempool) Submissions() uint64 { return m.pool.serial }

// Committed drops the entries of committed blocks, given the count of Submissions when the commit began.
// It gives when each of this replica's own among them was submitted.
func (m *Mempool) Committed(blocks []*chain.Block, submissions uint64) (submittedAt []time.Duration) {
	m.recent.add(blocks)
	m.store.settle(blocks)
	m.offers.settle(blocks, 0)
	m.spreader.settle()
	return m.pool.settle(blocks, submissions)
}

// Oldest gives when the oldest entry of this replica's own was submitted, if any waits.
func (m *Mempool) Oldest() (submittedAt time.Duration, waits bool) {
	if len(m.pool.own.entries) == 0 {
		return 0, false
	}
	return m.pool.own.entries[0].addedAt, true
}

// OwnBytes counts the entries of this replica's own that wait.
func (m *Mempool) OwnBytes() int { return m.pool.own.bytes }

// proposable is where the leader's blocks come from.
func (m *Mempool) proposable() *pool {
	if m.Epoch().Spreads() {
		return m.offers
	}
	return m.pool
}

// Proposable counts the bytes that wait for the leader to put them in a block.
func (m *Mempool) Proposable() int { return m.proposable().unsentBytes() }

// Take gives the leader the entries of a block of about size bytes, less those that are on their way already.
func (m *Mempool) Take(size int, onItsWay func(chain.Hash) bool) []chain.Entry {
	return m.proposable().take(size, onItsWay)
}

// Proposed notes the entries of a round, which the leader need not be sent again. A round that
// is repeated after its commit says nothing of an entry that has been submitted again since.
func (m *Mempool) Proposed(height uint64, entries []chain.Entry) {
	for _, entry := range entries {
		if e := m.pool.find(m.pool.own, entry.Hash); e != nil && height > m.Height() {
			e.namedAt = height
		}
	}
}

// Find gives an entry that was spread, or only its hash if it does not wait here.
func (m *Mempool) Find(entry chain.Hash) chain.Entry {
	if s := m.store.entries[entry]; s != nil {
		return s.Entry
	}
	return chain.Entry{Hash: entry}
}

// FindForPeer also finds what has committed lately. A leader that could name
// that again would have everyone store large blocks at no cost to itself.
func (m *Mempool) FindForPeer(entry chain.Hash) chain.Entry {
	if e := m.Find(entry); e.Bytes != nil {
		return e
	}
	return m.store.spent[entry]
}

// WidelyHeld reports whether a round may name an entry. At least f+1 correct validators can then supply it.
func (m *Mempool) WidelyHeld(entry chain.Hash) bool {
	s := m.store.entries[entry]
	if s == nil || s.Bytes == nil {
		return false
	}
	// This replica holds it too, whether or not it has said so.
	e, holders := m.Epoch(), s.holders.Count()
	return holders >= e.Quorum || holders+1 == e.Quorum && !s.holders.Has(e.Self)
}

// offer lets the leader put an entry in a block. Its round carries one that is not widely held.
func (m *Mempool) offer(source chain.ID, entry chain.Entry) {
	if q := m.offers.queueOf(source); m.offers.find(q, entry.Hash) == nil {
		m.offers.add(q, entry, m.Now())
	}
}
