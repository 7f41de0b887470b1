// Package safety holds all that keeps correct replicas from disagreeing: the voting rules, the vote
// state, the tree of uncommitted blocks, and the checking of certificates. Nothing outside it can
// make a replica sign against the rules. docs/protocol.md gives the argument.
package safety

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A Core is what a replica knows of the chain. Every other part holds it.
type Core struct {
	*env.Env
	Voter     *Voter
	Blocks    *BlockTree
	Decisions *Decisions
	Verifier  *Verifier
	hooks     Hooks
}

// Hooks is what a Core needs of the other parts.
type Hooks struct {
	// Adopted hears of each valid certificate of this epoch.
	Adopted func(*chain.Certificate)
	// Needed gives the tips whose ancestors must stay when the tree of blocks runs out of room.
	Needed func() []chain.Ref
	// Fetching reports whether withheld entries keep coming on request.
	Fetching func() bool
}

// New starts from the last committed block.
func New(e *env.Env, stored contract.Stored, hooks Hooks) *Core {
	c := &Core{Env: e, hooks: hooks, Decisions: &Decisions{phases: e.Config.Phases}}
	c.Voter = &Voter{chain: e.Config.Chain, sign: e.Config.Crypto.SignVote, store: e.Config.Store, host: e}
	c.Blocks = &BlockTree{
		mayEndEpoch: e.Config.Ledger.MayEndEpoch, weigh: e.Weigh, needed: hooks.Needed,
		root: stored.Head.Ref(), rootTime: stored.Head.Time, rootCheckpoint: stored.Checkpoint.Digest(), nodes: map[chain.Hash]*Node{},
	}
	return c
}

// StartEpoch starts from the epoch's anchor, in view 1, having signed nothing.
func (c *Core) StartEpoch() {
	anchor := c.Epoch().Anchor
	c.Voter.state = voteState{Epoch: anchor.Epoch, View: 1, High: anchor}
	c.Decisions.startFrom(anchor)
	c.Verifier = &Verifier{core: c, epoch: c.Epoch(), waiting: map[chain.ID]int{}, shunned: map[chain.ID]time.Duration{}}
}

// Resume takes up the state of an earlier run. It gives the stored certificates that are of this epoch.
func (c *Core) Resume(stored contract.Stored) (held []*chain.Certificate, _ error) {
	if stored.VoteState != nil {
		if err := c.Voter.resume(stored.VoteState, c.Blocks.root); err != nil {
			return nil, err
		}
	}
	if last := stored.Certificate; last != nil && last.Epoch == c.Epoch().Epoch {
		c.Decisions.startFrom(last)
	}
	for _, certificate := range []*chain.Certificate{stored.Certificate, stored.Certified} {
		if certificate != nil && certificate.Epoch == c.Epoch().Epoch {
			c.Voter.state.observe(certificate)
			c.Voter.Enter(certificate.View)
			held = append(held, certificate)
		}
	}
	for _, block := range stored.Blocks {
		if c.Blocks.Wants(block.Ref()) {
			c.Blocks.add(block, true)
		}
	}
	return held, nil
}

// Adopt takes a certificate of this epoch that is known to be valid.
func (c *Core) Adopt(certificate *chain.Certificate) {
	c.Verifier.remember(certificate)
	c.Voter.state.observe(certificate)
	c.hooks.Adopted(certificate)
}

// Committed follows the Ledger's storing of a certificate, and of the blocks up to the one that it commits.
func (c *Core) Committed(blocks []*chain.Block, certificate *chain.Certificate) {
	c.Decisions.markApplied(certificate)
	if len(blocks) > 0 {
		c.Voter.committed(blocks)
		c.Blocks.advance(blocks, certificate.Checkpoint)
	}
}

// IsNews reports whether a certificate, if it is valid, would take this replica further.
func (c *Core) IsNews(certificate *chain.Certificate) bool {
	return certificate.Outranks(&c.Voter.High().Ballot) || c.Decisions.AdvancedBy(certificate)
}

// ShowsForgottenVote is true of a certificate that, if it is valid, proves that this replica's disk was rolled back.
func (c *Core) ShowsForgottenVote(certificate *chain.Certificate) bool {
	e := c.Epoch()
	return !c.Recovering() && e.Votes() && certificate.Epoch == e.Epoch && certificate.Signers.Has(e.Self) && !c.Voter.own.mayHaveSigned(&certificate.Ballot)
}

// Height is that of the last committed block.
func (c *Core) Height() uint64 { return c.Blocks.root.Height }

// FarBehind reports whether more blocks are decided and not yet committed here than two full pipelines
// explain. It allows more while withheld entries are fetched, since spans would bring all the others again.
func (c *Core) FarBehind() bool {
	decided := c.Decisions.Rank().Height
	return decided > c.Height()+MaxPathBlocks || decided > c.Height()+2*env.MaxStretch && !c.hooks.Fetching()
}

// Ballot is what a vote for a round of this view signs, but for the checkpoint.
func (c *Core) Ballot(r *message.Round) chain.Ballot {
	view := c.View().Number
	return chain.Ballot{Epoch: c.Epoch().Epoch, View: view, Ladder: ladderOf(view, r, c.Config.Phases)}
}

// Commits reports whether a certificate for a ballot commits the last rung of its ladder.
func (c *Core) Commits(b *chain.Ballot) bool { return commits(b.Ladder, c.Config.Phases) }
