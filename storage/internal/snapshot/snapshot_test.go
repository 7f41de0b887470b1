package snapshot_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/lab/golden"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/storage"
	"github.com/kauri-ledger/kauri/storage/internal/snapshot"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

type fixture struct {
	*storage.DB
	*ledgertest.Chain
}

func open(t testing.TB, chunkBytes int) fixture {
	genesis := ledgertest.Genesis(1)
	db, err := storage.Open("/data", genesis, storagetest.Quiet(storage.Options{FS: vfs.NewMem(), SnapshotChunk: chunkBytes}))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return fixture{db, ledgertest.Drive(t, genesis, db.Ledger())}
}

func (f fixture) newLoader() *storage.Loader {
	l, err := f.NewLoader()
	f.Must(err)
	f.T.Cleanup(func() { _ = l.Close() })
	return l
}

func (f fixture) chunk(l *storage.Loader) []byte {
	chunk, err := f.Chunk(l.Request())
	f.Must(err)
	return chunk
}

// A snapshot's requests and chunks go between replicas. This one crosses an epoch.
func TestGoldenBytes(t *testing.T) {
	source := open(t, 0)
	source.Commit(source.Put("a", "1"), source.Put("b", strings.Repeat("long value ", 10)))
	source.Expect("committed", source.AddMember(1))
	source.Commit(source.Put("a", "2"))

	encodings, l := map[string][]byte{}, open(t, 0).newLoader()
	for stage := range snapshot.StageDone {
		if l.Stage() != stage {
			t.Fatalf("stage %d has no golden bytes", stage)
		}
		chunk := source.chunk(l)
		encodings[fmt.Sprint("request-", stage)], encodings[fmt.Sprint("chunk-", stage)] = l.Request(), chunk
		source.Must(l.Add(chunk))
	}
	encodings["request-after-a-key"] = snapshot.KeysRequest(300, 301, "a")
	golden.Check(t, encodings)
}

func FuzzChunks(f *testing.F) {
	source, l := open(f, 300), open(f, 300).newLoader()
	for i := range 10 {
		source.Commit(source.Put(fmt.Sprint("key", i%7), strings.Repeat("v", 20*i)))
	}
	var requests [][]byte
	for l.Request() != nil {
		f.Add(uint8(len(requests)), source.chunk(l))
		f.Add(uint8(len(requests)), l.Request())
		requests = append(requests, l.Request())
		source.Must(l.Add(source.chunk(l)))
	}
	f.Fuzz(func(t *testing.T, stage uint8, data []byte) {
		if _, err := source.Chunk(data); errors.Is(err, storage.ErrDamaged) {
			t.Fatal(err)
		}
		l.Rewind(requests[int(stage)%len(requests)])
		if err := l.Add(data); err != nil && !errors.Is(err, snapshot.ErrBadChunk) {
			t.Fatal(err)
		}
	})
}
