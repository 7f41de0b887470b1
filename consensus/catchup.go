package consensus

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	// spansAhead is how many spans may wait for the Ledger, so that fetching and executing overlap.
	spansAhead = 2
	// restTimeouts is how long a peer that failed to answer is asked only as a last resort.
	restTimeouts = 10
)

var errBadSpan = errors.New("its blocks are not the committed chain")

// catchUp fetches committed blocks in spans, each with its own certificate, from
// one peer after another. So no peer is trusted, and none bears all the load.
type catchUp struct {
	*seat
	blocks    *blockTree
	decisions *decisions
	timing    *timing
	peers     epochChecker
	committer interface{ busy() bool }
	verifier  interface {
		verify(from chain.ID, c *chain.Certificate, then func(*chain.Certificate))
	}
	fetcher interface {
		lacking() (block chain.Ref, attempts int)
		missingTooLong() bool
	}
	scouts *scouts

	// spans are verified, and in order.
	spans []*message.Span
	// gainedAt is when the last of them came.
	gainedAt time.Duration
	// hints holds the peers that claim to be ahead, until they admit that they are not. For
	// a newcomer whose genesis validators have all left, they are the only way forward.
	hints []chain.ID
	// asked holds the height that each peer was asked for, and resting when each last failed.
	asked   map[chain.ID]request
	resting map[chain.ID]time.Duration
	// source is the peer that was asked last, at askedAt.
	source    chain.ID
	askedAt   time.Duration
	givenUp   bool
	turn      int
	verifying bool
	// paces holds how long the last answers took, from up to f+1 different peers.
	paces []pace
	// yields holds what each peer's last full span brought for its time.
	yields map[chain.ID]yield
}

type yield struct {
	bytesPerSecond float64
	at             time.Duration
}

type request struct {
	from  uint64
	at    time.Duration
	waits bool
}

type pace struct {
	peer chain.ID
	took time.Duration
}

// firstWait doubles with each answer that is overdue beyond the f that may never come: the link here is the likelier cause.
func (c *catchUp) firstWait() time.Duration {
	overdue := 0
	for _, r := range c.asked {
		if !r.waits {
			overdue++
		}
	}
	return (2*c.timing.trip() + c.timing.carry(spanBytes)/4) << min(max(overdue-chain.Faults(len(c.epoch.Voters)), 0), 3)
}

// slowAnswer is how long a full answer may take by the quickest of the last ones, so that on a thin link no
// copy is asked for while the first is on its way. Of f+1 sources one is correct, so the others cannot stretch it.
func (c *catchUp) slowAnswer() time.Duration {
	if len(c.paces) == 0 {
		return 0
	}
	longest := maxCarry * c.config.Timeout
	if len(c.paces) > chain.Faults(len(c.epoch.Voters)) {
		longest *= maxCarry
	}
	return min(2*slices.MinFunc(c.paces, func(a, b pace) int { return cmp.Compare(a.took, b.took) }).took, longest)
}

func (c *catchUp) notePace(peer chain.ID, took time.Duration) {
	c.paces = append(slices.DeleteFunc(c.paces, func(p pace) bool { return p.peer == peer }), pace{peer, took})
	c.paces = c.paces[max(0, len(c.paces)-1-chain.Faults(len(c.epoch.Voters))):]
}

func (c *catchUp) noteYield(peer chain.ID, blocks []*chain.Block, took time.Duration) {
	c.yields[peer] = yield{float64(sizeOf(blocks)) / max(took, c.config.Timeout/4).Seconds(), c.now()}
}

// quickest leaves out those that have lately yielded under half of the best.
// A peer would otherwise slow each of its turns by staying just inside the wait.
func (c *catchUp) quickest(peers []chain.ID) []chain.ID {
	maps.DeleteFunc(c.yields, func(_ chain.ID, y yield) bool { return c.now()-y.at >= c.rest() })
	best := 0.0
	for _, peer := range peers {
		best = max(best, c.yields[peer].bytesPerSecond)
	}
	return slices.DeleteFunc(peers, func(peer chain.ID) bool {
		y, known := c.yields[peer]
		return known && y.bytesPerSecond < best/2
	})
}

