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
	// claim is 0 unless its members are being sent again. Each then claims so much work for its rules.
	claim int

	done     chan struct{}
	outcomes []effects.Outcome
	// again holds, by index, the tickets of members that are sent once more.
	again map[int]Ticket
}

func (p *parcel) share() int { return p.work.Share(p.size) }

// take adds a member, unless the parcel is full. An empty one takes any.
func (p *parcel) take(m member, s *envelope.Submission) bool {
	var before *envelope.Submission
	if len(p.members) > 0 {
		before = p.submissions[len(p.submissions)-1]
	}
	size, work := p.size+s.Size(), p.work.Plus(s.WorkAfter(before))
	if before != nil && (s.Claim != p.claim || size > fullEntry || work.Total() > fullWork || len(p.members) == envelope.MaxEntryItems) {
		return false
	}
	p.members, p.submissions, p.size, p.work = append(p.members, m), append(p.submissions, s), size, work
	return true
}

func (p *parcel) lastTicket() Ticket { return Ticket{p, len(p.members) - 1} }

// load is what it takes of the window. Claimed work delays a newcomer as bytes do.
func (p *parcel) load() int { return p.size + chain.Work{Own: p.claim * len(p.members)}.Share(0) }

type member struct {
	id, content chain.Hash
	account     string
	// encoded, bodies, leaf and tokenSeed are kept in case it must be sent again.
	encoded   []byte
	bodies    []chain.Body
	leaf      *txn.Leaf
	tokenSeed *txn.TokenSeed
	// size is what it takes of the room, which no claim counts towards.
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
	if again, found := t.parcel.again[t.index]; found {
		return again.Wait(ctx)
	}
	if t.index >= len(t.parcel.outcomes) {
		return nil
	}
	return &t.parcel.outcomes[t.index]
}
