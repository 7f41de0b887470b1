package audit

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/pages"
	"github.com/kauri-ledger/kauri/storage/internal/prune"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

func TestAuditNamesTheFirstBadBlock(t *testing.T) {
	genesis, data := ledgertest.Genesis(1), diskio.Folder{FS: vfs.NewMem(), Dir: "/data"}
	options := storagetest.Quiet(storage.Options{FS: data.FS}).WithDefaults()
	db, err := storage.Open(data.Dir, genesis, *options)
	if err != nil {
		t.Fatal(err)
	}
	f := ledgertest.Drive(t, genesis, db.Ledger())
	var ids []chain.Hash
	for height := 1; height <= 8; height++ {
		s := f.Put("key", strings.Repeat("long value ", 10))
		if height == 6 {
			s = f.AddMember(1)
		}
		ids = append(ids, f.Expect("committed", s).ID)
	}
	f.Must(db.Close())
	e, err := engine.Open(datafolder.Generation(data, 1), options, false)
	f.Must(err)
	defer e.Close()
	f.Must(prune.New(genesis.ChainID(), 0).Prune(t.Context(), e, 3))
	replay := func() (Report, error) {
		return Replay(t.Context(), e, pages.New(diskio.Folder{FS: data.FS, Dir: "/scratch"}, options), genesis, func(_, _ uint64) {})
	}
	if report, err := replay(); err != nil || report.Head != db.Ledger().Head() || report.Pruned != 3 || report.Certificates != 5 {
		t.Fatalf("the report is %+v, %v", report, err)
	}
	fifth, _ := e.Live().Summary(5)
	for name, test := range map[string]struct {
		key    []byte
		height uint64
	}{
		"body":            {append(records.BlockKey(fifth.Ref()), 0, 0), 5},
		"certificate":     {records.NumberKey(records.CertificateTable, 7), 7},
		"last":            {records.LatestKey, 8},
		"summary":         {records.NumberKey(records.SummaryTable, 4), 4},
		"pruned summary":  {records.NumberKey(records.SummaryTable, 2), 2},
		"outcome":         {append(records.NumberKey(records.OutcomeTable, 5), 0, 0), 5},
		"pruned outcome":  {append(records.NumberKey(records.OutcomeTable, 1), 0, 0), 1},
		"id":              {records.HashKey(nil, records.IDTable, ids[6]), 7},
		"pruned id":       {records.HashKey(nil, records.IDTable, ids[1]), 2},
		"item":            {records.ItemKey(nil, "key", 4), 4},
		"item at a floor": {records.ItemKey(nil, "key", 3), 3},
		"validators":      {records.NumberKey(records.EpochTable, 2), 6},
	} {
		var original []byte
		f.Must(e.Live().Peek(test.key, func(value []byte) error {
			original = bytes.Clone(value)
			return nil
		}))
		altered := bytes.Clone(original)
		altered[len(altered)*2/3] ^= 1
		f.Must(e.Set(test.key, altered, pebble.NoSync))
		_, err := replay()
		if bad, ok := errors.AsType[*badBlockError](err); !ok || bad.Height != test.height {
			t.Errorf("altering the %s at height %d gave %v", name, test.height, err)
		}
		f.Must(e.Set(test.key, original, pebble.NoSync))
	}
	f.Must(e.Set(records.ItemKey(nil, "planted", 5), records.AppendItem(nil, &txn.Item{Height: 5}, records.Extent{}), pebble.NoSync))
	if _, err := replay(); !errors.Is(err, storage.ErrDamaged) {
		t.Errorf("a planted key gave %v", err)
	}
}