func (c *catchUp) rest() time.Duration { return restTimeouts * max(c.config.Timeout, c.slowAnswer()) }

// awaitsSpan reports whether an answer is on its way.
func (c *catchUp) awaitsSpan() bool {
	_, unanswered := c.asked[c.source]
	return unanswered && !c.givenUp
}

// underWay is also true between one span and the next.
func (c *catchUp) underWay() bool {
	return c.awaitsSpan() || c.scouts.underWay() || c.now()-c.gainedAt < restTimeouts*c.config.Timeout
}

func (c *catchUp) enterEpoch() {
	c.spans, c.verifying = nil, false
	c.scouts.enterEpoch()
}

// holdsSpans reports whether fetched blocks wait for the Ledger.
func (c *catchUp) holdsSpans() bool { return len(c.spans) > 0 }

// hinted reports whether some peer claims to be ahead.
func (c *catchUp) hinted() bool { return len(c.hints) > 0 }

func (c *catchUp) hint(peer chain.ID) {
	if !slices.Contains(c.hints, peer) {
		c.hints = append(c.hints, peer)
	}
}

// needsSpan reports whether committed blocks are known to be lacking.
func (c *catchUp) needsSpan(from uint64) bool {
	decided := c.decisions.rank().Height
	missing, attempts := c.fetcher.lacking()
	stuck := len(c.decisions.pending) > 0 && !c.committer.busy() && missing.Height == 0
	return from <= decided && (stuck || c.decisions.farBehind() || c.fetcher.missingTooLong() && (attempts > 1 || len(c.spans) > 0)) ||
		attempts > 3
}

// takeLegs queues what the scouts have brought, and gives the first height that is still lacking.
func (c *catchUp) takeLegs() uint64 {
	for from := c.blocks.root.Height + 1; ; {
		if len(c.spans) > 0 {
			from = max(from, c.spans[len(c.spans)-1].Certificate.LastRung().Height+1)
		}
		span := c.scouts.take(from)
		if span == nil || len(c.spans) >= spansAhead {
			return from
		}
		c.spans, c.gainedAt = append(c.spans, span), c.now()
	}
}

// scout reports whether the scouts are at work, in place of single spans.
func (c *catchUp) scout(from uint64, needed bool) bool {
	for _, peer := range c.scouts.expire(max(c.firstWait(), c.slowAnswer())) {
		c.resting[peer] = c.now()
	}
	if (needed || c.scouts.underWay()) && !c.awaitsSpan() && !c.verifying && !c.diskFull {
		var peers []chain.ID
		for position, voter := range c.epoch.Voters {
			if _, asked := c.asked[voter.ID]; !asked && position != c.epoch.self && c.host.Link(voter.ID).Up && !c.rests(voter.ID) && !c.scouts.awaits(voter.ID) {
				peers = append(peers, voter.ID)
			}
		}
		c.scouts.dispatch(from, peers)
	}
	return c.scouts.reaches(from)
}

func (c *catchUp) rests(peer chain.ID) bool {
	at, failed := c.resting[peer]
	return failed && c.now()-at < c.rest()
}

func (c *catchUp) requestSpan() {
	now, from := c.now(), c.takeLegs()
	// An observer has no place in the tree, so it always has a request waiting.
	observing, needed := c.epoch.self < 0, c.needsSpan(from)
	if c.scout(from, needed) || !observing && !needed && len(c.hints) == 0 || c.verifying || len(c.spans) >= spansAhead || c.diskFull {
		return
	}
	if c.awaitsSpan() {
		if now-c.askedAt < max(c.firstWait(), c.slowAnswer()) {
			return
		}
		if needed || !observing {
			c.resting[c.source] = now
		}
		c.givenUp = true
	}
	source, ok := c.spanSource(needed || observing)
	if !ok {
		return
	}
	waits := observing && !needed && !slices.Contains(c.hints, source)
	if last, unanswered := c.asked[source]; !unanswered || last.waits || waits {
		c.asked[source] = request{from, now, waits}
	} else {
		c.asked[source] = request{from, last.at, false} // The next answer may be to the earlier request.
	}
	c.source, c.askedAt, c.givenUp = source, now, false
	c.send(source, &message.FetchSpan{From: from, Wait: waits})
}

