// Package report is what consensus tells of itself: events as they happen, and
// its status and tree when asked.
package report

import "github.com/kauri-ledger/kauri/internal/chain"

// An Event is something that a host logs, counts or acts on: one of the types
// in this file.
type Event interface{ event() }

// ViewChanged reports that the replica entered a view.
type ViewChanged struct {
	Epoch, View uint64
	Leader      chain.ID
	Cause       string
	// Handover is set if the last view ended by choice: after its term, or for a better placed leader.
	Handover bool
}

// TreeChanged reports that the root revised the tree within its view.
type TreeChanged struct{ Tree Tree }

// EpochChanged reports new validators, to whom the host must connect. It should
// keep serving those of the epoch before, who may not know yet.
type EpochChanged struct{ Validators *chain.Validators }

// LeaderEquivocated reports evidence, once for each view. The host stores it.
type LeaderEquivocated struct{ Evidence Evidence }

// PeerMisbehaved reports input that no correct replica sends. It was ignored.
type PeerMisbehaved struct {
	Peer chain.ID
	Err  error
}

// BlocksPruned reports that a peer which is ahead has dropped the blocks that
// this replica needs. If no peer has them, only a snapshot will do.
type BlocksPruned struct{ Peer chain.ID }

// RolledBack reports a certificate with a vote of this replica's that its disk does not
// remember. The Replica signs nothing more until its peers have shown where they stand.
type RolledBack struct{ Vote chain.Rank }

// Halted reports a failed disk or a broken invariant. The Replica does nothing
// more, and the host must stop.
type Halted struct{ Err error }

func (ViewChanged) event()       {}
func (TreeChanged) event()       {}
func (EpochChanged) event()      {}
func (LeaderEquivocated) event() {}
func (PeerMisbehaved) event()    {}
func (BlocksPruned) event()      {}
func (RolledBack) event()        {}
func (Halted) event()            {}

// Evidence is two rounds that a leader signed in one view and that no correct
// leader would: different tips at one height.
type Evidence struct {
	Epoch, View uint64
	Leader      chain.ID
	Rounds      [2]SignedRound
}

// A SignedRound is a round as its leader signed it.
type SignedRound struct {
	Tip chain.Ref
	// Signature is the leader's Ed25519 signature on Signed, which holds Tip.
	Signed, Signature []byte
}

// Suspected reports a member that falls short. That proves nothing, since its link may be the cause.
type Suspected struct {
	Peer   chain.ID
	Why    Why
	Detail string
}

func (Suspected) event() {}

// A Why is a kind of cause for suspicion.
type Why string

// The kinds. The first two stand for PeerMisbehaved and LeaderEquivocated.
const (
	Invalid      Why = "invalid"
	Equivocated  Why = "equivocated"
	FailedLeader Why = "failed_leader"
	FailedInner  Why = "failed_inner_node"
	FailedRelay  Why = "failed_relay"
	Lagging      Why = "lagging"
	Flooding     Why = "flooding"
)
