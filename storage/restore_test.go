package storage

import (
	"bytes"
	"errors"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
)

func TestRestoreKeepsTheBlocksUpToTheLastCertificatesTipOrSaysThatTheyLack(t *testing.T) {
	for saved := range 3 {
		f := openAt(t, t.TempDir(), Options{})
		committed := f.Chain.Block(f.head().Ref(), f.Put("a", "1"))
		middle := f.Chain.Block(committed.Ref(), f.Put("a", "2"))
		tip := f.Chain.Block(middle.Ref(), f.Put("a", "3"))
		f.Must(f.SaveVotes([]byte("votes"), []*chain.Block{tip, middle}[:saved]))
		certificate := f.Certify(committed)
		certificate.Ladder[0] = tip.Ref()
		ledgertest.Sign(genesis, genesis.Validators(), certificate, 1)
		_, err := f.ledger.Commit([]*chain.Block{committed}, certificate)
		f.Must(err)
		f.Must(f.Close())

		var backup bytes.Buffer
		if err := Backup(t.Context(), f.folder.dir, genesis, quiet(Options{}), &backup); errors.Is(err, ErrLacksTip) != (saved < 2) || saved == 2 && err != nil {
			t.Errorf("with %d saved blocks, backing up gave %v", saved, err)
		}
		dir := t.TempDir()
		report, err := Restore(t.Context(), dir, genesis, quiet(Options{}), &backup, noProgress, func() error { return nil })
		f.Must(err)
		stored, err := openAt(t, dir, Options{}).Stored()
		if err != nil || len(stored.Blocks) != saved || report.LacksTip != (saved < 2) {
			t.Errorf("of %d saved blocks it kept %d (%v), and reports %+v", saved, len(stored.Blocks), err, report)
		}
	}
}
