package gateway

import (
	"errors"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/state/effects"
	"github.com/kauri-ledger/kauri/internal/state/envelope"
	"github.com/kauri-ledger/kauri/internal/state/rules"
)

// reject commits an entry in a block that turns all of it away.
func (r *rig) reject(e chain.Entry, code string) {
	outcomes := make([]effects.Outcome, items(e))
	for i := range outcomes {
		outcomes[i].Rejected = effects.Reject(code, "no")
	}
	r.Committed([]effects.EntryOutcomes{{Entry: e.Hash, Outcomes: outcomes}})
	synctest.Wait()
}

func TestCostlyTransactionsArePaddedOneAtATimeAndClientsTakeTurns(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		tickets := r.submit(put("a", "v"), put("b", "v"), put("c", "v"))
		tickets = append(tickets, r.submitAs(another, put("d", "v"))...)
		r.reject(r.taken[0], effects.Overloaded)
		r.reject(r.taken[1], effects.Overloaded)
		if retry := r.submit(put("c", "v")); r.Count() != 4 || len(r.taken) != 3 {
			t.Fatalf("%d are pending in %d entries after the retry %v", r.Count(), len(r.taken), retry)
		}
		for i := 2; i < 6; i++ {
			if len(r.taken) != i+1 || len(r.taken[i].Bytes) < rules.FullyPaidBytes {
				t.Fatalf("%d entries have been sent, and entry %d has %d bytes", len(r.taken), i, len(r.taken[i].Bytes))
			}
			r.version++
			r.Committed([]effects.EntryOutcomes{{Entry: r.taken[i].Hash, Outcomes: []effects.Outcome{{RuleCost: int(r.version)}}}})
			synctest.Wait()
		}
		for i, want := range []int{1, 2, 4, 3} {
			if got := tickets[i].Wait(t.Context()); got.Rejected != nil || got.RuleCost != want {
				t.Errorf("ticket %d has %+v, want turn %d", i, got, want)
			}
		}
		if r.Count() != 0 || r.room.used != 0 || r.Load() != (Load{WindowBytes: r.window.limit()}) {
			t.Errorf("%d pending, %d bytes and %+v are left", r.Count(), r.room.used, r.Load())
		}
	})
}

func TestABacklogOfCostlyTransactionsPushesBackAndEndsWithTheGateway(t *testing.T) {
	withRig(t, 16<<10, func(r *rig) {
		var batch []*envelope.Submission
		for i := range 40 {
			batch = append(batch, put(strconv.Itoa(i), "v"))
		}
		tickets := r.submit(batch...)
		r.reject(r.taken[0], effects.Overloaded)
		time.Sleep(2 * standing)
		if _, err := r.Submit(someone, []*envelope.Submission{put("more", "v")}); !errors.Is(err, ErrFull) {
			t.Errorf("the client with the backlog got %v", err)
		}
		r.submitAs(another, put("other", "v"))
		r.Close()
		for i, ticket := range tickets {
			if outcome := ticket.Wait(t.Context()); outcome != nil {
				t.Errorf("ticket %d has %+v, though its outcome is unknown", i, outcome)
			}
		}
	})
}

func TestTheLatestRejectionsAreKeptWithinABound(t *testing.T) {
	var r rejections
	long := Unordered{Rejected: &effects.Rejection{Detail: string(make([]byte, keptRejectionBytes/4))}}
	for i := range byte(20) {
		r.add(chain.Hash{i}, long)
	}
	for i, want := range map[byte]bool{0: false, 11: false, 15: true, 19: true} {
		if _, found := r.find(chain.Hash{i}); found != want {
			t.Errorf("rejection %d is kept: %v", i, found)
		}
	}
}
