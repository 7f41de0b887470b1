package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/message"
)

// fetching asks peers for an uncommitted block that should have come by now.
// A hash names it, so any source will do.
type fetching struct {
	missing chain.Ref
	// since is when it went missing, and askedAt when it was last asked for.
	since, askedAt time.Duration
	attempts       int
}

// wantedTips lists the blocks whose ancestry this replica needs, the most urgent first.
func (r *Replica) wantedTips() []chain.Ref {
	tips := make([]chain.Ref, 0, 5)
	if e := r.epoch; len(e.decisions) > 0 {
		tips = append(tips, e.decisions[0].LastRung(), e.decided.LastRung())
	}
	if rounds := r.view.rounds; len(rounds) > 0 {
		tips = append(tips, rounds[0].Tip)
	}
	if l := r.view.leadership; l != nil {
		if l.justify == nil {
			return append(tips, r.voter.high.Tip())
		}
		tips = append(tips, l.tip)
	}
	return append(tips, r.voter.lastTip)
}

func (r *Replica) firstMissing() (missing chain.Ref) {
	for _, tip := range r.wantedTips() {
		if _, missing, gap := r.blocks.pathTo(tip); gap == missingBlock {
			return missing
		}
	}
	return missing
}

func (r *Replica) fetchMissing() {
	f, now := &r.fetching, r.now()
	missing := r.firstMissing()
	if missing != f.missing {
		// A gap that reaches further down than was thought has had its wait.
		if deeper := missing.Height > 0 && missing.Height < f.missing.Height; !deeper {
			f.since = now
		}
		f.missing, f.askedAt, f.attempts = missing, never, 0
	}
	if !r.missingTooLong() || !r.blocks.wants(missing) || r.diskFull || now-f.askedAt < r.timing.trip()+r.timing.carry(r.view.load) {
		return
	}
	if source, ok := r.blockSource(f.attempts); ok {
		f.askedAt = now
		r.send(source, &message.FetchBlocks{Above: r.blocks.root.Height, Top: missing})
	}
	f.attempts++
}

// missingTooLong leaves a block time to come down the tree, if it can be on its way.
func (r *Replica) missingTooLong() bool {
	f, v := &r.fetching, r.view
	onItsWay := v.leadership == nil && r.now()-v.waveAt < r.timing.silence()/2 && !r.farBehind()
	return f.missing.Height > 0 && (!onItsWay || r.now()-f.since > r.timing.trip()/2+r.timing.carry(v.load))
}

// blockSource tries the parent first, so that a block which everyone lacks still
// flows down the tree. Then it tries the leader, and the highest certificate's signers in turn.
func (r *Replica) blockSource(attempt int) (chain.ID, bool) {
	e, v := r.epoch, r.view
	position := v.root
	switch signers := slices.Collect(r.voter.high.Signers.All()); {
	case attempt == 0 && v.overlay != nil && v.leadership == nil:
		position = v.overlay.Tree().Parent(e.self)
	case (attempt%3 != 1 || v.leadership != nil) && len(signers) > 0:
		position = signers[(e.self+1+attempt)%len(signers)]
	}
	return e.id(position), position != e.self && r.host.Link(e.id(position)).Up
}

func (r *Replica) onBlocks(_ chain.ID, m *message.Blocks) {
	if top := m.Chain[len(m.Chain)-1]; top.Ref() == r.fetching.missing {
		for _, b := range slices.Backward(m.Chain) {
			r.addBlock(b)
		}
		r.fetchMissing()
	}
}
