package ledger_test

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

const someWrite = `{"op":"put","key":"a","value":1}`

// bearers has accounts whose tokens are their names. Those of "shop", "depot" and "picky" have keys.
func bearers(t testing.TB) fixture {
	g := ledgertest.Genesis(4)
	g.Format, g.Open = 3, false
	picky, old, named := member("picky", false), member("old", false), member("named", false)
	picky.AnyGateway, picky.Gateways, old.TokenKeys = false, []chain.ID{1}, nil
	named.AnyGateway, named.Gateways, named.TokenKeys = false, []chain.ID{1}, nil
	g.Accounts = append(g.Accounts, member("shop", false), member("depot", false), picky, old, named)
	return start(t, g)
}

func (f fixture) through(gateway int, submissions ...*envelope.Submission) string {
	return verdicts(f.CommitEntry(f.Gateway(gateway).Entry(submissions...)))
}

func (f fixture) writeOf(account string) *envelope.Submission {
	return f.Bearer(account, account, f.Ops(someWrite))
}

func TestAMemberCannotWriteWithATokensHash(t *testing.T) {
	f := bearers(t)
	withSeed := func(seed *txn.TokenSeed) *envelope.Submission {
		s := f.writeOf("shop")
		s.TokenSeed = seed
		return s
	}
	for _, seed := range []*txn.TokenSeed{nil, new(txn.TokenSeed(txn.TokenHash("shop"))), new(txn.SeedOf("depot"))} {
		if got := f.through(1, withSeed(seed)); got != "unauthenticated" {
			t.Errorf("a write with the seed %x is %s", seed, got)
		}
	}

	// Gateway 1 takes the proof from an entry of gateway 0, for another transaction and for the same one.
	genuine := f.writeOf("shop")
	honest := envelope.DecodeEntry(f.Gateway(0).Entry(genuine).Bytes)
	for _, s := range []*envelope.Submission{f.writeOf("shop"), genuine} {
		thief := f.Gateway(1)
		unsigned := slices.Concat(envelope.DecodeEntry(thief.Entry(s).Bytes).Unproven, bytes.TrimPrefix(honest.Unsigned, honest.Unproven))
		forged := append(unsigned, ed25519.Sign(thief.Key, envelope.GatewayMessage(thief.Chain, unsigned))...)
		if got := verdicts(f.CommitEntry(chain.NewEntry(forged))); got != "unauthenticated" {
			t.Errorf("a write with a copied proof is %s", got)
		}
	}
	if f.Ledger.Head().LastVersion() != 0 {
		t.Error("a forgery left a trace")
	}
}

func TestATokenSignsOnceForEachEntry(t *testing.T) {
	f := bearers(t)
	entry := f.Gateway(2).Entry(f.writeOf("shop"), f.writeOf("depot"), f.writeOf("shop").Claiming(4096), f.writeOf("shop"))
	if proofs := len(envelope.DecodeEntry(entry.Bytes).TokenProofs); proofs != 2 {
		t.Errorf("two tokens made %d proofs", proofs)
	}
	if got := verdicts(f.CommitEntry(entry)); got != "committed, committed, committed, committed" {
		t.Error(got)
	}
}

func TestATokenWithoutAKeyWritesOnlyAtNamedGateways(t *testing.T) {
	f := bearers(t)
	for gateway, want := range []string{"gateway_not_allowed, gateway_not_allowed, gateway_not_allowed", "gateway_not_allowed, committed, committed"} {
		if got := f.through(gateway, f.writeOf("old"), f.writeOf("named"), f.writeOf("picky")); got != want {
			t.Errorf("at gateway %d: %s", gateway, got)
		}
	}
	f.expect("gateway_not_allowed", f.writeOf("old"))
	f.expect("committed", f.writeOf("shop"))
}

// Zeros are what a program may leave in a key that it has not filled in. They are a point of small order, for which any gateway could sign.
func TestATokensKeyMustBeUsable(t *testing.T) {
	f, account := consortium(t), member("shop", false)
	account.TokenKeys[0].Key = txn.Key{}
	f.expect("invalid_key 0", f.proposed(putAccountOp(account)))
	g := consortiumGenesis()
	g.Accounts = append(g.Accounts, account)
	if err := g.Validate(); !strings.Contains(fmt.Sprint(err), "not a usable") {
		t.Errorf("a genesis with such a key gives %v", err)
	}
	f.expect("committed", f.proposed(putAccountOp(member("shop", false))))
}
