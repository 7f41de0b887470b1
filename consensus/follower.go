package consensus

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

const maxPendingRounds = 128

var (
	errBackdate = errors.New("a block is dated before its parent")
	errMisdated = errors.New("a block's time is too far from this replica's clock")
	errOverwork = errors.New("a block takes more work than the limit")
)

// A follower takes the leader's rounds in order, and has the voter sign each that the rules allow.
// The leader follows its own rounds too.
type follower struct {
	*seat
	voter    *voter
	blocks   *blockTree
	verifier interface {
		verify(from chain.ID, c *chain.Certificate, then func(*chain.Certificate))
	}
	newViews interface {
		certificate() message.NewViewCertificate
		verify(leader chain.ID, view uint64, c message.NewViewCertificate, then func(valid bool))
	}
	assembler interface {
		take(tip chain.Ref, body message.Body)
	}
	tally  interface{ cast(*message.Vote) }
	peers  interface{ tell(peer chain.ID) }
	timing *timing
	// voted hears of each vote, before it is signed.
	voted func(seq uint64, ballot *chain.Ballot)

	// rounds wait for this replica's vote, in order.
	rounds []*pendingRound
	// lastOpen is the ballot of the last vote, if that went to everyone, at lastOpenAt.
	lastOpen   *chain.Ballot
	lastOpenAt time.Duration
	// unasked is the certificate for which it last made its own round.
	unasked *chain.Certificate
}

// A pendingRound waits for its certificates, its blocks, or their execution.
type pendingRound struct {
	seq uint64
	// Round is a copy, whose certificates are replaced by verified ones.
	message.Round
	verified bool
}

func (f *follower) enterView() { f.rounds, f.lastOpen = nil, nil }

func (f *follower) queue(w *message.Wave) {
	v := f.view
	f.assembler.take(w.Round.Tip, w.Body)
	p := &pendingRound{seq: w.Seq, Round: *w.Round}
	at := len(f.rounds)
	for at > 0 && f.rounds[at-1].seq > p.seq {
		at--
	}
	if f.rounds = slices.Insert(f.rounds, at, p); len(f.rounds) > maxPendingRounds {
		f.dropFirstRound()
	}
	settle := func(valid bool) {
		if p.verified = valid; !valid {
			f.rounds = slices.DeleteFunc(f.rounds, func(other *pendingRound) bool { return other == p })
		}
	}
	f.verifier.verify(v.leader, p.Justify, func(justify *chain.Certificate) {
		if justify == nil || !f.in(v) {
			settle(false)
			return
		}
		p.Justify, p.NewView = justify, f.newViews.certificate()
		if anchored(v.number, &p.Round) || f.voter.voted {
			settle(true)
			return
		}
		p.NewView = w.Round.NewView
		f.newViews.verify(v.leader, v.number, p.NewView, settle)
	})
}

// queueOwn takes a round that this replica has made: as the leader, or with no number and unasked.
func (f *follower) queueOwn(seq uint64, round message.Round) {
	f.rounds = append(f.rounds, &pendingRound{seq: seq, Round: round, verified: true})
}

// first is the round that is next for a vote, or nil.
func (f *follower) first() *pendingRound {
	if len(f.rounds) == 0 {
		return nil
	}
	return f.rounds[0]
}

// awaitedBlock is the one that must be executed for the next vote: the first beneath
// its tip that may end the epoch, or else the one whose checkpoint it will sign.
func (f *follower) awaitedBlock() (chain.Ref, bool) {
	p := f.first()
	if p == nil || !p.verified {
		return chain.Ref{}, false
	}
	path, _, _ := f.blocks.pathTo(p.Tip)
	if i := slices.IndexFunc(path, func(n *node) bool { return n.mayEndEpoch }); i >= 0 && path[i].checkpoint == nil {
		return path[i].Ref(), true
	}
	ladder := ladderOf(f.view.number, &p.Round, f.config.Phases)
	return ladder[len(ladder)-1], commits(ladder, f.config.Phases)
}

func (f *follower) dropFirstRound() {
	f.view.overlay.Abandon(f.rounds[0].seq)
	f.rounds = slices.Delete(f.rounds, 0, 1)
}

func (f *follower) onReassembled(seq uint64, bulk []byte) {
	v := f.view
	i := slices.IndexFunc(f.rounds, func(p *pendingRound) bool { return p.seq == seq })
	if i < 0 {
		return
	}
	round := f.rounds[i].Round
	var body message.Body
	var err error
	f.computeInView(func() { body, err = f.config.readTip(&round, bulk) }, func() {
		if err != nil {
			f.misbehaved(v.leader, fmt.Errorf("its shards are coded wrongly: %w", err))
			return
		}
		f.assembler.take(round.Tip, body)
	})
}

