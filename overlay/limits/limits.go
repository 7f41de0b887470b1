// Package limits says how much peers can make a replica hold. They
// are together so that their sum can be checked.
package limits

import "github.com/kauri-ledger/kauri/overlay/lanes"

const (
	// Crowd is the most peers of which each has its limits to itself. More share totals.
	Crowd = 32

	// Path is the most that a replica votes for above its commit. Blocks has room for a certified
	// path, for another that it has voted for, and for the one that it is asked to vote for.
	Path   = 32 << 20
	Blocks = 3 * Path
	// Shards is for all unfinished waves, of which a correct leader has half of Path at most.
	Shards = Path
	// Early is for messages that come before their wave. The root has half of it, and each other an Nth.
	Early = 32 << 20
	// Previews is for each source.
	Previews = 8 << 10

	// Chunk is what a lane's unfinished frame may take without counting towards Arriving.
	Chunk = 32 << 10
	// Unread is for a crowd's answers, and for whatever else it has long left waiting.
	Unread = 48 << 20
	// SharedSpares is how many spare connections a crowd may open beyond one for each peer.
	SharedSpares = 32
)

// Arriving is for all peers' unfinished frames. The largest fits.
func Arriving(peers int) int {
	if peers > 8*Crowd {
		return 64 << 20 // Their entries are fewer, by Window.
	}
	return 96 << 20
}

// Window is how much of its own a gateway may have out with the leader.
func Window(voters int) int { return min(max(64<<20/voters, 256<<10), 4<<20) }

// Surplus is what all sources together may forward beyond a Window each. Only a leader is sent much.
func Surplus(voters int, leads bool) int {
	if leads || voters <= Crowd {
		return 48 << 20
	}
	return 8 << 20
}

// StreamWindow is what QUIC may hold unread for one lane. Among more peers, each connection has less of the link to fill.
func StreamWindow(peers int) int { return min(max(72<<20/max(peers, 1), 192<<10), 6<<20) }

// ConnectionWindow leaves room for control when every other lane is waiting for its reader.
func ConnectionWindow(peers int) int { return StreamWindow(peers)*int(lanes.Count-1) + 32<<10 }
