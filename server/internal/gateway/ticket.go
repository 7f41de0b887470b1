package gateway

import (
	"context"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A parcel is transactions of one client that go into the same entry, from the first one's arrival
// until their commit. It knows nothing of who waits, so clients that give up leave nothing behind.
type parcel struct {
	lane    *lane
	members []member
	// submissions is dropped once the entry is built.
	submissions []*envelope.Submission
	size        int
	work        chain.Work
	queuedAt    time.Time
	// freedBefore is the room's count at that time.
	freedBefore int64
	// calls counts those of Submit that ended in it.
	calls int
	// paddedTo is 0 unless its one member is being sent again, with padding up to that size.
	paddedTo int

	done     chan struct{}
	outcomes []effects.Outcome
	// again holds, by index, the parcels in which members are sent once more.
	again map[int]*parcel
}

func (p *parcel) share() int { return p.work.Share(p.size) }

type member struct {
	id, content chain.Hash
	account     string
	// encoded, bodies, leaf and tokenSeed are kept in case it must be sent again.
	encoded   []byte
	bodies    []chain.Body
	leaf      *txn.Leaf
	tokenSeed *txn.TokenSeed
	// size is what it takes of the room, which no padding counts towards.
	size int
}

// A Ticket is a claim on the outcome of one submission.
type Ticket struct {
	parcel *parcel
	index  int
}

// nonceTaken is the ticket of a submission that was not taken, since only one of two with an id could get a receipt.
var nonceTaken = func() Ticket {
	rejected := effects.Reject(effects.NonceReused, "the nonce is that of a pending transaction with other content; a retry must repeat it exactly, and a new transaction needs a new nonce")
	p := &parcel{done: make(chan struct{}), outcomes: []effects.Outcome{{Rejected: rejected}}}
	close(p.done)
	return Ticket{parcel: p}
}()

// stands reports whether the ticket is for the same transaction. The caller holds the lock.
func (t Ticket) stands(s *envelope.Submission) bool {
	return t.parcel != nil && t.parcel.members[t.index].content == s.Content
}

// Wait gives the outcome, or nil if it is still unknown when ctx or the Gateway ends.
// An outcome that is known already is given even if ctx has ended.
func (t Ticket) Wait(ctx context.Context) *effects.Outcome {
	select {
	case <-t.parcel.done:
	default:
		select {
		case <-t.parcel.done:
		case <-ctx.Done():
			return nil
		}
	}
	if again := t.parcel.again[t.index]; again != nil {
		return Ticket{parcel: again}.Wait(ctx)
	}
	if t.index >= len(t.parcel.outcomes) {
		return nil
	}
	return &t.parcel.outcomes[t.index]
}
