package mempool

import (
	"math/bits"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// announcedAtOnce is how many of one source's entries are announced again in T: a whole window of those that are worth spreading.
const announcedAtOnce = 256

// availability takes in the entries that gateways spread, and tells the leader which it holds. At the
// leader it offers one for a block once a quorum holds it, so a gateway that withholds stalls only itself.
type availability struct {
	*Mempool
	// untold holds what the leader has yet to hear of.
	untold          []chain.Hash
	toldAt, sweptAt time.Duration
}

// take gives the entry as it is stored, or nil if it is not new here or has no room.
func (a *availability) take(from chain.ID, m *message.Payload) *stored {
	// A peer may be the first to see an epoch that spreads, so only the size is asked.
	// Bodies must not be relayed to a peer that may be unable to read them.
	if len(a.Epoch().Voters) > env.MaxSpreading || m.Entry.Bodies != nil && !a.Epoch().Protocol.HasSeals() || a.recent.above(m.Height, m.Entry.Hash) {
		return nil
	}
	a.hooks.Arrived(from, m.Entry)
	e := a.store.put(m.Entry, from, a.room(), a.Now())
	if e == nil {
		return nil
	}
	if position, votes := a.Epoch().Position(from); votes {
		e.holders.Add(position)
	}
	a.announce(e)
	return e
}

func (a *availability) announce(e *stored) {
	e.announced = true
	switch {
	case e.Bytes == nil || !a.Epoch().Votes() || !a.Epoch().Spreads():
	case !a.IsRoot():
		a.untold = append(a.untold, e.Hash)
	case a.WidelyHeld(e.Hash):
		a.offer(e.source, e.Entry)
	}
}

// announceAll is for a leader that is new, or has reconnected.
func (a *availability) announceAll() {
	a.untold = nil
	for _, e := range a.store.order {
		e.announced = false
	}
	a.announceSome()
}

// announceSome takes the oldest of each source, so that one source's junk neither fills the leader's link nor holds up the rest.
func (a *availability) announceSome() {
	counts := map[chain.ID]int{}
	for _, e := range a.store.order {
		if !e.announced && (counts[e.source] < announcedAtOnce || a.IsRoot()) {
			counts[e.source]++
			a.announce(e)
		}
	}
}

// tell joins what comes within an eighth of a round trip, or 10 ms, into one message.
func (a *availability) tell() {
	if len(a.untold) == 0 || a.Since(a.toldAt) < min(a.Timing().MinRoundTrip/8, 10*time.Millisecond) {
		return
	}
	for hashes := range slices.Chunk(a.untold, message.MaxHashes) {
		a.Send(a.View().Leader, &message.Have{Epoch: a.Epoch().Epoch, Height: a.Height(), Entries: hashes})
	}
	a.untold, a.toldAt = nil, a.Now()
}

// onHave is for any replica, since the sender may have entered this one's view before it.
func (a *availability) onHave(from chain.ID, m *message.Have) {
	position, votes := a.Epoch().Position(from)
	if !votes || m.Epoch != a.Epoch().Epoch || !a.Epoch().Spreads() {
		return
	}
	for _, entry := range m.Entries {
		if a.recent.above(m.Height, entry) {
			continue
		}
		if e := a.store.claim(entry, from, position, a.Now()); e != nil && a.IsRoot() {
			a.announce(e)
		}
	}
}

// tick repeats a word that may have been lost. It does so at ages that double, since some entries never commit.
func (a *availability) tick() {
	now, t := a.Now(), a.Config.Timeout
	if now-a.sweptAt < t {
		return
	}
	a.sweptAt = now
	a.store.drop(func(e *stored) bool { return now-e.since > storeLife*t })
	for _, e := range a.store.order {
		e.announced = e.announced && bits.OnesCount(uint((now-e.since)/t)) != 1
	}
	a.announceSome()
}
