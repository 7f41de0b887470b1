// Package leader is what the root of a view does: it cuts blocks, sends them down the tree in rounds,
// keeps enough rounds in flight to fill the links, and makes certificates of the votes.
package leader

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

const (
	// openBytes is the most that may be in flight for a round's votes to go to everyone. With more, the next round is soon to come anyway.
	openBytes = 32 << 10
	// lateRounds is by how many the late rounds must outnumber the prompt before the tree is given up. One pause spoils fewer.
	lateRounds = 8
)

// Hooks is what a Leader needs of the other parts.
type Hooks struct {
	Mempool interface {
		Proposable() int
		Take(size int, onItsWay func(chain.Hash) bool) []chain.Entry
		WidelyHeld(entry chain.Hash) bool
	}
	Pacemaker interface {
		NewViews() message.NewViewCertificate
		QuorumPresent() bool
	}
	// Follow has this replica take its own round like any other.
	Follow func(seq uint64, round message.Round)
}

// A Leader does nothing unless its replica is the root.
type Leader struct {
	*safety.Core
	hooks Hooks
	office
}

// An office is what a leader keeps for one view.
type office struct {
	pipeline pipeline
	shortcut shortcut
	// ready is set once the leader is sure to remember, after a restart, that it has led.
	ready, resigned bool

	// justify is nil until the first round. After that only this view's
	// certificates replace it: an earlier one that turns up may be off the branch.
	justify *chain.Certificate
	tip     chain.Ref
	// inherited gives the height of each entry in the uncommitted blocks that the view started from.
	inherited map[chain.Hash]uint64

	// sent holds the rounds that may still get a certificate, in order.
	sent []*sentRound
	// lastLadder is that of the last round, and shown the justify of the last wave of any kind.
	lastLadder chain.Ladder
	shown      *chain.Certificate
	// stalled holds back new blocks until a certificate comes.
	stalled bool
	// late is by how many the late rounds have outnumbered the prompt. At lateRounds the root uses a star, until starUntil.
	late      int
	starUntil time.Duration
	// waitingSince is when the wait for the next certificate began.
	waitingSince, cutAt, lastWave, lastHeartbeat time.Duration
}

type sentRound struct {
	seq uint64
	// ballot gets its checkpoint when the leader votes.
	ballot chain.Ballot
	load   int
	// overdue marks a round that no longer counts as in flight.
	overdue, resent, straight bool
	sample
}

// New gives a Leader that is in no view yet.
func New(core *safety.Core, hooks Hooks) *Leader { return &Leader{Core: core, hooks: hooks} }

// EnterView starts from the window that the last leader had found.
func (l *Leader) EnterView() {
	l.office = office{pipeline: newPipeline(l.Config, l.Contact().Pulse.Window), lastWave: env.Never, lastHeartbeat: env.Never}
}

// StepDown ends the leader's waves for this view.
func (l *Leader) StepDown() { l.resigned = true }

// ProposedTip is the tip of the last round, or the zero Ref.
func (l *Leader) ProposedTip() chain.Ref { return l.tip }

// Leading reports whether this replica may send waves now.
func (l *Leader) Leading() bool {
	return l.IsRoot() && !l.resigned && l.MaySign() && (l.View().Number == 1 || l.hooks.Pacemaker.NewViews() != nil)
}

// WantsStar reports whether rounds should skip the tree, which has been slow within the last term. Nobody
// can slow a star, and it costs only the root's link and processors, so it is used while those have room.
func (l *Leader) WantsStar() bool { return l.Now() < l.starUntil && !l.Timing().Saturated() }

// MayNumberWaves waits until a restart would not number them again, which the others would take for repeats.
func (l *Leader) MayNumberWaves() bool {
	if !l.Leading() {
		return false
	}
	v := l.View()
	l.Voter.BeginLeading(func() { l.ready = l.ready || l.In(v) })
	return l.ready
}

// Step fills the pipeline, and then announces any commit that no round has carried.
func (l *Leader) Step() {
	if !l.Leading() || l.justify == nil && !l.beginRounds() {
		return
	}
	for l.sendNextRound() {
	}
	if l.shown != l.justify && l.Decisions.Best() == l.justify {
		l.sendHeartbeat()
	}
}

func (l *Leader) inFlight() (rounds, bytes, load int) {
	for _, s := range l.sent {
		if !s.overdue {
			rounds, bytes, load = rounds+1, bytes+s.bytes, max(load, s.load)
		}
	}
	return rounds, bytes, min(load, maxLoad)
}