// spanSource takes the peers in turn: those that claim to be ahead and, if there is
// more than a claim to go on, the voters. One that has failed lately comes last, and slowly.
func (c *catchUp) spanSource(anyVoter bool) (chain.ID, bool) {
	e, now := c.epoch, c.now()
	c.hints = slices.DeleteFunc(c.hints, func(peer chain.ID) bool { return !c.host.Link(peer).Up })
	peers := slices.Clone(c.hints)
	for position, voter := range e.Voters {
		if anyVoter && position != e.self && c.host.Link(voter.ID).Up && !slices.Contains(c.hints, voter.ID) {
			peers = append(peers, voter.ID)
		}
	}
	peers = slices.DeleteFunc(peers, c.scouts.awaits)
	fresh := slices.DeleteFunc(slices.Clone(peers), c.rests)
	if len(fresh) > 0 || !anyVoter || now-c.askedAt < c.timing.trip() {
		peers = c.quickest(fresh)
	}
	if len(peers) == 0 {
		return 0, false
	}
	c.turn++
	slices.Sort(peers)
	return peers[(e.self+1+c.turn)%len(peers)], true
}

func (c *catchUp) onSpan(from chain.ID, m *message.Span) {
	if c.scouts.awaits(from) {
		c.scouts.onSpan(from, m, func(good bool) {
			if !good {
				c.resting[from] = c.now()
			}
			c.requestSpan()
		})
		return
	}
	request, asked := c.asked[from]
	if !asked {
		return
	}
	delete(c.asked, from)
	wanted := request.from
	if len(m.Chain) > 0 && m.Height > m.Certificate.LastRung().Height && !request.waits {
		c.notePace(from, c.now()-request.at) // It is a full span.
		c.noteYield(from, m.Chain, c.now()-request.at)
	}
	switch {
	case len(m.Chain) == 0:
		if m.Height >= wanted {
			c.resting[from] = c.now()
			c.host.Notify(report.BlocksPruned{Peer: from})
		} else {
			c.hints = slices.DeleteFunc(c.hints, func(peer chain.ID) bool { return peer == from })
		}
	case m.Certificate.Epoch != c.epoch.Epoch:
		c.peers.sameEpoch(from, m.Certificate.Epoch)
	case m.Chain[0].Height != wanted:
		// It may answer an earlier request, so it proves no fault.
		c.resting[from] = c.now()
	case !commits(m.Certificate.Ladder, c.config.Phases):
		c.resting[from] = c.now()
		c.misbehaved(from, errBadSpan)
	case !c.verifying && len(c.spans) < spansAhead:
		c.verifying = true
		c.verifier.verify(from, m.Certificate, func(valid *chain.Certificate) { c.queueSpan(from, m, valid) })
	}
}

func (c *catchUp) queueSpan(from chain.ID, m *message.Span, valid *chain.Certificate) {
	if c.verifying = false; valid == nil {
		c.resting[from] = c.now()
		return
	}
	delete(c.resting, from)
	c.spans, c.gainedAt = append(c.spans, &message.Span{Chain: m.Chain, Certificate: valid}), c.now()
	if m.Height > valid.LastRung().Height {
		c.scouts.sawSpan(m.Chain)
	}
	// What is known to be decided needs no hint, and may be coming with the rounds.
	if last := valid.LastRung().Height; m.Height > last && (!c.epoch.spreads() || last >= c.decisions.rank().Height) {
		c.hint(from)
	}
	c.requestSpan()
}

// nextSpan gives what is left of the first span that the commit has not passed.
func (c *catchUp) nextSpan() ([]*chain.Block, *chain.Certificate) {
	root := c.blocks.root
	for len(c.spans) > 0 {
		span := c.spans[0]
		if i := slices.IndexFunc(span.Chain, func(b *chain.Block) bool { return b.ParentRef() == root }); i >= 0 {
			return span.Chain[i:], span.Certificate
		}
		c.spans = slices.Delete(c.spans, 0, 1)
	}
	return nil, nil
}
