package report

import (
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// A State says whether a replica can commit.
type State string

// The states.
const (
	Ready      State = "ready"
	CatchingUp State = "catching_up"
	NoQuorum   State = "no_quorum"
	DiskFull   State = "disk_full"
)

// Status is where a replica stands, by its own account.
type Status struct {
	State       State
	Epoch, View uint64
	Leader      chain.ID
	// Voting is false for an observer, and for a validator that is recovering.
	Voting bool
	// Height is the last committed height.
	Height uint64
	// PendingBytes counts the entries submitted here and not yet committed.
	PendingBytes int
	// Stretch is the number of rounds that the leader allows in flight.
	Stretch int
	// Timeout is how long the leader may now stay silent.
	Timeout time.Duration
	// Absent lists the voters missing from the last commit's certificate.
	Absent []chain.ID
}

// A Tree is a view's topology, by replica id.
type Tree struct {
	Epoch, View, Revision uint64
	// Mode is "tree", "repaired" or "star".
	Mode                   string
	Root                   chain.ID
	Fanout, Depth, Stretch int
	Bins                   [][]chain.ID
	// Layout is "bins", "map" if the root placed the others by their round trips, or
	// "direct" if it sends rounds straight to everyone because that is sooner.
	Layout string
	// Payload is "tree" if the last block came with its round, or "everyone" if gateways spread its entries.
	// Votes is "tree" if the last round's went up it, or "everyone".
	Payload, Votes string
	// Nodes is in order of id.
	Nodes []TreeNode
}

// A TreeNode is one validator's place in a Tree.
type TreeNode struct {
	ID   chain.ID
	Name string
	// Parent is nil at the root.
	Parent   *chain.ID
	Children []chain.ID
	// RoundTrip is the least to its parent, or 0 if that is not known.
	RoundTrip time.Duration
	// Silent is set if the root has not heard from it lately.
	Silent bool
}
