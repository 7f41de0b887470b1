package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A leader cuts blocks, sends them down the tree in rounds, and makes certificates of the votes.
type leader struct {
	*seat
	voter     *voter
	blocks    *blockTree
	decisions *decisions
	timing    *timing
	contact   *contact
	// pooled is where entries come from, or offers in an epoch that spreads.
	pooled, offers entrySource
	supply         interface{ widelyHeld(entry chain.Hash) bool }
	follower       interface {
		queueOwn(seq uint64, round message.Round)
	}
	newViews interface {
		certificate() message.NewViewCertificate
	}
	reports interface{ present() int }
	// adopt is given each certificate that it makes.
	adopt func(*chain.Certificate)

	// term is nil unless this replica is the root.
	*term
}

type entrySource interface {
	empty() bool
	unsentBytes() int
	take(size int, onItsWay func(chain.Hash) bool) []chain.Entry
}

// openBytes is the most that may be in flight for a round's votes to go to everyone. With more,
// the next round is soon to come anyway.
const openBytes = 32 << 10

// A term is what a leader keeps for one view.
type term struct {
	pool     entrySource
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
	// rest is how long the last round keeps the next waiting, where rounds go straight to everyone.
	// They so take at most half of the leader's link, and what it must carry gathers into blocks that are striped.
	rest time.Duration
	// stalled holds back new blocks until a certificate comes.
	stalled bool
	// waitingSince is when the wait for the next certificate began.
	waitingSince, cutAt, lastWave, lastHeartbeat time.Duration
}

type sentRound struct {
	seq uint64
	// ballot gets its checkpoint when the leader votes.
	ballot chain.Ballot
	load   int
	// overdue marks a round that no longer counts as in flight.
	overdue          bool
	resent, straight bool
	sample
}

func (l *leader) enterView() {
	if l.term = nil; l.isRoot() {
		l.term = &term{pool: l.pooled, pipeline: newPipeline(l.config, l.contact.pulse.Window), lastWave: never, lastHeartbeat: never}
		if l.epoch.spreads() {
			l.pool = l.offers
		}
	}
}

// stepDown ends the leader's waves for this view.
func (l *leader) stepDown() { l.resigned = true }

// proposedTip is the tip of the last round, if this replica is the root.
func (l *leader) proposedTip() (chain.Ref, bool) {
	if l.term == nil {
		return chain.Ref{}, false
	}
	return l.tip, true
}

func (l *leader) voted(seq uint64, ballot *chain.Ballot) {
	if l.term == nil {
		return
	}
	if i := slices.IndexFunc(l.sent, func(s *sentRound) bool { return s.seq == seq }); i >= 0 {
		l.sent[i].ballot = *ballot
	}
}

func (l *term) inFlight() (rounds, bytes, load int) {
	for _, s := range l.sent {
		if !s.overdue {
			rounds, bytes, load = rounds+1, bytes+s.bytes, max(load, s.load)
		}
	}
	return rounds, bytes, load
}

// leading reports whether this replica may send waves now.
func (l *leader) leading() bool {
	return l.term != nil && !l.resigned && l.maySign() && (l.view.number == 1 || l.newViews.certificate() != nil)
}

// mayNumberWaves waits until a restart would not number them again, which the others would take for repeats.
func (l *leader) mayNumberWaves() bool {
	if !l.leading() {
		return false
	}
	term := l.term
	l.voter.beginLeading(func() { term.ready = true })
	return l.ready
}

// lead fills the pipeline, and then announces any commit that no round has carried.
func (l *leader) lead() {
	if !l.leading() || l.justify == nil && !l.beginRounds() {
		return
	}
	for l.sendNextRound() {
	}
	if l.shown != l.justify && l.decisions.best == l.justify {
		l.sendHeartbeat()
	}
}