// beginRounds starts from the highest certificate, once there is work to do and its blocks are here.
func (l *Leader) beginRounds() bool {
	// An epoch's first view has no new-views to show that a quorum has got there, and waits for reports instead.
	if l.View().Number == 1 && (l.hooks.Mempool.Proposable() == 0 || !l.hooks.Pacemaker.QuorumPresent()) {
		return false
	}
	high := l.Voter.High()
	path, _, gap := l.Blocks.PathTo(high.Tip())
	if !l.MayNumberWaves() || gap != safety.NoGap {
		return false
	}
	l.justify, l.tip, l.inherited = high, high.Tip(), map[chain.Hash]uint64{}
	for _, n := range path {
		for _, entry := range n.Entries {
			l.inherited[entry.Hash] = n.Height
		}
	}
	for _, votes := range l.hooks.Pacemaker.NewViews() {
		l.View().Overlay.Entered(votes.Signers)
	}
	// An empty round goes first, to show the pipeline what a trip takes by itself.
	l.sendRound(nil, 0)
	return true
}

// sendNextRound proposes a block if it can, or else repeats the tip until that commits.
func (l *Leader) sendNextRound() bool {
	t, p, unsent := l.Timing(), &l.pipeline, l.hooks.Mempool.Proposable()
	rounds, bytes, _ := l.inFlight()
	p.leastBlock = min(max(l.View().Overlay.Transit(minBlockBytes).LeastBulk, minBlockBytes), p.window/2)
	stretch, blockBytes := p.limits(&t)
	full, gap := p.full(rounds, bytes, stretch, &t), p.gap(stretch, &t)
	if l.mayGoStraight(bytes, unsent) {
		stretch, gap = l.shortcut.pace(&t)
		full = rounds >= stretch && l.sent[len(l.sent)-stretch].straight
	}
	// Small rounds are spaced out, or they would bunch up and leave the pipeline idle for the rest of a trip.
	if full || rounds > 0 && (l.Now() < p.dueAt || unsent < blockBytes && l.Since(l.sent[len(l.sent)-1].at) < gap) {
		return false
	}
	if unsent > 0 && !l.stalled && !l.awaitsStripe(bytes, unsent, blockBytes) {
		if block := l.cutBlock(blockBytes); block != nil {
			l.cutAt = l.Now()
			l.sendRound(block, 0)
			return true
		}
	}
	// Once the ladder is the tip alone, all the way down, it stays the same. The validators may have got there unasked.
	next := l.Ballot(&message.Round{Tip: l.tip, Justify: l.justify})
	if slices.Equal(next.Ladder, l.lastLadder) || !next.Outranks(&l.justify.Ballot) {
		return false
	}
	l.sendRound(nil, 0)
	return true
}

// awaitsStripe holds back a small block, for a trip at most, while a large network has more in flight than the
// plain tree could carry. There it would cost the root's link as much as a stripe of ten times its size.
func (l *Leader) awaitsStripe(inFlight, unsent, blockBytes int) bool {
	t, least := l.Timing(), min(l.pipeline.leastBlock, blockBytes)
	busy := t.PeerBytes > 0 && t.TimeFor(inFlight, t.PeerBytes) > t.Trip() && inFlight >= least+openBytes
	return l.Epoch().Large() && busy && unsent < least && l.Since(l.cutAt) < t.Trip() && l.View().Overlay.Transit(least).Hops > 0
}

// mayGoStraight reports whether the load is light enough for the shortcut, with so many bytes in flight and to
// be sent. The view's first round takes the tree, which the shortcut must then beat.
func (l *Leader) mayGoStraight(inFlight, next int) bool {
	return l.Epoch().GoesStraight() && l.Timing().Wide() && l.View().Overlay.Tree().Shape().Depth() > 1 && l.Config.Stretch == 0 &&
		next < minBlockBytes && inFlight+next <= openBytes && l.pipeline.emptyTrip > 0 && !l.stalled && !l.shortcut.failed.Holds(l.Now())
}

func (l *Leader) cutBlock(size int) *chain.Block {
	// Half the limits leave room for replicas whose commit lags. A vote may have to wait for all that is beneath it to be executed.
	path, _, gap := l.Blocks.PathTo(l.tip)
	if gap != safety.NoGap || path.MayEndEpoch() || len(path) >= safety.MaxPathBlocks/2 || path.Bytes() >= safety.MaxPathBytes/2 || !path.UnexecutedWork().Fits() {
		return nil
	}
	entries := l.hooks.Mempool.Take(size, func(entry chain.Hash) bool { return l.inherited[entry] > l.Height() })
	if len(entries) == 0 {
		return nil
	}
	parentTime := l.Blocks.RootTime()
	if len(path) > 0 {
		parentTime = path[len(path)-1].Time
	}
	return chain.NewBlock(l.tip, max(parentTime, l.Wall().UnixMicro()), entries)
}

