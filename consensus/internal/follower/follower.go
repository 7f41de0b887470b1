// Package follower takes a replica from the leader's waves to a commit. It checks each wave and passes it on, has
// each round voted for that the rules allow, counts the votes that go to everyone, and has the Ledger execute and
// commit the blocks. The leader follows its own rounds too.
package follower

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

var (
	errBackdate = errors.New("a block is dated before its parent")
	errMisdated = errors.New("a block's time is too far from this replica's clock")
	errOverwork = errors.New("a block takes more work than the limit")
)

// Hooks is what a Follower needs of the other parts.
type Hooks struct {
	Sync interface {
		SameEpoch(from chain.ID, epoch uint64) bool
		TakeTip(tip chain.Ref, body message.Body)
		NextSpan() ([]*chain.Block, *chain.Certificate)
	}
	Pacemaker interface {
		NewViews() message.NewViewCertificate
		VerifyNewViews(leader chain.ID, view uint64, c message.NewViewCertificate, then func(valid bool))
		Contradicts(tip chain.Ref) bool
		SawRound(*message.Wave)
	}
	// OnCall is given each roll call, and Voted hears of each vote before it is signed.
	OnCall func(seq uint64, call *message.Call)
	Voted  func(seq uint64, ballot *chain.Ballot)
	// Committing hears that a commit begins. What it gives is called once the Ledger has stored
	// that, with the next validators if the last block ends the epoch.
	Committing func(blocks []*chain.Block, c *chain.Certificate) (done func(next *chain.Validators))
}