// beginRounds starts from the highest certificate, once there is work to do and its blocks are here.
func (l *leader) beginRounds() bool {
	v, high := l.view, l.voter.high
	// An epoch's first view has no new-views to show that a quorum has got there, and waits for reports instead.
	if v.number == 1 && (l.pool.empty() || l.reports.present()+1 < l.epoch.quorum) {
		return false
	}
	path, _, gap := l.blocks.pathTo(high.Tip())
	if !l.mayNumberWaves() || gap != noGap {
		return false
	}
	l.justify, l.tip, l.inherited = high, high.Tip(), map[chain.Hash]uint64{}
	for _, n := range path {
		for _, entry := range n.Entries {
			l.inherited[entry.Hash] = n.Height
		}
	}
	for _, votes := range l.newViews.certificate() {
		v.overlay.Entered(votes.Signers)
	}
	// An empty round goes first, to show the pipeline what a trip takes by itself.
	l.sendRound(nil, 0)
	return true
}

// sendNextRound proposes a block if it can, or else repeats the tip until that commits.
func (l *leader) sendNextRound() bool {
	rounds, bytes, _ := l.inFlight()
	l.pipeline.leastBlock = min(max(l.view.overlay.Transit(minBlockBytes).LeastBulk, minBlockBytes), l.pipeline.window/2)
	stretch, blockBytes := l.pipeline.limits(l.timing)
	full, gap := l.pipeline.full(rounds, bytes, stretch, l.timing), max(l.pipeline.gap(stretch, l.timing), l.rest)
	unsent := l.pool.unsentBytes()
	if l.mayGoStraight(bytes, unsent) {
		stretch, gap = l.shortcut.pace(l.timing)
		full = rounds >= stretch && l.sent[len(l.sent)-stretch].straight
	}
	// Small rounds are spaced out, or they would bunch up and leave the pipeline idle for the rest of a trip.
	if full || rounds > 0 && (l.now() < l.pipeline.dueAt || unsent < blockBytes && l.now()-l.sent[len(l.sent)-1].at < gap) {
		return false
	}
	if !l.awaitsStripe(bytes, unsent, blockBytes) {
		if block := l.cutBlock(blockBytes); block != nil {
			l.cutAt = l.now()
			l.sendRound(block, 0)
			return true
		}
	}
	// Once the ladder is the tip alone, all the way down, it stays the same. The voters may have got there unasked.
	next := chain.Ballot{Epoch: l.epoch.Epoch, View: l.view.number, Ladder: ladderOf(l.view.number, &message.Round{Tip: l.tip, Justify: l.justify}, l.config.Phases)}
	if slices.Equal(next.Ladder, l.lastLadder) || !next.Outranks(&l.justify.Ballot) {
		return false
	}
	l.sendRound(nil, 0)
	return true
}

// awaitsStripe holds back a small block while a large network has more in flight than the plain
// tree could carry. There it would cost the root's link as much as a stripe of ten times its size.
func (l *leader) awaitsStripe(inFlight, unsent, blockBytes int) bool {
	t, least := l.timing, min(l.pipeline.leastBlock, blockBytes)
	busy := t.peerBytes > 0 && t.timeFor(inFlight, t.peerBytes) > t.trip() && inFlight >= least+openBytes
	return l.epoch.large() && busy && unsent < least && l.now()-l.cutAt < t.trip() && l.view.overlay.Transit(least).Hops > 0
}

// mayGoStraight reports whether the load is light enough for the shortcut, with so many bytes in flight and to
// be sent. The view's first round takes the tree, which the shortcut must then beat.
func (l *leader) mayGoStraight(inFlight, next int) bool {
	return l.epoch.goesStraight() && l.timing.wide() && l.view.overlay.Tree().Shape().Depth() > 1 && l.config.Stretch == 0 &&
		next < minBlockBytes && inFlight+next <= openBytes && l.pipeline.emptyTrip > 0 && !l.stalled && !l.shortcut.failed.Holds(l.now())
}