// encode names the entries that a quorum holds. It also gives the load: the cost of getting the
// bulk through the overlay, and the rest to those that lack it.
func (l *Leader) encode(block *chain.Block) (bulk []byte, outlined bool, load int) {
	if l.Epoch().Spreads() {
		if outline := block.Outline(l.hooks.Mempool.WidelyHeld); outline.Names() {
			bulk = outline.Encode()
			return bulk, true, l.View().Overlay.Cost(len(bulk)) + block.Size
		}
	}
	return block.Encode(), false, l.View().Overlay.Cost(block.Size)
}

// sendRound sends a block as the tip, or repeats the tip. It adds the block's load to that of any sent with it.
func (l *Leader) sendRound(block *chain.Block, loadWith int) (load int) {
	v, t, now, unsent := l.View(), l.Timing(), l.Now(), l.hooks.Mempool.Proposable()
	rounds, bytes, loadAhead := l.inFlight()
	sent, round := &sentRound{resent: l.stalled, sample: sample{at: now, ahead: bytes}}, message.Round{Justify: l.justify}
	var bulk []byte
	if block != nil {
		bulk, round.Outlined, load = l.encode(block)
		l.tip, sent.bytes, sent.backlog = block.Ref(), block.Size, unsent > 0
		l.Blocks.Offer(block)
	}
	sent.load = loadWith + load
	round.Tip, round.Load = l.tip, min(max(sent.load, loadAhead), maxLoad)
	round.Open = t.Direct() && l.Epoch().OpensVotes() && bytes+sent.bytes <= openBytes && !l.stalled
	if l.justify.View != v.Number {
		round.NewView = l.hooks.Pacemaker.NewViews()
	}
	if rounds == 0 {
		l.waitingSince = now
	}
	sent.ballot, sent.straight = l.Ballot(&round), l.mayGoStraight(bytes, len(bulk)+unsent) && (block == nil || len(block.Entries) <= message.MaxSketched)
	if sent.straight {
		sent.seq = v.Overlay.DisseminateStraight(round.Note(), bulk, func(w *waves.Wave) []byte { return sketchOf(w.Header(), block).Frame() })
	} else {
		sent.seq = v.Overlay.Disseminate(round.Note(), bulk)
		l.pipeline.pace(sent.bytes, now, &t, v.Overlay.Transit(sent.bytes))
	}
	l.sent = append(l.sent[max(len(l.sent)+1-safety.MaxPendingRounds, 0):], sent)
	l.lastLadder, l.shown, l.lastWave = sent.ballot.Ladder, l.justify, now
	l.NoteRound(&round, block != nil, sent.straight)
	l.hooks.Follow(sent.seq, round)
	return sent.load
}

func (l *Leader) find(seq uint64) *sentRound {
	if i := slices.IndexFunc(l.sent, func(s *sentRound) bool { return s.seq == seq }); i >= 0 {
		return l.sent[i]
	}
	return nil
}

// Voted takes this replica's own ballot for a round, which has the checkpoint.
func (l *Leader) Voted(seq uint64, ballot *chain.Ballot) {
	if sent := l.find(seq); sent != nil {
		sent.ballot = *ballot
	}
}

// Collected makes a certificate of a quorum's verified votes, unless a later round has one already.
func (l *Leader) Collected(seq uint64, votes multisig.Aggregate) {
	if sent := l.find(seq); sent != nil {
		c := &chain.Certificate{Ballot: sent.ballot, Signers: votes.Signers, Signature: votes.Signature}
		l.measure(sent)
		l.certified(c)
		l.Adopt(c)
	}
}

// Adopted takes a certificate of this view, which may not have been made from the tree's votes.
func (l *Leader) Adopted(c *chain.Certificate) {
	if l.justify == nil || c.View != l.View().Number || !l.Epoch().OpensVotes() || !c.Outranks(&l.justify.Ballot) || !l.Blocks.Extends(l.tip, c.Tip()) {
		return
	}
	if i := slices.IndexFunc(l.sent, func(s *sentRound) bool { return slices.Equal(s.ballot.Ladder, c.Ladder) }); i >= 0 && l.sent[i].bytes > 0 {
		l.measure(l.sent[i]) // A repeat may have had votes before it was sent.
	}
	l.certified(c)
}

