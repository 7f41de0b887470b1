// Package lanes names the streams between two replicas, and bounds their frames.
package lanes

// A Lane is one ordered stream to a peer. Lanes do not wait for each other, so
// bulk never delays a vote.
type Lane uint8

// The lanes, most urgent first.
const (
	// Control carries votes, heartbeats, complaints and requests.
	Control Lane = iota
	// Bulk carries what the root disseminates: blocks and their shards.
	Bulk
	// Forward carries transactions to the leader.
	Forward
	// CatchUp carries blocks to a replica that asked for them.
	CatchUp
	// Snapshot carries state to a replica that is too far behind for blocks.
	Snapshot
	// Count is their number.
	Count
)

// MaxFrame is the size of the largest frame that the lane may carry.
func (l Lane) MaxFrame() int {
	return [Count]int{Control: 1 << 20, Bulk: 6 << 20, Forward: 3 << 20, CatchUp: 48 << 20, Snapshot: 8 << 20}[l]
}

func (l Lane) String() string {
	return [Count]string{"control", "bulk", "forward", "catch_up", "snapshot"}[l]
}