func (l *leader) cutBlock(size int) *chain.Block {
	if l.stalled || l.pool.unsentBytes() == 0 {
		return nil
	}
	// Half the limits leave room for replicas whose commit lags.
	path, _, gap := l.blocks.pathTo(l.tip)
	if gap != noGap || path.mayEndEpoch() || len(path) >= maxPathBlocks/2 || path.bytes() >= maxPathBytes/2 {
		return nil
	}
	// A vote may have to wait for all that is beneath it to be executed.
	if !path.unexecuted().Fits() {
		return nil
	}
	entries := l.pool.take(size, func(entry chain.Hash) bool { return l.inherited[entry] > l.blocks.root.Height })
	if len(entries) == 0 {
		return nil
	}
	parentTime := l.blocks.rootTime
	if len(path) > 0 {
		parentTime = path[len(path)-1].Time
	}
	return chain.NewBlock(l.tip, max(parentTime, l.host.Wall().UnixMicro()), entries)
}

// encode names the entries that a quorum holds. It also gives the load: the cost of getting the
// bulk through the overlay, and the rest to those that lack it.
func (l *leader) encode(block *chain.Block) (bulk []byte, outlined bool, load int) {
	if l.epoch.spreads() {
		if outline := block.Outline(l.supply.widelyHeld); outline.Names() {
			bulk = outline.Encode()
			return bulk, true, l.view.overlay.Cost(len(bulk)) + block.Size
		}
	}
	return block.Encode(), false, l.view.overlay.Cost(block.Size)
}

// sendRound sends a block as the tip, or repeats the tip. It adds the block's load to that of any sent with it.
func (l *leader) sendRound(block *chain.Block, loadWith int) (load int) {
	v, now := l.view, l.now()
	rounds, bytes, loadAhead := l.inFlight()
	sent := &sentRound{resent: l.stalled, sample: sample{at: now, ahead: bytes}}
	round := message.Round{Justify: l.justify}
	var bulk []byte
	if block != nil {
		bulk, round.Outlined, load = l.encode(block)
		l.tip = block.Ref()
		l.blocks.offer(block)
		sent.bytes, sent.backlog = block.Size, l.pool.unsentBytes() > 0
	}
	if sent.load, l.rest = loadWith+load, 0; l.timing.direct() {
		l.rest = min(2*l.timing.carry(v.overlay.Cost(len(bulk))), l.timing.trip())
	}
	round.Tip, round.Load = l.tip, min(max(sent.load, loadAhead), maxCarry*slowLinkBytes)
	round.Open = l.timing.direct() && l.epoch.opensVotes() && bytes+sent.bytes <= openBytes && !l.stalled
	if l.justify.View != v.number {
		round.NewView = l.newViews.certificate()
	}
	sent.ballot = chain.Ballot{Epoch: l.epoch.Epoch, View: v.number, Ladder: ladderOf(v.number, &round, l.config.Phases)}
	if rounds == 0 {
		l.waitingSince = now
	}
	sent.straight = l.mayGoStraight(bytes, len(bulk)+l.pool.unsentBytes()) && (block == nil || len(block.Entries) <= message.MaxSketched)
	if sent.straight {
		sent.seq = v.overlay.DisseminateStraight(round.Note(), bulk, func(w *waves.Wave) []byte { return sketchOf(w.Header(), block).Frame() })
	} else {
		sent.seq = v.overlay.Disseminate(round.Note(), bulk)
		l.pipeline.pace(sent.bytes, now, l.timing, v.overlay.Transit(sent.bytes))
	}
	if l.sent = append(l.sent, sent); len(l.sent) > maxPendingRounds {
		l.sent = slices.Delete(l.sent, 0, 1)
	}
	l.lastLadder, l.shown, l.lastWave = sent.ballot.Ladder, l.justify, now
	l.contact.noteRound(&round, block != nil, sent.straight)
	l.follower.queueOwn(sent.seq, round)
	return sent.load
}

// certify makes a certificate of a quorum's verified votes, unless a later round has one already.
func (l *leader) certify(seq uint64, votes multisig.Aggregate) {
	if i := slices.IndexFunc(l.sent, func(s *sentRound) bool { return s.seq == seq }); i >= 0 {
		c := &chain.Certificate{Ballot: l.sent[i].ballot, Signers: votes.Signers, Signature: votes.Signature}
		l.measure(l.sent[i])
		l.certified(c)
		l.adopt(c)
	}
}