func (l *Leader) measure(sent *sentRound) {
	if l.stalled || sent.overdue || sent.resent {
		return // The stall would pass for the time that a trip takes.
	}
	now, t, o := l.Now(), l.Timing(), l.View().Overlay
	// Across distance the bytes are allowed for, since a star would cost a thin link more than it saves.
	// Late stripes are first met with more parity.
	transit := o.Transit(sent.bytes)
	if took := now - sent.at; took > t.Late(1, 0) && (!l.Epoch().Large() || transit.Hops == 0 || transit.MostParity) && (!t.Wide() || took > t.Late(1, 0)+t.Carry(sent.load+sent.ahead)) {
		l.judgeTree(1)
	} else {
		l.judgeTree(-1)
	}
	if sent.straight {
		l.shortcut.observe(now-sent.at, l.pipeline.emptyTrip, now, &t)
		return
	}
	l.pipeline.observe(sent.sample, now, &t, o.Transit)
	if l.Epoch().Large() && l.pipeline.heldUp(sent.sample, now, &t, transit) {
		o.HeldUp()
	}
}

// judgeTree counts late rounds, by the measure by which the others judge this leader. It so mends its tree before they ask for another.
func (l *Leader) judgeTree(late int) {
	l.late = max(l.late+late, 0)
	if l.Timing().Saturated() || !l.Epoch().Shortcuts || l.WantsStar() {
		l.late = 0
	} else if l.late >= lateRounds {
		l.starUntil = l.Now() + l.Timing().Term()
	}
}

func (l *Leader) certified(c *chain.Certificate) {
	// Replicas do not vote for what they know to be certified, so a repeat of it would only stall.
	l.sent = slices.DeleteFunc(l.sent, func(s *sentRound) bool { return !s.ballot.Outranks(&c.Ballot) })
	l.waitingSince, l.stalled = l.Now(), false
	if c.Outranks(&l.justify.Ballot) {
		l.justify = c
	}
	if l.Decisions.AdvancedBy(c) {
		l.View().Overlay.Progressed()
	}
}

func (l *Leader) sendHeartbeat() {
	t, o := l.Timing(), l.View().Overlay
	rounds, _, load := l.inFlight()
	stretch, _ := l.pipeline.limits(&t)
	pulse, news := message.Pulse{Silent: o.Silent(), Load: load, Stretch: stretch, Window: l.pipeline.window}, l.shown != l.justify
	if news || rounds == 0 {
		pulse.High = l.Voter.High()
	}
	// The news of a commit goes as its round did. If no round is to follow, it goes straight
	// to everyone too, since an inner node could hold it back, and the root would never know.
	straight := news && (l.Contact().Straight || rounds == 0 && l.Epoch().Shortcuts)
	l.shown, l.lastWave, l.lastHeartbeat = l.justify, l.Now(), l.Now()
	l.NotePulse(pulse)
	o.Beat(pulse.Note(), uint64(max(0, l.Wall().UnixMilli())), straight)
}

// Tick sends heartbeats. If no certificate has come in time, it has the tree repaired and sends every block above
// justify again. Only the last of those rounds counts as in flight: whoever has voted for it refuses the others.
func (l *Leader) Tick() {
	if !l.Leading() {
		return
	}
	t, o := l.Timing(), l.View().Overlay
	if l.Since(l.lastWave) >= t.Heartbeat() || l.Since(l.lastHeartbeat) >= t.Base {
		l.sendHeartbeat()
	}
	rounds, _, load := l.inFlight()
	if rounds == 0 || l.Since(l.waitingSince) < t.Stall(load) || len(l.Epoch().Voters)-o.Silent().Count() < l.Epoch().Quorum {
		return
	}
	oldest := l.sent[slices.IndexFunc(l.sent, func(s *sentRound) bool { return !s.overdue })]
	o.Stalled(oldest.seq)
	if oldest.straight {
		l.shortcut.giveUp(l.Now(), &t)
	}
	// Three stalls in a row give up the tree, or the root would try its faulty leaves as inner nodes one by one.
	l.judgeTree(lateRounds/3 + 1)
	l.stalled, load = true, 0
	l.pipeline.backOff()
	path, _, _ := l.Blocks.PathTo(l.tip)
	blocks := slices.DeleteFunc(path.Blocks(), func(b *chain.Block) bool { return b.Height <= l.justify.Tip().Height })
	if len(blocks) == 0 {
		blocks = append(blocks, nil)
	}
	for _, block := range blocks {
		for _, s := range l.sent {
			s.overdue = true
		}
		load = l.sendRound(block, load)
	}
}
