package ledger_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/lab/memstore"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

type sealing struct {
	*ledgertest.Chain
	store *memstore.Store
}

// newSealing founds a closed chain with two admins that must both approve, and three firms of which cedar has no recipient.
func newSealing(t *testing.T, v protocol.Version) sealing {
	g := ledgertest.Genesis(1)
	g.Format, g.Open, g.AdminThreshold = v.Format(), false, 2
	g.Accounts = append(g.Accounts, txn.Account{Name: "second", Admin: true, Keys: []txn.Key{ledgertest.Public("second")}})
	for _, name := range []string{"alder", "birch", "cedar"} {
		a := txn.Account{Name: name, Protected: true, Keys: []txn.Key{ledgertest.Public(name)}, Read: []string{"d/"}, Write: []string{""}}
		if name != "cedar" && v.HasSeals() {
			a.Recipients = []string{ledgertest.Recipient}
		}
		g.Accounts = append(g.Accounts, a)
	}
	store := memstore.New(g)
	return sealing{ledgertest.Drive(t, g, store.Ledger()), store}
}

func (s sealing) by(account, ops string, keys ...string) *envelope.Submission {
	return s.Signed(account, s.Ops("%s", ops), append(keys, account)...)
}

func (s sealing) seal(account, key, secret string, readers ...string) *envelope.Submission {
	body := ledgertest.Body(secret)
	return s.SignedWith([][]byte{body}, account, s.Ops("%s", ledgertest.SealedOp(key, body, readers...)), account)
}

func (s sealing) latest(key string) txn.Item {
	item, _, err := s.store.Latest(key, math.MaxInt)
	s.Must(err)
	return item
}

func TestWhoeverStripsOrSwapsABodyUsesUpNoNonce(t *testing.T) {
	s := newSealing(t, protocol.Newest)
	honest := s.seal("alder", "d/1", "price", "alder", "birch")
	for _, bodies := range [][]chain.Body{nil, {chain.NewBody(ledgertest.Body("other"))}, {{SHA256: honest.Bodies[0].SHA256, Size: 1}}} {
		altered := *honest
		altered.Bodies = bodies
		s.Expect(effects.Malformed, &altered)
	}
	// One body does not do for two ops, or a block would store more than it has carried.
	twin := s.seal("alder", "d/2", "price", "alder")
	twin.Bodies = nil
	if got := s.Commit(s.seal("birch", "d/0", "first", "birch"), honest, twin); ledgertest.Verdict(got[1]) != "committed" || ledgertest.Verdict(got[2]) != effects.Malformed {
		t.Fatalf("got %+v", got)
	}
	item := s.latest("d/1")
	if seal := item.Seal; seal.Account != "alder" || seal.Version != item.Version || seal.Place != (txn.Place{Height: item.Height, Index: 1}) || string(item.Value.Data) != "null" {
		t.Fatalf("got %+v with %+v", item, seal)
	}
}

func TestABlockRunsAlikeWithoutItsBodies(t *testing.T) {
	a, b := newSealing(t, protocol.Newest), newSealing(t, protocol.Newest)
	block := a.Block(a.Ledger.Head().Ref(), a.seal("alder", "d/1", "price", "alder"))
	stripped, err := chain.DecodeBlock(block.WithoutBodies().Encode())
	a.Must(err)
	a.CommitBlocks(block)
	if b.CommitBlocks(stripped); a.Ledger.Head() != b.Ledger.Head() || b.latest("d/1").Seal == nil {
		t.Fatal("the two ledgers differ")
	}
	if !envelope.Work(block.Entries[0], protocol.Newest).Fits() || envelope.Work(stripped.Entries[0], protocol.Newest).Fits() || envelope.Work(block.Entries[0], 2).Fits() {
		t.Fatal("a new block may lack a body, or have one before protocol 3")
	}
}

