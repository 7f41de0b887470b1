package env

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// The size of a network decides which shortcuts it takes.
const (
	// MaxOpenVoters is the most validators among whom votes go straight to everyone, since that takes N² messages.
	MaxOpenVoters = 16
	// MaxSpreading is the most among whom entries are spread. With more, each gateway's entries
	// are too small to pay for a copy and an answer for every validator, and blocks are striped.
	MaxSpreading = 32
	// maxStraightVoters is about where sending a round to everyone takes the root longer than the hops that it saves.
	maxStraightVoters = 256
)

// An Epoch is one validator set. It never changes.
type Epoch struct {
	*chain.Validators
	Keys           contract.Keys
	Shape          *topology.Shape
	Quorum, Faults int
	// Self is this replica's position, or −1 if it does not vote. Own is its id, or nobody's if it is no member.
	Self int
	Own  chain.ID
	// Anchor stands for the block that ended the epoch before, or for genesis.
	Anchor *chain.Certificate
	// Digest is the hash of the validators.
	Digest chain.Hash
	// Shortcuts is set unless Config.NoShortcuts is.
	Shortcuts bool
}

// A View is one leader's time in office. It never changes.
type View struct {
	Number uint64
	// Root is the leader's position.
	Root   int
	Leader chain.ID
	// Overlay is nil if this replica does not vote.
	Overlay *overlay.Overlay
	// EnteredAt is when this replica entered it.
	EnteredAt time.Duration
}

// EnterEpoch starts an epoch from the block that ended the one before. EnterView must follow.
func (o Owner) EnterEpoch(validators *chain.Validators, anchor chain.Ref) error {
	config := &o.env.Config
	keys, err := config.Crypto.Keys(validators)
	if err != nil {
		return fmt.Errorf("the validators of epoch %d: %w", validators.Epoch, err)
	}
	n, identity := len(validators.Voters), config.Crypto.Identity()
	isSelf := func(m chain.Member) bool { return m.Identity == identity }
	e := &Epoch{
		Validators: validators, Keys: keys, Shape: topology.NewShape(n, validators.Fanout), Quorum: chain.Quorum(n), Faults: chain.Faults(n),
		Self: slices.IndexFunc(validators.Voters, isSelf), Own: math.MaxUint32, Anchor: chain.Anchor(validators.Epoch, anchor),
		Digest: validators.Hash(), Shortcuts: !config.NoShortcuts,
	}
	if members := slices.Concat(validators.Voters, validators.Observers); slices.ContainsFunc(members, isSelf) {
		e.Own = members[slices.IndexFunc(members, isSelf)].ID
	}
	o.env.epoch = e
	o.env.timing.enterEpoch(e)
	return nil
}

// EnterView starts a view of the present epoch.
func (o Owner) EnterView(number uint64, tree *overlay.Overlay) {
	e, root := o.env, o.env.epoch.Shape.Root(number)
	e.view = &View{Number: number, Root: root, Leader: e.epoch.ID(root), Overlay: tree, EnteredAt: e.Now()}
	e.contact.enterView(e.view.EnteredAt)
}

// Epoch is the present one.
func (e *Env) Epoch() *Epoch { return e.epoch }

// View is the present one.
func (e *Env) View() *View { return e.view }

// In reports whether work that began in a view still counts.
func (e *Env) In(v *View) bool { return e.view == v && !e.halted }

// IsRoot reports whether this replica is the leader of its view.
func (e *Env) IsRoot() bool { return e.view.Root == e.epoch.Self }

// ID is that of the validator at a position.
func (e *Epoch) ID(position int) chain.ID { return e.Voters[position].ID }

// Votes reports whether this replica is a validator.
func (e *Epoch) Votes() bool { return e.Self >= 0 }

// HasMember reports whether a peer is a validator or an observer.
func (e *Epoch) HasMember(peer chain.ID) bool {
	_, member := e.Member(peer)
	return member
}

// Others gives the position and the id of each validator but this replica.
func (e *Epoch) Others(yield func(int, chain.ID) bool) {
	for position := range e.Voters {
		if position != e.Self && !yield(position, e.ID(position)) {
			return
		}
	}
}

// Spreads reports whether gateways may send their entries to everyone, for rounds to name.
func (e *Epoch) Spreads() bool {
	return e.Shortcuts && len(e.Voters) > 2 && len(e.Voters) <= MaxSpreading
}

// OpensVotes reports whether a round may have its votes sent to everyone.
func (e *Epoch) OpensVotes() bool { return e.Spreads() && len(e.Voters) <= MaxOpenVoters }

// Large reports whether the epoch has the shortcuts for more validators than can spread.
func (e *Epoch) Large() bool { return e.Shortcuts && len(e.Voters) > MaxSpreading }

// GoesStraight reports whether a small round may skip the tree.
func (e *Epoch) GoesStraight() bool { return e.Large() && len(e.Voters) <= maxStraightVoters }

// Allows reports whether the epoch has every shortcut that a wave takes.
func (e *Epoch) Allows(w *message.Wave) bool {
	r := w.Round
	return (r == nil || (!r.Outlined || e.Spreads()) && (!r.Open || e.OpensVotes())) &&
		(!w.Straight || e.GoesStraight()) && (w.Call == nil && w.Teams.Helpers == 0 || e.Large())
}