// learn takes a certificate of this view that was not made from the tree's votes.
func (l *leader) learn(c *chain.Certificate) {
	if l.term == nil || l.justify == nil || !l.epoch.opensVotes() || !c.Outranks(&l.justify.Ballot) || !l.blocks.extends(l.tip, c.Tip()) {
		return
	}
	if i := slices.IndexFunc(l.sent, func(s *sentRound) bool { return slices.Equal(s.ballot.Ladder, c.Ladder) }); i >= 0 && l.sent[i].bytes > 0 {
		l.measure(l.sent[i]) // A repeat may have had votes before it was sent.
	}
	l.certified(c)
}

func (l *leader) measure(sent *sentRound) {
	switch now := l.now(); {
	case l.stalled || sent.overdue || sent.resent:
		// The stall would pass for the time that a trip takes.
	case sent.straight:
		l.shortcut.observe(now-sent.at, l.pipeline.emptyTrip, now, l.timing)
	default:
		o := l.view.overlay
		if l.pipeline.observe(sent.sample, now, l.timing, o.Transit); l.epoch.large() && l.pipeline.heldUp(sent.sample, now, l.timing, o.Transit(sent.bytes)) {
			o.HeldUp()
		}
	}
}

func (l *leader) certified(c *chain.Certificate) {
	// Replicas do not vote for what they know to be certified, so a repeat of it would only stall.
	l.sent = slices.DeleteFunc(l.sent, func(s *sentRound) bool { return !s.ballot.Outranks(&c.Ballot) })
	l.waitingSince, l.stalled = l.now(), false
	if c.Outranks(&l.justify.Ballot) {
		l.justify = c
	}
	if l.decisions.advancedBy(c) {
		l.view.overlay.Progressed()
	}
}

func (l *leader) sendHeartbeat() {
	v, now := l.view, l.now()
	rounds, _, load := l.inFlight()
	stretch, _ := l.pipeline.limits(l.timing)
	pulse := message.Pulse{Silent: v.overlay.Silent(), Load: min(load, maxCarry*slowLinkBytes), Stretch: stretch, Window: l.pipeline.window}
	if l.shown != l.justify || rounds == 0 {
		pulse.High = l.voter.high
	}
	// The news of a commit goes as its round did.
	straight := l.contact.straight && l.shown != l.justify
	l.shown, l.lastWave, l.lastHeartbeat = l.justify, now, now
	l.contact.notePulse(pulse)
	v.overlay.Beat(pulse.Note(), uint64(max(0, l.host.Wall().UnixMilli())), straight)
}

func (l *leader) tick() {
	if !l.leading() {
		return
	}
	v, now := l.view, l.now()
	if now-l.lastWave >= l.timing.heartbeat() || now-l.lastHeartbeat >= l.config.Timeout {
		l.sendHeartbeat()
	}
	rounds, _, load := l.inFlight()
	if rounds == 0 || now-l.waitingSince < l.timing.stall(load) || len(l.epoch.Voters)-v.overlay.Silent().Count() < l.epoch.quorum {
		return
	}
	oldest := l.sent[slices.IndexFunc(l.sent, func(s *sentRound) bool { return !s.overdue })]
	if v.overlay.Stalled(oldest.seq); oldest.straight {
		l.shortcut.giveUp(now, l.timing)
	}
	l.stalled = true
	l.pipeline.backOff()
	l.resendUncertified()
}

// resendUncertified sends every block above justify again, by the repaired tree.
// Only the last round counts as in flight: who has voted for it refuses the others.
func (l *leader) resendUncertified() {
	path, _, _ := l.blocks.pathTo(l.tip)
	blocks := slices.DeleteFunc(path.blocks(), func(b *chain.Block) bool { return b.Height <= l.justify.Tip().Height })
	if len(blocks) == 0 {
		blocks = append(blocks, nil)
	}
	load := 0
	for _, block := range blocks {
		for _, s := range l.sent {
			s.overdue = true
		}
		load = l.sendRound(block, load)
	}
}
