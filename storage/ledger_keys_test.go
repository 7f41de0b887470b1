package storage

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/storage/internal/snapshot"
)

func TestBlocksDryRunsAuditsAndSnapshotsAgreeOnWhatARuleAdopts(t *testing.T) {
	const adopt = `{"op":"put_rule","rule":{"name":"all","prefix":"","conserve":true},"adopt":{"keys":%d,"total":3}}`
	f := openAt(t, t.TempDir(), Options{SnapshotChunk: 300})
	f.Expect("committed", f.Upgrade(2))
	f.Expect("committed", f.Upgrade(3))
	f.Commit(f.Put("a", "1"), f.Put("b", "2"), f.Put("gone", "4"))
	f.Commit(f.Plain(f.Ops(`{"op":"delete","key":"gone"}`)))
	for keys, want := range []string{"not_adopted 0", "not_adopted 0", "committed"} {
		s := f.Admin(adopt, keys)
		if dry, err := f.Rehearse(s, 0, 0); err != nil || ledgertest.Verdict(dry) != want {
			t.Errorf("a dry run that adopts %d keys is %s: %v", keys, ledgertest.Verdict(dry), err)
		}
		f.Expect(want, s)
	}
	// The audit must not count a key that came after the rule.
	f.Expect("committed", f.Put("later", "0"))
	f.audited()

	joiner := smallChunks(t, vfs.NewMem())
	loader := joiner.newLoader()
	f.serve(loader, snapshot.StageDone)
	joiner.Must(loader.Install())
	joiner.Expect("rule_changed 0", joiner.Signed("admin", `{"nonce":"held","as_of":2,"ops":[{"op":"delete_rule","name":"all"}]}`, "admin"))
}
