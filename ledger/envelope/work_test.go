package envelope

import (
	"cmp"
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

var gateway = Gateway{Key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))}

// submission is signed if it has signatures, which are all false.
func submission(t testing.TB, from Bearer, signatures int, conditions, ops string) *Submission {
	t.Helper()
	signed := &txn.Signed{Account: "a", Payload: fmt.Appendf(nil, `{"nonce":"1","if":[%s],"ops":[%s]}`, conditions, ops), Signatures: make([]txn.Signature, max(signatures, 1))}
	transaction, err := signed.Transaction()
	if err != nil {
		t.Fatal(err)
	}
	if signatures == 0 {
		signed = nil
	}
	s, err := NewSubmission(chain.Hash{}, txn.Request{Transaction: transaction, Signed: signed}, from)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func times(n int, text string) string { return text + strings.Repeat(","+text, n-1) }

const (
	putOp     = `{"op":"put","key":"k","value":"v"}`
	addOp     = `{"op":"add","key":"k","amount":1,"min":0}`
	accountOp = `{"op":"put_account","account":{"name":"b"}}`
)

func samples(t testing.TB) map[string]*Submission {
	plain := func(conditions, ops string) *Submission { return submission(t, Bearer{}, 0, conditions, ops) }
	return map[string]*Submission{
		"put":            plain("", putOp),
		"delete":         plain("", `{"op":"delete","key":"k"}`),
		"add":            plain("", addOp+","+putOp),
		"exists":         plain(`{"key":"k","exists":true}`, putOp),
		"version":        plain(`{"key":"k","version":300}`, putOp),
		"value":          plain(`{"key":"k","value":[1]}`, putOp),
		"admin":          plain("", accountOp+","+putOp),
		"claiming":       plain("", putOp).Claiming(rules.MaxCost),
		"bearer":         submission(t, Bearer{Account: "a"}, 0, "", putOp),
		"signed":         submission(t, Bearer{}, 3, `{"key":"k","exists":true}`, putOp),
		"signed admin":   submission(t, Bearer{}, 1, "", accountOp),
		"escaped admin":  submission(t, Bearer{}, 1, "", strings.Replace(accountOp, "_", `\u005F`, 1)),
		"signed, costly": submission(t, Bearer{}, 1, times(txn.MaxConditions, `{"key":"k","version":1}`), times(txn.MaxOps, addOp)),
	}
}

// Replicas that weigh differently refuse each other's blocks, so these change only with a new protocol.
func TestTheWeightsArePinned(t *testing.T) {
	pinned := map[string][2]int{
		"add":            {4824, 336},
		"admin":          {11828, 400},
		"bearer":         {7291, 368},
		"delete":         {1213, 160},
		"escaped admin":  {22017, 2864},
		"exists":         {1820, 272},
		"claiming":       {1827, 368},
		"put":            {1216, 208},
		"signed admin":   {21497, 2784},
		"signed":         {26631, 6112},
		"signed, costly": {7470820, 1058096},
		"value":          {4224, 336},
		"version":        {2221, 288},
	}
	third := map[string][2]int{"escaped admin": {272017, 2864}, "claiming": {4001827, 368}}
	for name, s := range samples(t) {
		for v, want := range map[protocol.Version][2]int{2: pinned[name], 3: cmp.Or(third[name], pinned[name])} {
			if got := Work(gateway.Entry(s), v); [2]int{got.Own, got.Allowance} != want {
				t.Errorf("at protocol %d, %q: {%d, %d},", v, name, got.Own, got.Allowance)
			}
		}
	}
	if chain.MaxBlockWork != 40_000_000 {
		t.Errorf("the limit is %d", chain.MaxBlockWork)
	}
}

func TestAnEntryWeighsWhatItsGatewayExpects(t *testing.T) {
	for name, s := range samples(t) {
		got, expected := Work(gateway.Entry(s, s), protocol.Newest), s.Work().Plus(s.Work())
		if s.Claim > 0 {
			// It expects a claim before each and after each, as when others that claim nothing come between.
			other := s.Claiming(0)
			got, expected = Work(gateway.Entry(s, other, s, other), protocol.Newest), expected.Plus(other.Work()).Plus(other.Work())
		}
		if got.Allowance != expected.Allowance || got.Own < expected.Own-16 || got.Own > expected.Own+signatureWork+128 {
			t.Errorf("%s: %+v, not %+v", name, got, expected)
		}
	}
}

func TestTheLargestTransactionsFitInABlock(t *testing.T) {
	conditions := times(txn.MaxConditions, `{"key":"k","value":"`+strings.Repeat("x", 1900)+`"}`)
	for name, s := range map[string]*Submission{
		"plain":      submission(t, Bearer{Account: "a"}, 0, conditions, times(txn.MaxOps, addOp)),
		"signed":     submission(t, Bearer{}, 2, conditions, times(txn.MaxOps, addOp)),
		"admin":      submission(t, Bearer{}, 2, conditions, times(txn.MaxOps, accountOp)),
		"signatures": submission(t, Bearer{}, txn.MaxSignatures, "", times(380, addOp)).Claiming(rules.MaxCost),
	} {
		if work := Work(gateway.Entry(s), protocol.Newest); !work.Fits() {
			t.Errorf("%s takes %+v", name, work)
		}
	}
}

func TestEveryBatchOfTheFirstReleaseFitsInABlock(t *testing.T) {
	s := submission(t, Bearer{Account: "a"}, 0, "", times(txn.MaxOps, addOp))
	batch := slices.Repeat([]*Submission{s}, 128<<10/s.Size())
	if work := Work(gateway.Entry(batch...), protocol.First); work.Total() != chain.MaxBlockWork {
		t.Errorf("it takes %+v", work)
	}
	if work := Work(gateway.Entry(append(batch, s, s)...), protocol.First); work.Fits() {
		t.Errorf("a larger one takes only %+v", work)
	}
}

func TestASmallEntryCannotClaimMoreThanABlockHolds(t *testing.T) {
	s := submission(t, Bearer{}, 0, "", putOp).Claiming(rules.MaxCost)
	if work := Work(gateway.Entry(slices.Repeat([]*Submission{s}, 10)...), protocol.Newest); work.Fits() {
		t.Errorf("it takes only %+v", work)
	}
}

func TestPaddingWeighsAsItDidUnderProtocol2(t *testing.T) {
	s := submission(t, Bearer{}, 0, "", putOp)
	padding := &Submission{Encoded: append([]byte{KindClaim}, make([]byte, 499_999-len(s.Encoded))...)}
	if got := Work(gateway.Entry(s, padding), 2); got != (chain.Work{Own: 501806, Allowance: 4000208}) {
		t.Errorf("it takes %+v", got)
	}
}

// The weighing has its own reader, which must miss nothing that the decoder finds.
func FuzzWorkCoversWhatIsDecoded(f *testing.F) {
	for _, s := range samples(f) {
		f.Add(gateway.Entry(s, s).Bytes)
	}
	f.Fuzz(func(t *testing.T, entry []byte) {
		least := 0
		for _, item := range DecodeEntry(entry).Items {
			least += itemWork
			if s, err := DecodeSubmission(chain.Hash{}, item); err == nil {
				reads := slices.DeleteFunc(s.Transaction.If, func(c txn.Condition) bool { return c.Test == txn.TestExists })
				if least += len(reads)*versionWork + len(s.Transaction.Ops)*writeWork; s.Signed != nil {
					least += len(s.Signed.Signatures) * signatureWork
				}
			}
		}
		if work := Work(chain.NewEntry(entry), protocol.Newest); work.Total() < chain.MaxBlockWork && work.Own < least {
			t.Errorf("%x weighs %d, and not %d", entry, work.Own, least)
		}
	})
}
