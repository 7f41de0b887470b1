package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

const (
	// maxSpreading is the most voters among whom entries are spread. With more, each gateway's
	// entries are too small to pay for a copy and an answer for every voter, and blocks are striped.
	maxSpreading = 32
	// nearEntry is the least that is spread among near replicas, where messages cost more than bytes.
	nearEntry = 16 << 10
	// A queue to a peer has room while it holds under leastQueue bytes, or under queueTime at its rate.
	leastQueue = 16 << 10
	queueTime  = 100 * time.Millisecond
	// A straggler is waited for until its queue is stragglerWait old, in times Config.Timeout,
	// and for one part in stragglerShare of the time.
	stragglerWait  = 2
	stragglerShare = 4
)

// A spreader sends this replica's entries straight to every voter, so that payload crosses every uplink and
// not the leader's. When it has more than its share to send, it hands entries to relays.
type spreader struct {
	*seat
	stock  *stock
	pool   *pool
	blocks *blockTree
	timing *timing
	supply interface {
		take(from chain.ID, m *message.Payload) bool
	}
	surveyor interface{ behind(position int) bool }
	relays   *relays

	// out holds what this replica sends, its own or relayed, in order, until it commits.
	out []*dispatch
	// held is the time lately spent waiting for stragglers alone, as of heldAt. It leaks away.
	held, heldAt time.Duration
	holding      bool
}

type dispatch struct {
	*lot
	// relay is the position that was asked to pass it on, or −1.
	relay int
	// at is when it left, if sent is set.
	at   time.Duration
	sent bool
	// recalled is set once a relay has had it in vain.
	recalled bool
}

func (s *spreader) enterEpoch() {
	s.out = nil
	s.relays.enterEpoch()
}

// lightBytes is how much a gateway may have the leader carry. Carrying saves a
// hop, but all gateways' entries then cross the leader's link once for each voter.
func lightBytes(voters int) int { return max(96<<10/(voters*(voters-1)), 1<<10) }

// spread reports false if the entry had better go to the leader. With it, so many bytes are uncommitted.
func (s *spreader) spread(entry chain.Entry, uncommitted int) bool {
	if !s.epoch.spreads() {
		return false
	}
	if l := s.stock.lots[entry.Hash]; l != nil && slices.ContainsFunc(s.out, func(d *dispatch) bool { return d.lot == l }) {
		return true // in an earlier view
	}
	if uncommitted <= lightBytes(len(s.epoch.Voters)) || !s.timing.wide() && len(entry.Bytes) < nearEntry {
		return false
	}
	s.supply.take(s.epoch.own, s.payload(entry, false))
	l := s.stock.lots[entry.Hash]
	if l == nil || l.Bytes == nil {
		return false
	}
	s.out = append(s.out, &dispatch{lot: l, relay: -1})
	return true
}

// pump sends what waits, in step to all peers. If each link ran at its own pace, an entry would reach them
// seconds apart, and they would fetch what is on its way. The near ones would also crowd out the far.
func (s *spreader) pump() {
	for _, d := range s.out {
		if d.sent || d.gone {
			continue
		}
		room := s.hasRoom()
		if d.source == s.epoch.own && !d.recalled && s.needsRelay(d, room) {
			s.relays.hand(d)
		}
		if d.relay < 0 && !room {
			return
		}
		s.dispatch(d)
	}
}

// needsRelay reports whether entries wait here, and less at the others.
func (s *spreader) needsRelay(next *dispatch, room bool) bool {
	if room && s.bytesOut(func(d *dispatch) bool { return !d.sent }) <= 2*lotCharge(next.Entry) {
		return false
	}
	return s.relays.overShare(s.bytesOut(func(d *dispatch) bool { return d.sent && d.source == s.epoch.own }))
}

func roomy(link contract.Link) bool {
	return link.Queued < max(leastQueue, int(link.Rate*queueTime.Seconds()))
}

