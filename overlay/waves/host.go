package waves

import (
	"time"

	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// A Host runs an overlay and receives its results, all on one goroutine.
type Host interface {
	Now() time.Duration
	Send(to int, lane lanes.Lane, frame []byte)
	// Reachable is false if the transport has no connection to the peer.
	Reachable(peer int) bool
	// Compute does work on any core, and then calls done.
	Compute(work, done func())
	// Patience is how long one hop down and back may take, with this much bulk.
	Patience(bulkBytes int) time.Duration
	// Direct reports whether the root has room to send its waves straight to everyone, and would save time by it.
	Direct() bool
	// Map gives the distances by which the root may place the others, or nil.
	Map() topology.Map
	// Lagging reports whether the link to a peer falls short of the load.
	Lagging(peer int) bool

	// Collected gives the root a verified aggregate of a quorum, once for a wave.
	Collected(seq uint64, votes multisig.Aggregate)
	// Reassembled gives the bulk of a striped wave. A faulty root can code it so
	// that replicas get different bytes, so check it against the note.
	Reassembled(wave *Wave, bulk []byte)
	// Revised reports a new tree.
	Revised(*topology.Tree)
	// Barred reports a node that is kept from inner places for a while.
	Barred(peer int, why string)
	Misbehaved(peer int, err error)
}

// A Report is what a replica tells the root of itself, directly and often.
type Report struct {
	// CutOff means that the root's waves are not coming through the tree.
	CutOff bool
	// Unfit means that it cannot vote just now, and so cannot aggregate.
	Unfit bool
}

// A Transit is what a wave with bulk takes beyond an empty one, when it has the links to itself.
// A pipeline needs that much more in flight to keep them busy.
type Transit struct {
	// Bytes is about how much bulk the links could deliver while it is being sent on, and Hops how many more it makes.
	Bytes, Hops int
	// MostParity is set if the stripe needs no faulty relay, so that its lateness is not theirs.
	MostParity bool
	// LeastBulk, if set, is the least whose shards are long beside their proofs.
	LeastBulk int
}
