package consensus

import (
	"math/bits"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A supply takes in the entries that gateways spread, and tells the leader which it holds. At the
// leader it offers one for a block once a quorum holds it, so a gateway that withholds stalls only itself.
type supply struct {
	*seat
	stock   *stock
	pool    *pool
	blocks  *blockTree
	timing  *timing
	answers *answers
	// arrived hears of each entry that comes.
	arrived func(from chain.ID, entry chain.Entry)

	// offers is what the leader of an epoch that spreads takes its blocks from.
	offers *pool
	// untold holds what the leader has yet to hear of, and stale what it will hear of by degrees.
	untold          []chain.Hash
	stale           []*lot
	toldAt, sweptAt time.Duration
}

// room is what one source may have in the stock: its own window, as much again that it
// relays, and an entry over each.
func (s *supply) room() int { return 2 * (s.pool.window + chain.MaxEntryBytes) }

// take reports whether the entry is new here, and was kept.
func (s *supply) take(from chain.ID, m *message.Payload) bool {
	// A peer may be the first to see an epoch that spreads, so only the size is asked.
	if len(s.epoch.Voters) > maxSpreading || s.pool.committedAbove(m.Height, m.Entry.Hash) {
		return false
	}
	s.arrived(from, m.Entry)
	l := s.stock.put(m.Entry, from, s.room(), s.now())
	if l == nil {
		return false
	}
	if position, votes := s.epoch.Position(from); votes {
		s.stock.claim(l.Hash, from, position, s.now())
	}
	s.announce(l)
	return true
}

func (s *supply) announce(l *lot) {
	if s.isRoot() {
		s.consider(l)
	} else if s.epoch.self >= 0 && s.epoch.spreads() {
		s.untold = append(s.untold, l.Hash)
	}
}

// announceRecent is for a leader that is new, or has reconnected. What is older is most likely
// junk, unless the last leader starved its gateway.
func (s *supply) announceRecent() {
	const recent = 10 // times Config.Timeout
	s.stale = nil
	for l := range s.stock.held {
		if s.isRoot() || s.now()-l.since < recent*s.config.Timeout {
			s.announce(l)
		} else {
			s.stale = append(s.stale, l)
		}
	}
}

// announceStale takes a few from each source, so that junk neither fills the leader's link nor holds up the rest.
func (s *supply) announceStale() {
	const fromEach = 64
	told := map[chain.ID]int{}
	s.stale = slices.DeleteFunc(s.stale, func(l *lot) bool {
		if l.gone || told[l.source] == fromEach {
			return l.gone
		}
		told[l.source]++
		s.announce(l)
		return true
	})
}

func (s *supply) enterView() {
	s.offers.restart(false)
	s.untold = nil
	s.announceRecent()
}

func (s *supply) leaderReconnected() { s.announceRecent() }

// tell joins what comes within an eighth of a round trip.
func (s *supply) tell() {
	if len(s.untold) == 0 || s.now()-s.toldAt < min(s.timing.minRoundTrip/8, 10*time.Millisecond) {
		return
	}
	for hashes := range slices.Chunk(s.untold, message.MaxHashes) {
		s.send(s.view.leader, &message.Have{Epoch: s.epoch.Epoch, Height: s.blocks.root.Height, Entries: hashes})
	}
	s.untold, s.toldAt = nil, s.now()
}

// onHave is for any replica, since the sender may have entered this one's view before it.
func (s *supply) onHave(from chain.ID, m *message.Have) {
	position, votes := s.epoch.Position(from)
	if !votes || m.Epoch != s.epoch.Epoch || !s.epoch.spreads() {
		return
	}
	for _, entry := range m.Entries {
		if s.pool.committedAbove(m.Height, entry) {
			continue
		}
		if l := s.stock.claim(entry, from, position, s.now()); l != nil && s.isRoot() {
			s.consider(l)
		}
	}
}

func (s *supply) consider(l *lot) {
	if s.epoch.spreads() && s.widelyHeld(l.Hash) {
		s.offer(l.source, l.Entry)
	}
}

// widelyHeld reports whether a round may name the entry. At least f+1 correct voters can then supply it.
func (s *supply) widelyHeld(entry chain.Hash) bool {
	l := s.stock.lots[entry]
	if l == nil || l.Bytes == nil {
		return false
	}
	holders := l.holders.Count()
	if !l.holders.Has(s.epoch.self) {
		holders++
	}
	return holders >= s.epoch.quorum
}

// offer lets the leader put an entry in a block. Its round carries one that is not widely held.
func (s *supply) offer(source chain.ID, entry chain.Entry) {
	if s.offers.entries[entry.Hash] == nil {
		s.offers.add(s.offers.queueOf(source), entry, s.now())
	}
}

func (s *supply) committed(blocks []*chain.Block) {
	s.stock.settle(blocks)
	if !s.offers.empty() {
		s.offers.dropCommitted(blocks, 0)
	}
}

func (s *supply) tick() {
	if now := s.now(); now-s.sweptAt >= s.config.Timeout {
		s.sweptAt = now
		s.stock.expire(now - stockLife*s.config.Timeout)
		s.announceStale()
		// A word may be lost. It is repeated at ages that double, since some lots never commit.
		for l := range s.stock.held {
			if age := uint((now - l.since) / s.config.Timeout); bits.OnesCount(age) == 1 {
				s.announce(l)
			}
		}
	}
}

// onFetchEntries gives one answer at a time. An empty one lets the peer try another at once.
func (s *supply) onFetchEntries(from chain.ID, m *message.FetchEntries) {
	if !s.answers.may(from) {
		return
	}
	answer, size := new(message.Entries), 0
	for _, hash := range m.Entries {
		if bytes := s.stock.recall(hash); bytes != nil && size < s.timing.answerBytes() {
			answer.Entries, size = append(answer.Entries, chain.Entry{Bytes: bytes, Hash: hash}), size+len(bytes)
		}
	}
	s.answers.give(from, answer.Frame())
}