// voteOnRounds takes the rounds in order, since a vote for a later tip rules out the earlier ones.
func (f *follower) voteOnRounds() {
	if round, may := f.voter.ownRound(); may && len(f.rounds) == 0 && f.lastOpen != nil && f.unasked != round.Justify {
		f.unasked, round.Open = round.Justify, true
		if next := (chain.Ballot{Epoch: f.epoch.Epoch, View: f.view.number, Ladder: ladderOf(f.view.number, &round, f.config.Phases)}); next.Outranks(&round.Justify.Ballot) {
			f.queueOwn(0, round)
		}
	}
	for len(f.rounds) > 0 && f.rounds[0].verified && f.settleRound(f.rounds[0]) {
		f.dropFirstRound()
	}
}

// settleRound votes for a round or refuses it, and reports false if it must wait.
func (f *follower) settleRound(p *pendingRound) bool {
	v := f.view
	ballot := chain.Ballot{Epoch: f.epoch.Epoch, View: v.number, Ladder: ladderOf(v.number, &p.Round, f.config.Phases)}
	path, _, gap := f.blocks.pathTo(p.Tip)
	switch {
	case gap == otherBranch || p.Justify.Tip().Height < f.blocks.root.Height || ballot.LastRung().Height < f.blocks.root.Height:
		f.tellLeader()
		return true
	case gap == missingBlock:
		return false
	case !f.maySign() || !ballot.Outranks(&f.voter.high.Ballot):
		// In the second case a quorum has already done without this vote.
		f.tellLeader()
		return true
	case !path.withinLimits() || len(path) > 0 && path[:len(path)-1].mayEndEpoch():
		return false // until more has been committed
	}
	err := f.voter.mayVote(v.number, &p.Round, f.blocks.extends)
	if err == nil {
		err = f.checkTimes(path, &p.Round)
	}
	if err == nil && path.overworkedAbove(p.Justify.Tip().Height) {
		err = errOverwork
	}
	if err != nil {
		if !errors.Is(err, errForksLastVote) || p.Tip.Height >= f.voter.lastTip.Height {
			f.misbehaved(v.leader, fmt.Errorf("round for height %d refused: %w", p.Tip.Height, err))
		}
		return true
	}
	if commits(ballot.Ladder, f.config.Phases) {
		var executed bool
		if ballot.Checkpoint, executed = f.blocks.checkpointOf(ballot.LastRung()); !executed {
			return false
		}
	}
	// The leader's round often follows the replica's own. A much later one may mean that the vote was lost.
	if !p.Open || f.lastOpen == nil || !f.lastOpen.Equal(&ballot) || f.now()-f.lastOpenAt > f.timing.trip() {
		f.vote(p, &ballot, path)
	}
	return true
}

// tellLeader follows a round that is out of date. Where everyone makes certificates, the leader may have missed one.
func (f *follower) tellLeader() {
	if f.epoch.opensVotes() && !f.isRoot() && f.now()-f.lastOpenAt > f.timing.trip() {
		f.peers.tell(f.view.leader)
	}
}

// checkTimes holds each block that is new to this replica to its clock, not the
// tip alone: a misdated block could otherwise ride in under a well dated child.
func (f *follower) checkTimes(path path, round *message.Round) error {
	vouched := round.Justify.Tip().Height
	if f.voter.voted {
		vouched = max(vouched, f.voter.lastTip.Height)
	}
	parentTime, now := f.blocks.rootTime, f.host.Wall()
	for _, n := range path {
		if n.Time < parentTime {
			return errBackdate
		}
		if off := time.UnixMicro(n.Time).Sub(now).Abs(); n.Height > vouched && off > f.config.ClockBound {
			return fmt.Errorf("%w (%s)", errMisdated, off.Round(time.Second))
		}
		parentTime = n.Time
	}
	return nil
}

func (f *follower) vote(p *pendingRound, ballot *chain.Ballot, path path) {
	v := f.view
	var unsaved []*chain.Block
	for _, n := range path {
		if !n.saved {
			unsaved = append(unsaved, n.Block)
		}
	}
	err := f.voter.vote(&p.Round, ballot, f.blocks.extends, unsaved, func(signed, signature []byte) {
		switch {
		case !f.in(v):
		case p.Open:
			f.tally.cast(&message.Vote{Ballot: *ballot, Signature: signature})
		default:
			v.overlay.Aggregate(p.seq, signed, signature)
		}
	})
	if err != nil {
		f.halt(fmt.Errorf("a round that passed the rules failed them: %w", err))
		return
	}
	for _, n := range path {
		n.saved = true
	}
	if f.lastOpen = nil; p.Open {
		f.lastOpen, f.lastOpenAt = ballot, f.now()
	}
	f.voted(p.seq, ballot)
}
