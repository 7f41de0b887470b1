package ledger_test

import (
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func (f fixture) isAt(epoch uint64, want protocol.Version) {
	f.T.Helper()
	if v := f.Ledger.Validators(); v.Epoch != epoch || v.Protocol != want {
		f.T.Fatalf("epoch %d has protocol %d, want epoch %d with %d", v.Epoch, v.Protocol, epoch, want)
	}
}

// To the first release every one of these is malformed, so none may change the checkpoint here.
func TestAnUpgradeThatDoesNotApplyLeavesNoTrace(t *testing.T) {
	f := start(t, closedGenesis(2))
	approved := func(text string) *envelope.Submission { return f.Signed("admin", text, "admin", "south") }
	before := f.Ledger.Head()
	f.expect("approvals_needed", f.Upgrade(2))
	f.expect("forbidden", f.Signed("alice", f.Ops(`{"op":"upgrade","protocol":2}`), "alice", "admin", "south"))
	f.expect("invalid_upgrade", approved(f.Ops(`{"op":"upgrade","protocol":1}`)))
	f.expect("upgrade_needed", approved(f.Ops(`{"op":"upgrade","protocol":3}`)))
	f.Expect("invalid_upgrade", approved(`{"nonce":"late","expires":"2030-01-01T00:00:00Z","ops":[{"op":"upgrade","protocol":2}]}`))

	unflagged := f.Gateway(0).Entry(approved(f.Ops(`{"op":"upgrade","protocol":2}`))).Bytes
	unflagged[0] &^= envelope.FlagMembership
	if got := verdicts(f.CommitEntry(chain.NewEntry(unflagged))); got != "malformed" {
		t.Errorf("an upgrade that consensus was not warned of is %s", got)
	}
	if after := f.Ledger.Head(); after.Checkpoint.State != before.Checkpoint.State || after.LastVersion() != 0 {
		t.Errorf("they left %+v", after)
	}
	f.isAt(1, 1)

	for _, mayFail := range []string{
		`{"ops":[{"op":"upgrade","protocol":2},{"op":"remove_member","id":9}]}`,
		`{"if":[{"key":"a","exists":true}],"ops":[{"op":"upgrade","protocol":2}]}`,
	} {
		if _, err := txn.Parse([]byte(mayFail)); err == nil || !strings.Contains(err.Error(), "stands alone") {
			t.Errorf("%s: %v", mayFail, err)
		}
	}
}

func TestAnUpgradeEndsTheEpochAndLasts(t *testing.T) {
	f := start(t, ledgertest.Genesis(4))
	upgrade := f.Upgrade(2)
	// The block that upgrades runs by the old protocol to its end.
	outcomes := f.Commit(f.AddMember(4), upgrade, f.Upgrade(2), f.Upgrade(3), f.AddMember(5), f.Put("a", "1"))
	if got := verdicts(outcomes); got != "committed, committed, invalid_upgrade, upgrade_needed, committed, committed" {
		t.Fatal(got)
	}
	f.isAt(2, 2)
	f.expect("repeat", upgrade)
	f.expect("invalid_upgrade", f.Upgrade(1))
	f.expect("committed", f.AddMember(6))
	f.Must(f.store.Crash())
	f.Ledger = f.store.Ledger()
	f.isAt(3, 2)
}

func TestABuildStopsBeforeAProtocolThatItLacks(t *testing.T) {
	g := ledgertest.Genesis(1)
	g.Format = protocol.Newest.Format()
	f := start(t, g)
	blocks := []*chain.Block{f.Block(f.Ledger.Head().Ref(), f.Upgrade(protocol.Newest.Next()))}
	_, err := f.Ledger.Commit(blocks, f.Certify(blocks...))
	if err == nil || !strings.Contains(err.Error(), "upgrade kauri") || f.Ledger.Head().Header.Height != 0 {
		t.Fatalf("got %v at height %d", err, f.Ledger.Head().Header.Height)
	}
}

func TestTheFoundingProtocolIsPartOfTheChainID(t *testing.T) {
	g := ledgertest.Genesis(1)
	start(t, g).isAt(1, 1)
	first := g.ChainID()
	g.Format = 2
	file, _ := g.File()
	read, err := ledger.ParseGenesis(file)
	if err != nil || read.ChainID() == first {
		t.Fatalf("got %v, or the same id", err)
	}
	start(t, read).isAt(1, 2)
}
