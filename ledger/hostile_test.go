package ledger_test

import (
	"fmt"
	"maps"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

var (
	owners = []string{"bank", "alder", "birch", "plain", "admin", "cedar", "", "alder/", "Alder", "alder\x00", "bank ", "../balance/alder", "balance/bank"}
	sums   = []string{"0", "1", "2.5", "10", "99", "100", "1e2", "1E-3", "0.000000000000000000000000000001", "1e-76", "9e77", "9007199254740993"}
	values = append([]string{`null`, `true`, `""`, `"NaN"`, `"-0"`, `" 1"`, `"1_0"`, `"0x10"`, `"+5"`, `"١"`, `-1`, `"-100"`, `[5]`, `{"n":5}`, `1e999`, `"1e-999"`,
		"1." + strings.Repeat("0", 300), `"0e99999999999"`}, sums...)
)

// A rogue holds every credential, but uses at most one admin's key in a transaction.
type rogue struct {
	fixture
	*rand.Rand
	// signedBy is the accounts whose own keys signed each transaction.
	signedBy map[*envelope.Submission][]string
}

func (r rogue) pick(from ...string) string { return from[r.IntN(len(from))] }

func (r rogue) owner() string { return owners[r.IntN(1+r.IntN(len(owners)))] }

func (r rogue) key() []byte { return txn.AppendString(nil, "balance/"+r.owner()) }

func (r rogue) op() string {
	switch n := r.IntN(20); {
	case n < 11:
		return fmt.Sprintf(`{"op":"add","key":%s,"amount":-%s},{"op":"add","key":%s,"amount":%[2]q}`, r.key(), sums[r.IntN(1+r.IntN(len(sums)))], r.key())
	case n < 13:
		return fmt.Sprintf(`{"op":"add","key":%s,"amount":%s%s}`, r.key(), r.pick("", "-"), r.pick(sums...))
	case n < 16:
		return fmt.Sprintf(`{"op":"put","key":%s,"value":%s}`, r.key(), r.pick(values...))
	case n < 17:
		return fmt.Sprintf(`{"op":"delete","key":%s}`, r.key())
	}
	// The thief's key is in no account but those that it takes over.
	taken := member(r.pick("bank", "alder", "birch", "plain", "cedar"), r.IntN(2) == 0)
	taken.Keys, taken.Admin = append(taken.Keys, ledgertest.Public("thief")), r.IntN(8) == 0
	return r.pick(putAccountOp(taken), putAccountOp(taken), fmt.Sprintf(`{"op":"delete_account","name":%q}`, taken.Name),
		`{"op":"delete_rule","name":"money"}`, putRule("money", "balance/", "true"), `{"op":"set_threshold","threshold":1}`)
}

func (r rogue) transaction() *envelope.Submission {
	ops := r.op()
	for r.IntN(3) == 0 {
		ops += "," + r.op()
	}
	payload, sender := r.Ops("%s", ops), r.pick("bank", "alder", "birch", "plain", "admin", "cedar")
	switch {
	case r.IntN(10) == 0:
		return r.Plain(payload)
	case r.IntN(10) == 0:
		return r.Bearer(sender, sender, payload)
	}
	keys := []string{r.pick(sender, sender, sender, "thief")}
	if r.IntN(3) == 0 {
		signer := r.pick("bank", "alder", "birch", "plain", "cedar")
		payload, keys = listing(payload, signer), append(keys, r.pick(signer, signer, "thief", "admin"))
	}
	// An account that names the thief's key as its own has given it away.
	if sender != "admin" && strings.Contains(ops, "put_account") {
		payload = strings.ReplaceAll(payload, ledgertest.Public("thief").String(), ledgertest.Public("spare").String())
	}
	s := r.Signed(sender, payload, keys...)
	r.signedBy[s] = keys
	return s
}

// follow applies a committed transaction's writes to balances, with arithmetic of its own.
func (r rogue) follow(balances map[string]*big.Rat, s *envelope.Submission, changes []effects.Change) {
	fail := func(format string, args ...any) {
		r.T.Fatalf("%s, signed by %v: %s", s.Transaction.AppendJSON(nil), r.signedBy[s], fmt.Sprintf(format, args...))
	}
	for _, change := range changes {
		owner, isBalance := strings.CutPrefix(change.Key, "balance/")
		if !isBalance {
			continue
		}
		now, isNumber := new(big.Rat), true
		if text := string(change.Value.Data); !change.Deleted && !strings.HasPrefix(text, "0e") {
			_, isNumber = now.SetString(text)
		}
		switch was := balances[owner]; {
		case !isNumber:
			fail("%q holds %s", owner, change.Value.Data)
		case now.Sign() < 0 && owner != "bank":
			fail("%q is overdrawn", owner)
		case (was == nil && now.Sign() < 0 || was != nil && now.Cmp(was) < 0) && !slices.Contains(r.signedBy[s], owner):
			fail("%q fell without its owner's signature", owner)
		}
		balances[owner] = now
	}
	total := new(big.Rat)
	for balance := range maps.Values(balances) {
		total.Add(total, balance)
	}
	if total.Sign() != 0 {
		fail("the total is %s", total)
	}
}

func TestNoHostileTransactionMintsStealsOrOverdraws(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(4) {
		r := rogue{consortium(t), rand.New(rand.NewPCG(seed, 19)), map[*envelope.Submission][]string{}}
		r.Expect("committed", r.approved(moneyRule))
		balances := map[string]*big.Rat{}
		for range 40 {
			block := make([]*envelope.Submission, 1+r.IntN(50))
			for i := range block {
				block[i] = r.transaction()
			}
			for i, outcome := range r.Commit(block...) {
				verdict, _, _ := strings.Cut(ledgertest.Verdict(outcome), " ")
				if seen[verdict]++; verdict == "rule_violated" {
					seen[outcome.Receipt.Breach.Reason.String()]++
				}
				r.follow(balances, block[i], slices.DeleteFunc(slices.Clone(r.Last.Changes), func(c effects.Change) bool { return c.Version != outcome.Receipt.Version }))
			}
		}
		r.Expect("committed", r.by("bank", pay("bank", "honest", "1")+","+pay("honest", "bank", "1")))
	}
	for _, kind := range []string{"committed", "unauthenticated", "forbidden", "approvals_needed", "not_true", "signer_not_protected", "token_not_signature", "not_a_number", "not_conserved"} {
		if seen[kind] < 5 {
			t.Errorf("too few transactions came out as %s: %v", kind, seen)
		}
	}
}