func TestSealingNeedsRecipientsAndProtocol3(t *testing.T) {
	s := newSealing(t, protocol.Newest)
	s.Expect(effects.NoRecipient, s.seal("alder", "d/1", "x", "alder", "cedar"))
	s.Expect(effects.NoRecipient, s.seal("alder", "d/1", "x", "nobody"))
	own := func(name string) string {
		return fmt.Sprintf(`{"op":"put_account","account":{"name":%q,"protected":true,"keys":["%s"],"read":["d/"],"write":[""],"gateways":[],"recipients":[%q]}}`, name, ledgertest.Public(name), ledgertest.Recipient)
	}
	s.Expect(effects.ApprovalsNeeded, s.by("admin", own("cedar")))
	s.Expect(effects.Forbidden, s.by("alder", own("cedar")))
	s.Expect("committed", s.by("cedar", own("cedar")))
	s.Expect("committed", s.seal("alder", "d/1", "x", "alder", "cedar"))

	old := newSealing(t, 2)
	for _, submission := range []*envelope.Submission{
		old.seal("alder", "d/1", "x", "alder"), old.by("admin", `{"op":"erase","key":"d/1"}`, "second"), old.by("cedar", own("cedar")),
		old.by("admin", `{"op":"put_rule","rule":{"name":"r","prefix":"d/","erase":"true"}}`, "second"),
		old.by("admin", `{"op":"put_rule","rule":{"name":"r","prefix":"d/","require":"readers == []"}}`, "second"),
	} {
		old.Expect(effects.UpgradeNeeded, submission)
	}
}

func TestKeepHoldsOnlyTheKeysOwnLiveBody(t *testing.T) {
	s := newSealing(t, protocol.Newest)
	keep := func(key, more string) *envelope.Submission {
		return s.by("birch", fmt.Sprintf(`{"op":"put","key":%q,"value":1,"sealed":{"keep":true%s}}`, key, more))
	}
	s.Expect("not_sealed 0", keep("d/1", ""))
	s.Commit(s.seal("alder", "d/1", "x", "alder"), s.seal("alder", "hidden", "x", "alder"))
	first := s.latest("d/1").Seal
	s.Expect("not_sealed 0", keep("d/2", fmt.Sprintf(`,"sha256":"%s"`, first.SHA256)))
	s.Expect("not_sealed 0", keep("d/1", `,"readers":["alder","birch"]`))
	s.Expect(effects.Forbidden, keep("hidden", ""))
	s.Expect("committed", keep("d/1", `,"readers":["alder"]`))
	if kept := s.latest("d/1"); string(kept.Seal.Append(nil)) != string(first.Append(nil)) || string(kept.Value.Data) != "1" {
		t.Fatalf("got %+v", kept)
	}
	s.Expect("committed", s.by("admin", `{"op":"erase","key":"d/1"}`, "second"))
	s.Expect("erased 0", keep("d/1", ""))
	s.Expect("committed", s.seal("alder", "d/1", "x", "alder"))
	s.Expect("committed", keep("d/1", ""))
}

func TestErasingNeedsTheThresholdOrARule(t *testing.T) {
	s := newSealing(t, protocol.Newest)
	s.Commit(s.seal("alder", "d/birch", "x", "alder"), s.seal("alder", "d/other", "x", "alder"))
	erase := func(key string) string { return fmt.Sprintf(`{"op":"erase","key":%q}`, key) }
	s.Expect(effects.ApprovalsNeeded, s.by("alder", erase("d/birch")))
	s.Expect(effects.ApprovalsNeeded, s.by("admin", erase("d/birch")))
	s.Expect(effects.ApprovalsNeeded, s.by("alder", erase("d/birch"), "admin", "second"))
	s.Expect("committed", s.Signed("admin", `{"nonce":"rule","as_of":2,"ops":[{"op":"put_rule","rule":{"name":"r","prefix":"d/","erase":"signed_by(name)"}}]}`, "admin", "second"))
	s.Expect(effects.ApprovalsNeeded, s.by("alder", erase("d/birch")))
	s.Expect(effects.ApprovalsNeeded, s.by("birch", erase("d/birch")+","+erase("d/other")))
	if s.latest(effects.ErasureKey("d/birch")).Version != 0 {
		t.Fatal("a refused erase has left its record")
	}
	receipt := s.Expect("committed", s.by("birch", erase("d/birch")))
	// The first eraser stays on the record.
	s.Expect("committed", s.by("admin", erase("d/birch")+","+erase("d/other"), "second"))
	if erasure, _, err := effects.DecodeErasure(s.latest(effects.ErasureKey("d/birch"))); err != nil || *erasure != (txn.Erasure{Account: "birch", Version: receipt.Version, Time: txn.Time(receipt.Time)}) {
		t.Fatalf("got %+v, %v", erasure, err)
	}
}
