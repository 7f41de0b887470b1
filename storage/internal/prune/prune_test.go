package prune_test

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/storage"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/prune"
	"github.com/kauri-ledger/kauri/storage/internal/snapshot"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

func TestAPeerThatKeepsAskingCannotHoldPruningBackForEver(t *testing.T) {
	for name, ask := range map[string]func(p *prune.Pruner, floor uint64){"chunks": (*prune.Pruner).Pin, "blocks": (*prune.Pruner).Follow} {
		genesis, data := ledgertest.Genesis(1), diskio.Folder{FS: vfs.NewMem(), Dir: "/data"}
		options := storagetest.Quiet(storage.Options{FS: data.FS}).WithDefaults()
		db, err := storage.Open(data.Dir, genesis, *options)
		if err != nil {
			t.Fatal(err)
		}
		c := ledgertest.Drive(t, genesis, db.Ledger())
		for range 6 {
			c.Commit(c.Put("k", "1"))
		}
		c.Must(db.Close())
		e, err := engine.Open(datafolder.Generation(data, 1), options, false)
		c.Must(err)
		p := prune.New(genesis.ChainID(), 0)
		floorAfter := func(target uint64) uint64 {
			ask(p, e.Floor.Load())
			c.Must(p.Prune(t.Context(), e, target))
			return e.Floor.Load()
		}
		p.Pin(0)
		if floor := floorAfter(3); floor != 0 {
			t.Fatalf("%s: a fresh pin let pruning reach %d", name, floor)
		}
		p.OutlastHold()
		if floor := floorAfter(5); floor != 3 {
			t.Errorf("%s: after the longest hold, pruning reached %d", name, floor)
		}
		if _, err := snapshot.Serve(e.Live(), []byte{snapshot.StageItems, 0, 0, 0}, 6, 1, p.Pin); !errors.As(err, new(*storage.PrunedError)) {
			t.Errorf("%s: the old snapshot gives %v", name, err)
		}
		c.Must(e.Close())
	}
}
