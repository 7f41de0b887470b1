package gateway

import (
	"crypto/ed25519"
	"errors"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// execute commits an entry in a block with no reserve, where the rules of each transaction need so much work.
func (r *rig) execute(e chain.Entry, needed int) {
	var outcomes []effects.Outcome
	claim := 0
	for _, item := range envelope.DecodeEntry(e.Bytes).Items {
		switch {
		case item[0] == envelope.KindClaim:
			claim = envelope.ReadClaim(item)
		case claim < needed:
			outcomes = append(outcomes, effects.Outcome{Rejected: effects.Reject(effects.Overloaded, "no")})
		default:
			r.version++
			outcomes = append(outcomes, effects.Outcome{Receipt: txn.Receipt{Version: r.version}})
		}
	}
	r.Committed([]effects.EntryOutcomes{{Entry: e.Hash, Outcomes: outcomes}})
	synctest.Wait()
}

func TestCostlyTransactionsClaimWorkByDegreesAndClientsTakeTurns(t *testing.T) {
	for _, needed := range []int{300_000, rules.MaxCost} {
		withRig(t, 0, func(r *rig) {
			const many = 200
			var batch []*envelope.Submission
			for i := range many {
				batch = append(batch, put(strconv.Itoa(i), "v"))
			}
			tickets := r.submit(batch...)
			modest := r.submitAs(another, put("modest", "v"))[0]
			bytes, work := 0, 0
			for i := 0; i < len(r.taken); i++ {
				out := 0
				for _, e := range r.taken[i:] {
					out += envelope.Work(e, protocol.Newest).Total()
				}
				if out > chain.MaxBlockWork {
					t.Fatalf("%d of work is out at once", out)
				}
				if r.execute(r.taken[i], needed); i == 0 && r.submit(batch[many-1])[0].parcel.claim == 0 {
					t.Error("a retry did not join the transaction that waits to be sent again")
				}
				bytes, work = bytes+len(r.taken[i].Bytes), work+envelope.Work(r.taken[i], protocol.Newest).Total()
			}
			for i, ticket := range tickets {
				if got := ticket.Wait(t.Context()); got.Rejected != nil {
					t.Fatalf("ticket %d has %+v", i, got)
				}
			}
			if turn := modest.Wait(t.Context()).Receipt.Version; r.version != many+1 || turn > many/2 || work > 6*needed*(many+1) || bytes > 500*many {
				t.Errorf("%d committed in %d bytes and %d of work, and the modest client's was number %d", r.version, bytes, work, turn)
			}
			if r.Count() != 0 || r.room.used != 0 || r.window.out != 0 || r.Load().Clients != 0 || r.Load().QueuedBytes != 0 {
				t.Errorf("%d pending, %d bytes and %+v are left", r.Count(), r.room.used, r.Load())
			}
		})
	}
}

func TestABacklogOfCostlyTransactionsPushesBackAndEndsWithTheGateway(t *testing.T) {
	withRig(t, 48<<10, func(r *rig) {
		var batch []*envelope.Submission
		for i := range 100 {
			batch = append(batch, put(strconv.Itoa(i), "v"))
		}
		tickets := r.submit(batch...)
		for i := range 4 {
			r.execute(r.taken[i], rules.MaxCost)
		}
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

func TestATransactionThatIsSentAgainKeepsItsBodiesAndTheProofOfItsToken(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		r.config.Build = envelope.Gateway{Key: make([]byte, ed25519.PrivateKeySize)}.Entry
		request := txn.Request{Transaction: put("1", "v").Transaction}
		s, err := envelope.NewSubmission(chain.Hash{}, request, envelope.Bearer{Account: "shop", Seed: new(txn.SeedOf("token"))})
		if err != nil {
			t.Fatal(err)
		}
		s.Bodies = []chain.Body{chain.NewBody(make([]byte, chain.MinBodyBytes))}
		r.submit(s)
		r.execute(r.taken[0], leastClaim)
		if bodies := r.taken[1].Bodies; len(bodies) != 1 || bodies[0].Data == nil {
			t.Errorf("it was sent again with the bodies %v", bodies)
		}
		if proofs := envelope.DecodeEntry(r.taken[1].Bytes).TokenProofs; len(proofs) != 1 || proofs[0].Key != txn.KeyOfToken("token").Key {
			t.Errorf("it was sent again with the proofs %x", proofs)
		}
	})
}