// A Follower takes the leader's rounds in order.
type Follower struct {
	*safety.Core
	hooks     Hooks
	tally     tally
	committer committer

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

// New gives a Follower that is in no view yet.
func New(core *safety.Core, hooks Hooks) *Follower {
	f := &Follower{Core: core, hooks: hooks}
	f.committer.Follower = f
	return f
}

// EnterView drops the last view's rounds and votes.
func (f *Follower) EnterView() { f.rounds, f.lastOpen, f.tally = nil, nil, tally{Follower: f} }

// Receive handles a message, if it is one of this package's.
func (f *Follower) Receive(from chain.ID, m message.Message) {
	switch m := m.(type) {
	case *message.Wave:
		f.onWave(from, m)
	case *message.Vote:
		f.tally.onVote(from, m)
	}
}

// Step votes for the rounds that are ready, in order, since a vote for a later tip rules out
// the earlier ones. It then gives the Ledger its next piece of work.
func (f *Follower) Step() {
	if round, may := f.Voter.OwnRound(); may && len(f.rounds) == 0 && f.lastOpen != nil && f.unasked != round.Justify {
		f.unasked, round.Open = round.Justify, true
		if next := f.Ballot(&round); next.Outranks(&round.Justify.Ballot) {
			f.QueueOwn(0, round)
		}
	}
	for len(f.rounds) > 0 && f.rounds[0].verified && f.settle(f.rounds[0]) {
		f.dropFirstRound()
	}
	f.committer.feedLedger()
}

// QueueOwn takes a round that this replica has made: as the leader, or with no number and unasked.
func (f *Follower) QueueOwn(seq uint64, round message.Round) {
	f.rounds = append(f.rounds, &pendingRound{seq: seq, Round: round, verified: true})
}

// NextRound gives the tip of the round that is next for a vote, and that of its justify once it is verified. Each is otherwise zero.
func (f *Follower) NextRound() (tip, certified chain.Ref) {
	switch {
	case len(f.rounds) == 0:
		return tip, certified
	case !f.rounds[0].verified:
		return f.rounds[0].Tip, certified
	}
	return f.rounds[0].Tip, f.rounds[0].Justify.Tip()
}

// Reassembled takes the bulk that a round's shards have given.
func (f *Follower) Reassembled(seq uint64, bulk []byte) {
	i := slices.IndexFunc(f.rounds, func(p *pendingRound) bool { return p.seq == seq })
	if i < 0 {
		return
	}
	var body message.Body
	var err error
	round, read := f.rounds[i].Round, (*message.Round).ReadTip
	// The simulator's Coder offers this, to hash a block once for all replicas.
	if reader, offers := f.Config.Coder.(message.TipReader); offers {
		read = reader.ReadTip
	}
	f.ComputeInView(func() { body, err = read(&round, bulk) }, func() {
		if err != nil {
			f.Misbehaved(f.View().Leader, fmt.Errorf("its shards are coded wrongly: %w", err))
			return
		}
		f.hooks.Sync.TakeTip(round.Tip, body)
	})
}

func (f *Follower) queue(w *message.Wave) {
	v, p := f.View(), &pendingRound{seq: w.Seq, Round: *w.Round}
	f.hooks.Sync.TakeTip(p.Tip, w.Body)
	at := len(f.rounds)
	for at > 0 && f.rounds[at-1].seq > p.seq {
		at--
	}
	f.rounds = slices.Insert(f.rounds, at, p)
	if len(f.rounds) > safety.MaxPendingRounds {
		f.dropFirstRound()
	}
	checked := func(valid bool) {
		p.verified = valid
		f.rounds = slices.DeleteFunc(f.rounds, func(other *pendingRound) bool { return other == p && !valid })
	}
	f.Verifier.Verify(v.Leader, p.Justify, func(justify *chain.Certificate) {
		if justify == nil || !f.In(v) {
			checked(false)
			return
		}
		p.Justify, p.NewView = justify, f.hooks.Pacemaker.NewViews()
		if !f.Voter.NeedsNewViews(&p.Round) {
			checked(true)
			return
		}
		p.NewView = w.Round.NewView
		f.hooks.Pacemaker.VerifyNewViews(v.Leader, v.Number, p.NewView, checked)
	})
}

func (f *Follower) dropFirstRound() {
	f.View().Overlay.Abandon(f.rounds[0].seq)
	f.rounds = slices.Delete(f.rounds, 0, 1)
}

// settle votes for a round or refuses it, and reports false if it must wait.
func (f *Follower) settle(p *pendingRound) bool {
	ballot := f.Ballot(&p.Round)
	path, _, gap := f.Blocks.PathTo(p.Tip)
	switch {
	case gap == safety.OtherBranch || p.Justify.Tip().Height < f.Height() || ballot.LastRung().Height < f.Height():
		return true
	case gap == safety.MissingBlock:
		return false
	case !f.MaySign() || !ballot.Outranks(&f.Voter.High().Ballot):
		// In the second case a quorum has already done without this vote.
		return true
	case !path.WithinLimits() || len(path) > 0 && path[:len(path)-1].MayEndEpoch():
		return false // More must be committed first.
	}
	if err := cmp.Or(f.Voter.MayVote(ballot.View, &p.Round, f.Blocks), f.checkBlocks(path, &p.Round)); err != nil {
		if !errors.Is(err, safety.ErrForksLastVote) || p.Tip.Height >= f.Voter.LastTip().Height {
			f.Misbehaved(f.View().Leader, fmt.Errorf("round for height %d refused: %w", p.Tip.Height, err))
		}
		return true
	}
	if f.Commits(&ballot) {
		var executed bool
		if ballot.Checkpoint, executed = f.Blocks.CheckpointOf(ballot.LastRung()); !executed {
			return false
		}
	}
	// The leader's round often follows the replica's own. A much later one may mean that the vote was lost.
	if !p.Open || f.lastOpen == nil || !f.lastOpen.Equal(&ballot) || f.Since(f.lastOpenAt) > f.Timing().Trip() {
		f.vote(p, &ballot)
	}
	return true
}

// checkBlocks holds each block that is new to this replica to its clock, and not the
// tip alone: a misdated block could otherwise ride in under a well dated child.
func (f *Follower) checkBlocks(path safety.Path, round *message.Round) error {
	vouched := max(round.Justify.Tip().Height, f.Voter.LastTip().Height)
	parentTime, now := f.Blocks.RootTime(), f.Wall()
	for _, n := range path {
		if n.Time < parentTime {
			return errBackdate
		}
		if off := time.UnixMicro(n.Time).Sub(now).Abs(); n.Height > vouched && off > f.Config.ClockBound {
			return fmt.Errorf("%w (%s)", errMisdated, off.Round(time.Second))
		}
		parentTime = n.Time
	}
	if path.OverworkedAbove(round.Justify.Tip().Height) {
		return errOverwork
	}
	return nil
}

func (f *Follower) vote(p *pendingRound, ballot *chain.Ballot) {
	v := f.View()
	err := f.Voter.Vote(&p.Round, ballot, f.Blocks, func(signed, signature []byte) {
		switch m := (&message.Vote{Ballot: *ballot, Signature: signature}); {
		case !f.In(v):
		case p.Open:
			f.Broadcast(lanes.Control, m)
			f.tally.onVote(f.Epoch().Own, m)
		default:
			v.Overlay.Aggregate(p.seq, signed, signature)
		}
	})
	if err != nil {
		f.Halt(fmt.Errorf("a round that passed the rules failed them: %w", err))
		return
	}
	f.lastOpen = nil
	if p.Open {
		f.lastOpen, f.lastOpenAt = ballot, f.Now()
	}
	f.hooks.Voted(p.seq, ballot)
}
