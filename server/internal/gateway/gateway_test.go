package gateway

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/internal/fair"
)

var someone, another = fair.Account("someone"), fair.Address("192.0.2.1")

// A rig is a Gateway whose consensus is the test.
type rig struct {
	*Gateway
	t       *testing.T
	taken   []chain.Entry
	refusal error
	version uint64
	nonces  int
}

func withRig(t *testing.T, maxPending int, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		r.Gateway = New(Config{Build: envelope.Gateway{}.Entry, Signer: func() chain.Identity { return chain.Identity{} }, MaxPendingBytes: maxPending, Submit: func(e chain.Entry) error {
			if r.refusal == nil {
				r.taken = append(r.taken, e)
			}
			return r.refusal
		}})
		defer r.Close()
		test(r)
	})
}

func put(nonce, value string) *envelope.Submission {
	op := txn.Op{Kind: txn.Put, Key: "k", Value: txn.Value{Data: []byte(value)}}
	s, err := envelope.NewSubmission(chain.Hash{}, txn.Request{Transaction: txn.Transaction{Nonce: nonce, Ops: []txn.Op{op}}}, envelope.Bearer{})
	if err != nil {
		panic(err)
	}
	return s
}

func (r *rig) submit(submissions ...*envelope.Submission) []Ticket {
	r.t.Helper()
	return r.submitAs(someone, submissions...)
}

func (r *rig) submitAs(client fair.Client, submissions ...*envelope.Submission) []Ticket {
	r.t.Helper()
	tickets, err := r.Submit(client, submissions)
	if err != nil {
		r.t.Fatal(err)
	}
	synctest.Wait()
	return tickets
}

func items(e chain.Entry) int { return wire.NewReader(e.Bytes[1:]).Int(envelope.MaxEntryItems) }

func (r *rig) commit(e chain.Entry) {
	outcomes := make([]effects.Outcome, items(e))
	for i := range outcomes {
		r.version++
		outcomes[i].Receipt.Version = r.version
	}
	r.Committed([]effects.EntryOutcomes{{Entry: chain.Hash{9}}, {Entry: e.Hash, Outcomes: outcomes}})
	synctest.Wait()
}

func TestBatchingComesFromLoad(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		var tickets []Ticket
		for i := range smallFlights + 20 {
			tickets = append(tickets, r.submit(put(strconv.Itoa(i), "v"))...)
			if want := min(i+1, smallFlights); len(r.taken) != want {
				r.t.Fatalf("%d entries after %d transactions, want %d", len(r.taken), i+1, want)
			}
		}
		for i := range smallFlights + 1 {
			r.commit(r.taken[i])
		}
		if len(r.taken) != smallFlights+1 || items(r.taken[smallFlights]) != 20 || r.Count() != 0 {
			r.t.Fatalf("%d entries, the last of %d; %d pending", len(r.taken), items(r.taken[smallFlights]), r.Count())
		}
		for i, ticket := range tickets {
			if got := ticket.Wait(r.t.Context()).Receipt.Version; got != uint64(i+1) {
				r.t.Errorf("ticket %d has version %d", i, got)
			}
		}
	})
}

func TestLargeBatchesSplitAndDoNotWait(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		var batch []*envelope.Submission
		for i := range 4 {
			batch = append(batch, put(strconv.Itoa(i), strings.Repeat("v", txn.MaxValueBytes)))
		}
		if r.submit(batch...); len(r.taken) != 4 {
			r.t.Fatalf("%d entries", len(r.taken))
		}
	})
}

func TestARetryJoinsThePendingTransactionEvenWhenFull(t *testing.T) {
	withRig(t, 1, func(r *rig) {
		first, retry := r.submit(put("n", "v")), r.submit(put("n", "v"))
		if _, held := r.Unordered(put("n", "v").ID); !held || first[0] != retry[0] || len(r.taken) != 1 {
			r.t.Fatalf("held: %v; %d entries", held, len(r.taken))
		}
		if _, err := r.Submit(someone, []*envelope.Submission{put("n", "other")}); !errors.Is(err, ErrFull) {
			r.t.Fatalf("got %v", err)
		}
		r.commit(r.taken[0])
		if _, held := r.Unordered(put("n", "v").ID); held || r.Full(someone, 0) {
			r.t.Fatal("the commit did not free the room")
		}
	})
}

func TestWhatConsensusRefusesIsKeptAndPushesBack(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		r.submit(put("a", "v"))
		r.refusal = consensus.ErrOverloaded
		kept := r.submit(put("b", "v"))
		if _, err := r.Submit(someone, r.load(3<<20)); !errors.Is(err, ErrFull) {
			r.t.Fatalf("got %v", err)
		}
		r.refusal = nil
		r.commit(r.taken[0])
		r.commit(r.taken[1])
		if kept[0].Wait(r.t.Context()).Receipt.Version != 2 || r.Full(someone, 3<<20) {
			r.t.Fatal("the refused entry was not offered again")
		}
	})
}

func TestWaitingEndsWithTheContextOrTheGateway(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		ticket := r.submit(put("a", "v"))[0]
		ended, cancel := context.WithCancel(r.t.Context())
		cancel()
		if ticket.Wait(ended) != nil {
			r.t.Fatal("an outcome before the commit")
		}
		r.Close()
		if _, err := r.Submit(someone, []*envelope.Submission{put("b", "v")}); ticket.Wait(r.t.Context()) != nil || !errors.Is(err, ErrClosed) {
			r.t.Fatalf("after Close: %v", err)
		}
	})
}
