// Package contract says what consensus asks of the world around it: a host to
// run it, keys to sign with, a ledger to execute its blocks, and a store to keep them.
package contract

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

// A Host is the world around a Replica: a server, or the simulator. The Replica
// calls it only from the host's own loop, and no method may block or call back.
type Host interface {
	// Now is a monotonic clock, for timers.
	Now() time.Duration
	// Wall is the time of day, for dating blocks.
	Wall() time.Time
	// Send queues a frame, or drops it if the peer is away or its queue is full.
	// Nobody changes the frame afterwards.
	Send(to chain.ID, lane lanes.Lane, frame []byte)
	// Link is what the transport knows of a peer.
	Link(peer chain.ID) Link
	// Run does work off the loop, and then calls done on the loop. The Replica
	// bounds how much it has outstanding.
	Run(queue Queue, work, done func())
	// Notify reports an Event.
	Notify(report.Event)
}

// A Link is the state of the connection to a peer.
type Link struct {
	Up bool
	// RoundTrip is the smoothed round-trip time, and MinRoundTrip the least seen.
	RoundTrip, MinRoundTrip time.Duration
	// Queued counts the bytes that wait on the forward lane, and Backlog is how long the first of them has.
	Queued  int
	Backlog time.Duration
	// Answering is set while some of an answer still waits on the catch-up lane.
	Answering bool
	// Capacity is the bytes sent in a second when frames last had to wait, or 0 if none has lately.
	Capacity float64
	// Rate is the bytes that have lately been sent in a second.
	Rate float64
}

// A Departure is where a key's membership ended.
type Departure struct {
	// Epoch is the first without it, and Height that of the block that ended the one before.
	Epoch, Height uint64
}

// A Queue says what work given to Host.Run may run beside.
type Queue uint8

const (
	// Compute work is independent, and may run on every core at once.
	Compute Queue = iota
	// Votes work runs one at a time, in order. It calls Store.SaveVotes.
	Votes
	// Execution work runs one at a time, in order. It calls the Ledger.
	Execution
	// Serving work reads the Store for peers, beside all the rest.
	Serving
)

// A Ledger gives blocks their meaning. Any error halts the replica.
type Ledger interface {
	// Execute runs a block in memory. Its parent is the last committed block or
	// one executed since; whatever was executed above that parent on another
	// branch is dropped. Executing a block that is still held costs nothing.
	// Every entry is acceptable: one that makes no sense has no effect.
	Execute(*chain.Block) (chain.Checkpoint, error)
	// Commit stores executed blocks, their results and the certificate of the
	// last one, atomically. With no blocks, it records a later certificate for the
	// last committed block, and keeps that block's first certificate too.
	//
	// For consensus it need not sync, since a quorum already holds the blocks, unless
	// the last block ends the epoch: then it syncs, and returns the next validators.
	Commit(blocks []*chain.Block, certificate *chain.Certificate) (next *chain.Validators, err error)
	// MayEndEpoch reports whether an entry may hold a membership change. It looks
	// at the bytes alone, quickly, and is called on the loop.
	MayEndEpoch(entry []byte) bool
}

// A Store keeps vote state and blocks. Any error halts the replica.
type Store interface {
	// SaveVotes replaces the vote state, adds the blocks, and syncs. A block is
	// kept until another is committed at its height.
	SaveVotes(state []byte, blocks []*chain.Block) error
	// SaveBlocks adds blocks whose parents are saved or committed. It need not sync.
	SaveBlocks([]*chain.Block) error
	// Block finds a saved or committed block, or gives nil.
	Block(chain.Ref) (*chain.Block, error)
	// HashAt is the hash of the committed block at a height, or zero if unknown.
	HashAt(height uint64) (chain.Hash, error)
	// Span gives committed blocks from a height on, and the certificate that was
	// committed with the last of them. It is the longest such run within both
	// limits or, if there is none, the shortest one. It never passes the end of
	// an epoch. It is empty if from is not committed, or if it has been pruned.
	Span(from uint64, maxBlocks, maxBytes int) (blocks []*chain.Block, certificate *chain.Certificate, err error)
}

// Stored is what a replica starts from.
type Stored struct {
	// Validators orders the next block, and Anchor is the block that ended the
	// epoch before theirs, or genesis.
	Validators *chain.Validators
	Anchor     chain.Ref
	// Head and Checkpoint are those of the last committed block.
	Head       chain.Header
	Checkpoint chain.Checkpoint
	// Certificate is the latest given to Ledger.Commit, or nil if there is none.
	Certificate *chain.Certificate
	// VoteState is the last one saved. Founding or joining saves FirstVoteState,
	// so nil means wiped or restored: the replica then asks its peers where they
	// stand before it signs anything.
	VoteState []byte
	// Doubted is set if the replica may have signed more than VoteState says, as when its folder
	// was copied or restored, or has lost writes. It then asks its peers first, too.
	Doubted bool
	// Certified is the highest certificate that a vote state has held together with the
	// blocks up to its tip, or nil. It outlives a restore, which drops VoteState.
	Certified *chain.Certificate
	// Blocks holds the saved blocks above Head, in any order.
	Blocks []*chain.Block
}

// Crypto is a replica's secret keys, and its means to check the others'. It is
// safe for concurrent use.
type Crypto interface {
	Identity() chain.Identity
	// SignWave signs with the identity key, and SignVote with the vote key.
	SignWave(message []byte) []byte
	SignVote(message []byte) []byte
	Keys(*chain.Validators) (Keys, error)
}

// Keys checks the signatures of one validator set.
type Keys interface {
	multisig.Scheme
	VerifyWave(position int, message, signature []byte) bool
}
