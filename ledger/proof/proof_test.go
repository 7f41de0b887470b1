package proof_test

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/proof"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/storage"
)

func TestEachKindOfProofGivesItsClaim(t *testing.T) {
	genesis := ledgertest.Genesis(4)
	db, err := storage.Open(t.TempDir(), genesis, storage.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	c := ledgertest.Drive(t, genesis, db.Ledger())
	paid := c.Signed("admin", c.Ops(`{"op":"put","key":"order","value":1250}`), "admin")
	failed := c.Plain(`{"if":[{"key":"order","exists":true},{"key":"none","exists":true}],"ops":[{"op":"delete","key":"order"}]}`)
	c.Commit(paid, failed)
	first := db.Ledger().Head().Checkpoint
	c.Commit(c.Put("later", "1"))
	head, verifier := db.Ledger().Head(), proof.NewVerifier(genesis)

	var file []byte
	verify := func(p *proofcore.Proof, err error) *proof.Claim {
		c.Must(err)
		file = p.AppendJSON(nil)
		claim, err := verifier.Verify(file)
		c.Must(err)
		if claim.Chain != genesis.ChainID().String() || claim.Height != 2 || claim.Block != head.Checkpoint.Block.String() || claim.Time.UnixMicro() != head.Header.Time {
			t.Errorf("the claim is as of %+v", claim)
		}
		return claim
	}
	want := func(got []any, wanted ...any) {
		t.Helper()
		if !reflect.DeepEqual(got, wanted) {
			t.Errorf("got %+v, want %+v", got, wanted)
		}
	}
	claim := verify(db.ProveTransaction(paid.ID, true))
	r := claim.Receipt
	want([]any{claim.Kind, r.ID, r.Code, r.Account, r.Transaction}, proof.Transaction, paid.ID.String(), "", "admin", paid.Transaction.AppendJSON(nil))
	r = verify(db.ProveTransaction(failed.ID, false)).Receipt
	want([]any{r.Code, r.Culprit, r.Index, r.Height, r.Version, len(r.Transaction)}, "condition_failed", 1, 1, uint64(1), uint64(2), 0)
	claim = verify(db.ProveExtension(1))
	want([]any{claim.Kind, *claim.Earlier}, proof.Extension, proof.Checkpoint{Height: 1, Block: first.Block.String(), HistoryRoot: first.History.String()})
	claim = verify(db.ProveKey("none"))
	want([]any{claim.Kind, *claim.Item}, proof.Absence, proof.Item{Key: "none"})
	claim = verify(db.ProveKey("order"))
	want([]any{claim.Kind, *claim.Item}, proof.Value, proof.Item{Key: "order", Value: []byte("1250"), JSON: true, Version: 1, Height: 1})

	for _, bad := range [][]byte{bytes.Replace(file, []byte(`"value":1250`), []byte(`"value":1251`), 1), file[:len(file)/2]} {
		if claim, err := verifier.Verify(bad); claim != nil || err == nil {
			t.Errorf("it accepted %s", bad)
		}
	}
}
