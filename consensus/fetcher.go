package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A fetcher asks peers for a certified block that should have come by now. A hash
// names it, so any source will do.
//
// A block with no certificate is never fetched. If too many lack it, they would
// all turn to the leader, who does better to send it down the tree again.
type fetcher struct {
	*seat
	voter     *voter
	blocks    *blockTree
	decisions *decisions
	timing    *timing
	contact   *contact
	follower  interface{ first() *pendingRound }
	assembler interface{ expects(chain.Ref) bool }
	catchUp   interface {
		underWay() bool
		slowAnswer() time.Duration
	}

	missing chain.Ref
	// since is when it went missing, and askedAt when it was last asked for.
	since, askedAt time.Duration
	attempts       int
}

// lacking gives the block that is missing, or the zero Ref, and how often it has been asked for.
func (f *fetcher) lacking() (block chain.Ref, attempts int) { return f.missing, f.attempts }

// certifiedTips lists the certified blocks whose ancestry this replica needs, the most urgent first.
func (f *fetcher) certifiedTips() []chain.Ref {
	tips := make([]chain.Ref, 0, 4)
	if d := f.decisions; len(d.pending) > 0 {
		tips = append(tips, d.pending[0].LastRung(), d.best.LastRung())
	}
	if round := f.follower.first(); round != nil && round.verified {
		tips = append(tips, round.Justify.Tip())
	}
	return append(tips, f.voter.high.Tip())
}

func (f *fetcher) firstMissing() (missing chain.Ref) {
	for _, tip := range f.certifiedTips() {
		if missing, lacks := f.blocks.lacks(tip); lacks {
			return missing
		}
	}
	return missing
}

func (f *fetcher) fetchMissing() {
	now := f.now()
	missing := f.firstMissing()
	if missing != f.missing {
		// A gap that reaches further down than was thought has had its wait.
		if deeper := missing.Height > 0 && missing.Height < f.missing.Height; !deeper {
			f.since = now
		}
		f.missing, f.askedAt, f.attempts = missing, never, 0
	}
	if !f.missingTooLong() || !f.blocks.wants(missing) || f.diskFull {
		return
	}
	if f.decisions.farBehind() && f.catchUp.underWay() || now-f.askedAt < max(f.timing.trip()+f.timing.carry(f.contact.load), f.catchUp.slowAnswer()) {
		return
	}
	if source, ok := f.blockSource(f.attempts); ok {
		f.askedAt = now
		f.send(source, &message.FetchBlocks{Above: f.blocks.root.Height, Top: missing})
	}
	f.attempts++
}

// missingTooLong leaves a block time to come down the tree, if it can be on its way.
func (f *fetcher) missingTooLong() bool {
	onItsWay := !f.isRoot() && f.now()-f.contact.waveAt < f.timing.silence()/2 && !f.decisions.farBehind()
	return f.missing.Height > 0 && (!f.assembler.expects(f.missing) || f.decisions.farBehind()) && (!onItsWay || f.now()-f.since > f.timing.trip()/2+f.timing.carry(f.contact.load))
}

// blockSource spreads requests over the highest certificate's signers, of whom
// the leader, whose link matters most, comes last.
func (f *fetcher) blockSource(attempt int) (chain.ID, bool) {
	e := f.epoch
	var sources []int
	for signer := range f.voter.high.Signers.All() {
		if signer != e.self && (signer != f.view.root || attempt > 1) && f.reachable(signer) {
			sources = append(sources, signer)
		}
	}
	if len(sources) == 0 {
		return f.view.leader, !f.isRoot()
	}
	return e.id(sources[(e.self+1+attempt+int(f.missing.Height%1024))%len(sources)]), true
}

func (f *fetcher) onBlocks(m *message.Blocks) {
	if top := m.Chain[len(m.Chain)-1]; top.Ref() == f.missing {
		for _, b := range slices.Backward(m.Chain) {
			f.blocks.offer(b)
		}
		f.fetchMissing()
	}
}