// hasRoom waits for a quorum's queues, and within bounds for the rest. So a peer that
// is a little slower is kept along, and one that is much slower holds nobody back.
func (s *spreader) hasRoom() bool {
	e, now := s.epoch, s.now()
	up, ready, straggler := 0, 0, false
	for position, voter := range e.Voters {
		switch link := s.host.Link(voter.ID); {
		case position == e.self || link.Up && roomy(link):
			up, ready = up+1, ready+1
		case link.Up:
			up++
			straggler = straggler || link.Backlog < stragglerWait*s.config.Timeout && !s.surveyor.behind(position)
		}
	}
	if s.holding {
		s.held += now - s.heldAt
	}
	s.held, s.heldAt = max(0, s.held-(now-s.heldAt)/stragglerShare), now
	quorum := ready >= min(e.quorum, up)
	s.holding = quorum && straggler && s.held < s.config.Timeout
	return quorum && !s.holding
}

func (s *spreader) payload(entry chain.Entry, relay bool) *message.Payload {
	return &message.Payload{Height: s.blocks.root.Height, Relay: relay, Entry: entry}
}

// dispatch leaves out the peers that cannot keep up, as long as a quorum remains. They would have fetched
// the entry before it came, and two copies would put them further behind.
func (s *spreader) dispatch(d *dispatch) {
	d.sent, d.at = true, s.now()
	frame := s.payload(d.Entry, d.relay >= 0).Frame()
	if d.relay >= 0 {
		s.host.Send(s.epoch.id(d.relay), lanes.Forward, frame)
		return
	}
	var peers, laggards []chain.ID
	for position, voter := range s.epoch.Voters {
		switch link := s.host.Link(voter.ID); {
		case position == s.epoch.self || voter.ID == d.source || !link.Up:
		case voter.ID != s.view.leader && (s.surveyor.behind(position) || link.Backlog > s.timing.late()):
			laggards = append(laggards, voter.ID)
		default:
			peers = append(peers, voter.ID)
		}
	}
	if len(peers)+d.holders.Union(bitmap.Of(max(s.epoch.self, 0))).Count() < s.epoch.quorum {
		peers = append(peers, laggards...)
	}
	for _, peer := range peers {
		s.host.Send(peer, lanes.Forward, frame)
	}
}

func (s *spreader) bytesOut(counts func(*dispatch) bool) (bytes int) {
	for _, d := range s.out {
		if counts(d) {
			bytes += lotCharge(d.Entry)
		}
	}
	return bytes
}

// onPayload relays within a window, of which no gateway gets more than half.
func (s *spreader) onPayload(from chain.ID, m *message.Payload) {
	if !s.supply.take(from, m) || !m.Relay || s.epoch.self < 0 || !s.epoch.spreads() {
		return
	}
	if s.bytesOut(func(d *dispatch) bool { return d.source != s.epoch.own }) < s.pool.window &&
		s.bytesOut(func(d *dispatch) bool { return d.source == from }) < s.pool.window/2 {
		s.out = append(s.out, &dispatch{lot: s.stock.lots[m.Entry.Hash], relay: -1})
	}
}

// peerUp sends again what the old connection may have lost.
func (s *spreader) peerUp(peer chain.ID) {
	position, votes := s.epoch.Position(peer)
	for _, d := range s.out {
		if votes && d.sent && d.source != peer && (d.relay < 0 || d.relay == position) {
			s.host.Send(peer, lanes.Forward, s.payload(d.Entry, d.relay >= 0).Frame())
		}
	}
}

func (s *spreader) committed() {
	for _, d := range s.out {
		if d.gone && d.sent && d.source == s.epoch.own {
			s.relays.committed(d)
		}
	}
	s.out = slices.DeleteFunc(s.out, func(d *dispatch) bool { return d.gone })
}

// tick queues again what a relay has held up, and keeps what waits for a thin link from expiring unsent.
func (s *spreader) tick() {
	for _, d := range s.out {
		if !d.sent && s.now()-d.since > stockLife/2*s.config.Timeout {
			d.since = s.now()
		}
		if d.relay >= 0 && s.relays.recall(d) {
			d.sent, d.recalled = false, true
		}
	}
	s.out = slices.DeleteFunc(s.out, func(d *dispatch) bool { return d.gone && d.relay < 0 })
}
