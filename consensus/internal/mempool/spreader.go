package mempool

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
	// nearEntry is the least that is spread among near replicas, where messages cost more than bytes.
	nearEntry = 16 << 10
	// A queue to a peer has room while it holds under leastQueue bytes, or under queueTime at
	// its rate. That keeps the link busy from one tick to the next, and little more.
	leastQueue = 16 << 10
	queueTime  = 100 * time.Millisecond
)

// A spreader sends this replica's entries straight to every validator, so that payload crosses every uplink and
// not the leader's. When it has more than its share to send, it hands entries to relays.
type spreader struct {
	*Mempool
	// out holds what this replica sends, its own or relayed, in order, until it commits.
	out []*dispatch
}

type dispatch struct {
	*stored
	// relay is the position that was asked to pass it on, or −1.
	relay int
	// at is when it left, if sent is set.
	at   time.Duration
	sent bool
	// recalled is set once a relay has had it in vain.
	recalled bool
}

// lightBytes is how much a gateway may have the leader carry. Carrying saves a hop, but all gateways'
// entries then cross the leader's link once for each validator, and together they are held to 96 KiB.
func lightBytes(voters int) int { return max(96<<10/(voters*(voters-1)), 1<<10) }

// spread reports false if the entry had better go to the leader. With it, so many bytes are uncommitted.
func (s *spreader) spread(entry chain.Entry, uncommitted int) bool {
	e := s.Epoch()
	if !e.Spreads() {
		return false
	}
	if slices.ContainsFunc(s.out, func(d *dispatch) bool { return d.Hash == entry.Hash && !d.gone }) {
		return true // It was spread in an earlier view.
	}
	if uncommitted <= lightBytes(len(e.Voters)) || !s.Timing().Wide() && entry.Size() < nearEntry {
		return false
	}
	s.availability.take(e.Own, &message.Payload{Height: s.Height(), Entry: entry})
	if s.Find(entry.Hash).Bytes == nil {
		return false
	}
	s.out = append(s.out, &dispatch{stored: s.store.entries[entry.Hash], relay: -1})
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
		if d.source == s.Epoch().Own && !d.recalled && s.needsRelay(d, room) {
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
	if room && s.bytesOut(func(d *dispatch) bool { return !d.sent }) <= 2*storeCharge(next.Entry) {
		return false
	}
	return s.relays.overShare(s.bytesOut(func(d *dispatch) bool { return d.sent && d.source == s.Epoch().Own }))
}

func roomy(link contract.Link) bool {
	return link.Up && link.Queued < max(leastQueue, int(link.Rate*queueTime.Seconds()))
}

// hasRoom waits only for a quorum's queues, so a slow peer holds nobody back.
func (s *spreader) hasRoom() bool {
	e, up, ready := s.Epoch(), 0, 0
	for position, voter := range e.Voters {
		switch link := s.Link(voter.ID); {
		case position == e.Self || roomy(link):
			up, ready = up+1, ready+1
		case link.Up:
			up++
		}
	}
	return ready >= min(e.Quorum, up)
}

func (s *spreader) frame(d *dispatch) []byte {
	return (&message.Payload{Height: s.Height(), Relay: d.relay >= 0, Entry: d.Entry}).Frame()
}

// dispatch leaves out the peers that cannot keep up, as long as a quorum remains. One whose queue is R + T/2 old
// would have fetched the entry before it came, and two copies would put them further behind.
func (s *spreader) dispatch(d *dispatch) {
	d.sent, d.at = true, s.Now()
	e, frame := s.Epoch(), s.frame(d)
	if d.relay >= 0 {
		s.SendFrame(e.ID(d.relay), lanes.Forward, frame)
		return
	}
	var peers, laggards []chain.ID
	for position, peer := range e.Others {
		switch link := s.Link(peer); {
		case peer == d.source || !link.Up:
		case peer != s.View().Leader && (s.hooks.Behind(position) || link.Backlog > s.Timing().RoundTrip+s.Config.Timeout/2):
			laggards = append(laggards, peer)
		default:
			peers = append(peers, peer)
		}
	}
	if len(peers)+d.holders.Union(bitmap.Of(max(e.Self, 0))).Count() < e.Quorum {
		peers = append(peers, laggards...)
	}
	for _, peer := range peers {
		s.SendFrame(peer, lanes.Forward, frame)
	}
}

func (s *spreader) bytesOut(counts func(*dispatch) bool) (bytes int) {
	for _, d := range s.out {
		if counts(d) {
			bytes += storeCharge(d.Entry)
		}
	}
	return bytes
}

// onPayload relays within a window, of which no gateway gets more than half.
func (s *spreader) onPayload(from chain.ID, m *message.Payload) {
	e, kept := s.Epoch(), s.availability.take(from, m)
	if kept != nil && m.Relay && e.Votes() && e.Spreads() &&
		s.bytesOut(func(d *dispatch) bool { return d.source != e.Own }) < s.window() &&
		s.bytesOut(func(d *dispatch) bool { return d.source == from }) < s.window()/2 {
		s.out = append(s.out, &dispatch{stored: kept, relay: -1})
	}
}

func (s *spreader) peerUp(peer chain.ID) {
	position, votes := s.Epoch().Position(peer)
	for _, d := range s.out {
		if votes && d.sent && d.source != peer && (d.relay < 0 || d.relay == position) {
			s.SendFrame(peer, lanes.Forward, s.frame(d))
		}
	}
}

// settle forgets what has just committed.
func (s *spreader) settle() {
	for _, d := range s.out {
		if d.gone && d.sent && d.source == s.Epoch().Own {
			s.relays.committed(d)
		}
	}
	s.out = slices.DeleteFunc(s.out, func(d *dispatch) bool { return d.gone })
}

// tick queues again what a relay has held up, and keeps what waits for a thin link from expiring unsent.
func (s *spreader) tick() {
	for _, d := range s.out {
		if !d.sent && s.Since(d.since) > storeLife/2*s.Config.Timeout {
			d.since = s.Now()
		}
		if d.relay >= 0 && s.relays.recall(d) {
			d.sent, d.recalled = false, true
		}
	}
	s.out = slices.DeleteFunc(s.out, func(d *dispatch) bool { return d.gone && d.relay < 0 })
}
