package storage

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/backup"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

const moneyRule = `{"op":"put_rule","rule":{"name":"money","prefix":"balance/","conserve":true,
	"require":"(change >= 0 || signed_by(name)) && (decimal(after) >= 0 || name == 'bank')"}}`

func (f fixture) openBank() {
	f.Expect("committed", f.Admin(`{"op":"upgrade","protocol":2}`))
	f.Expect("committed", f.Admin(`{"op":"put_account","account":{"name":"bank","protected":true,"keys":["%s"]}}`, ledgertest.Public("bank")))
}

// issue is the admin's transaction, which the bank signs too.
func (f fixture) issue(to string) *envelope.Submission {
	payload := f.Ops(`{"op":"add","key":"balance/bank","amount":-12.55},{"op":"add","key":"balance/%s","amount":12.55}`, to)
	return f.Signed("admin", `{"signers":["bank"],`+payload[1:], "admin", "bank")
}

func TestRestartsSnapshotsAndBackupsKeepRulesSignersAndRefusals(t *testing.T) {
	source := openAt(t, t.TempDir(), Options{SnapshotChunk: 300})
	source.openBank()
	source.Commit(source.Admin(moneyRule), source.issue("a"))
	refused := source.Expect("rule_violated 0", source.Put("balance/b", "5"))
	source.Commit(source.Admin(`{"op":"put_rule","rule":{"name":"first","prefix":"once/","require":"!existed"}}`), source.issue("b"))

	joiner := smallChunks(t, vfs.NewMem())
	loader := joiner.newLoader()
	for loader.Request() != nil {
		joiner.Must(loader.Add(source.chunk(loader)))
	}
	joiner.Must(loader.Install())

	var archived bytes.Buffer
	dir := filepath.Join(t.TempDir(), "data")
	source.Must(backup.Write(t.Context(), source.folder.Dir, genesis, storagetest.Quiet(Options{}), &archived))
	_, err := backup.Restore(t.Context(), dir, genesis, storagetest.Quiet(Options{}), &archived, noProgress, func() error { return nil })
	source.Must(err)

	for name, f := range map[string]fixture{"restarted": source.reopen(), "joined": joiner, "restored": openAt(t, dir, Options{})} {
		f.Chain = ledgertest.Drive(t, genesis, f.DB.Ledger())
		if got := f.Expect("rule_violated 0", f.Put("balance/c", "5")).Breach; got != (txn.Breach{Rule: 1, Reason: txn.NotConserved}) {
			t.Errorf("%s: the breach is %+v", name, got)
		}
		f.Expect("committed", f.issue("c"))
		f.audited()
		// A replica that lacks the rules of the time must not name one of today's.
		then, err := f.Rules(refused.Version - 1)
		if receipt, _ := f.Receipt(refused.ID); err != nil || receipt != refused || name == "joined" && then != nil || name != "joined" && then[0].Name != "money" {
			t.Errorf("%s: the receipt is %+v, and the rules were %v, %v", name, receipt, then, err)
		}
	}
}

func TestARehearsalIsTheNextBlocksOutcomeAndSeesNoLaterOne(t *testing.T) {
	f := inMemory(t)
	f.openBank()
	f.Commit(f.Admin(moneyRule), f.Admin(`{"op":"put_rule","rule":{"name":"once","prefix":"once/","require":"!existed && size(get('long')) > 99"}}`), f.Put("long", long))
	repeated := f.issue("a")
	for _, s := range []*envelope.Submission{
		repeated, repeated, f.Put("balance/a", "20"), f.Put("once/1", "x"), f.Put("once/1", "y"), f.Plain(f.Ops(`{"op":"delete","key":"long"}`)), f.Put("once/2", "x"),
		f.Plain(f.Ops(`{"op":"delete_rule","name":"once"}`)), f.Admin(`{"op":"delete_rule","name":"once"}`), f.Put("once/1", "y"), f.AddMember(1),
	} {
		before := f.head()
		got, err := f.Rehearse(s, 0, f.Chain.Block(before.Ref()).Time)
		if f.Must(err); f.head() != before {
			t.Fatal("a rehearsal moved the ledger")
		}
		if want := f.Commit(s)[0]; ledgertest.Verdict(got) != ledgertest.Verdict(want) || got.Receipt != want.Receipt || got.RuleCost != want.RuleCost {
			t.Errorf("%s: rehearsed as %+v, and ran as %+v", s.Transaction.AppendJSON(nil), got, want)
		}
	}
	past := pastReader{f.DB, f.head()}
	f.Commit(f.issue("a"))
	if item, _, err := past.Latest("balance/a", records.Whole); err != nil || string(item.Value.Data) != "12.55" {
		t.Errorf("a rehearsal under way reads %s, %v", item.Value.Data, err)
	}
}

// BenchmarkPayments executes and commits signed payments, on balances that are in the store.
func BenchmarkPayments(b *testing.B) {
	for _, rule := range []string{"none", "money"} {
		b.Run("rule="+rule, func(b *testing.B) {
			const accounts = 500
			f := openAt(b, b.TempDir(), Options{})
			f.openBank()
			var ops []string
			for i := range accounts {
				ops = append(ops, fmt.Sprintf(`{"op":"put_account","account":{"name":"p%d","protected":true,"write":[""],"keys":["%s"]}},{"op":"add","key":"balance/p%[1]d","amount":1e9}`, i, ledgertest.Public("payer")))
			}
			if f.Expect("committed", f.Admin("%s", strings.Join(ops, ","))); rule == "money" {
				f.Expect("committed", f.Admin(moneyRule))
			}
			for b.Loop() {
				b.StopTimer()
				var block []*envelope.Submission
				for i := 0; i < accounts; i += 2 {
					block = append(block, f.Signed(fmt.Sprint("p", i), f.Ops(`{"op":"add","key":"balance/p%d","amount":-12.55},{"op":"add","key":"balance/p%d","amount":12.55}`, i, i+1), "payer"))
				}
				b.StartTimer()
				if got := ledgertest.Verdict(f.Commit(block...)[0]); got != "committed" {
					b.Fatal(got)
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*accounts/2), "ns/payment")
		})
	}
}
