package storage

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/audit"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/prune"
	"github.com/kauri-ledger/kauri/storage/internal/snapshot"
)

func smallChunks(t testing.TB, fs vfs.FS) fixture {
	return openAt(t, "/data", Options{FS: fs, SnapshotChunk: 300})
}

func (f fixture) newLoader() *Loader {
	f.T.Helper()
	l, err := f.NewLoader()
	f.Must(err)
	f.T.Cleanup(func() { _ = l.Close() })
	return l
}

func (f fixture) chunk(l *Loader) []byte {
	f.T.Helper()
	chunk, err := f.Chunk(l.Request())
	f.Must(err)
	return chunk
}

// serve feeds a loader until it reaches a stage.
func (f fixture) serve(l *Loader, until byte) {
	f.T.Helper()
	for l.Stage() < until {
		f.Must(l.Add(f.chunk(l)))
	}
}

func (f fixture) audited() audit.Report {
	f.T.Helper()
	a, err := f.audit(f.T.Context())
	f.Must(err)
	return a
}

func (m *model) endEpoch(f fixture, member int) {
	m.receipts, m.changes = append(m.receipts, f.Expect("committed", f.AddMember(member))), append(m.changes, nil)
	m.states = append(m.states, m.states[len(m.states)-1])
}

func TestSnapshotResumesAfterEveryChunkAndThenFollows(t *testing.T) {
	for _, endsEpoch := range []bool{false, true} {
		source := smallChunks(t, vfs.NewMem())
		m, random := grown(source, 1, 10)
		m.endEpoch(source, 1)
		if m.grow(source, random); endsEpoch {
			m.endEpoch(source, 2)
		}
		source.Must(source.upkeep.pruner.Prune(t.Context(), source.engine(), 8))
		at := source.head()

		f := smallChunks(t, vfs.NewMem())
		above := f.Chain.Block(at.Ref(), f.Put("voted for", long))
		f.Must(f.SaveVotes([]byte("votes"), []*chain.Block{f.Chain.Block(f.head().Ref(), f.Put("old", long)), above}))
		l, chunks := f.newLoader(), 0
		for ; l.Request() != nil; chunks++ {
			if f.Must(l.Add(source.chunk(l))); l.Request() != nil {
				f.Must(l.Close())
				f = f.reopen()
				l = f.newLoader()
			}
			// The source goes on, and would prune the snapshot if it were not pinned.
			m.grow(source, random)
			source.Must(source.upkeep.pruner.Prune(t.Context(), source.engine(), source.head().Header.Height-1))
		}
		f.Must(l.Install())
		stored, err := f.Stored()
		f.Must(err)
		if chunks < 6 || f.head() != at || f.Last.Summary != at || string(stored.VoteState) != "votes" || len(stored.Blocks) != 1 ||
			stored.Validators.Hash() != at.Checkpoint.Validators || (stored.Anchor == at.Ref()) != endsEpoch {
			t.Fatalf("after %d chunks: %+v", chunks, stored)
		}
		f.audited()
		for f.head() != source.head() {
			blocks, certificate, err := source.Span(f.head().Header.Height+1, 3, 1<<20)
			f.Must(err)
			_, err = f.ledger.Commit(blocks, certificate)
			f.Must(err)
		}
		m.check(f, at.Header.Height)
		f = f.reopen()
		m.check(f, at.Header.Height)
		if _, err := f.folder.FS.Stat(datafolder.Generation(f.folder, 1).Dir); err == nil || f.audited().Pruned != at.Header.Height {
			t.Fatal("the database that the snapshot replaced is still there")
		}
	}
}

func TestNoAlteredChunkGetsIn(t *testing.T) {
	source := smallChunks(t, vfs.NewMem())
	m, _ := grown(source, 2, 8)
	m.endEpoch(source, 1)
	random := rand.New(rand.NewPCG(2, 2))
	f := smallChunks(t, vfs.NewMem())
	l := f.newLoader()
	source.serve(l, snapshot.StageFinality)
	refused := func(err error, what string) {
		t.Helper()
		if !errors.Is(err, ErrBadChunk) {
			t.Fatalf("%s: got %v", what, err)
		}
	}
	for l.Stage() < snapshot.StageItems {
		honest := source.chunk(l)
		for range 40 {
			altered, at := bytes.Clone(honest), random.IntN(len(honest))
			altered[at] ^= 1 << random.IntN(8)
			refused(l.Add(altered), fmt.Sprintf("byte %d at stage %d", at, l.Stage()))
			refused(l.Add(honest[:at]), "a chunk cut short")
		}
		runtime.GC() // Two collections empty Pebble's pool, whose batches have room to spare.
		runtime.GC()
		refused(l.Add([]byte{1}), "a chunk of one byte")
		f.Must(l.Add(honest))
	}
	forged := func(key string, version uint64) []byte {
		return txn.Value{Data: []byte("1")}.Append(wire.Uvarint(wire.Uvarint(wire.Bytes(nil, key), version), 1))
	}
	refused(l.Add(append(forged("\x00", 1<<40), source.chunk(l)...)), "a key that the check of the root would not see")
	for round := range 100 {
		chunk := source.chunk(l)
		switch at := random.IntN(len(chunk)); round {
		case 0:
			chunk = nil
		case 1:
			chunk = append(forged("\x00", 1), chunk...)
		default:
			chunk[at] ^= 1 << random.IntN(8)
		}
		err := l.Add(chunk)
		for err == nil && l.Request() != nil {
			err = l.Add(source.chunk(l))
		}
		refused(err, fmt.Sprint("altered keys, round ", round))
	}
	source.serve(l, snapshot.StageDone)
	f.Must(l.Install())
	m.check(f, source.head().Header.Height)
}

func TestSnapshotStartsAgainAtANewerHeight(t *testing.T) {
	source, f := smallChunks(t, vfs.NewMem()), smallChunks(t, vfs.NewMem())
	m, random := grown(source, 3, 10)
	l := f.newLoader()
	for _, more := range []int{0, 10} {
		source.serve(l, snapshot.StageItems)
		f.Must(l.Add(source.chunk(l)))
		for range more {
			m.grow(source, random)
		}
		if f.Must(l.Restart()); !bytes.Equal(l.Request(), []byte{snapshot.StageHeight, 0, 10, 0}) {
			t.Fatalf("the log does not start again from 10: the request is %x", l.Request())
		}
	}
	source.serve(l, snapshot.StageDone)
	f.Must(l.Install())
	m.check(f, 20)
	f.audited()
}

func TestPruningFreesTheDisk(t *testing.T) {
	f := openAt(t, t.TempDir(), Options{Retain: 2})
	random := rand.NewChaCha8([32]byte{})
	f.upkeep.pruner.Pin(0)
	for range 40 {
		value := make([]byte, 500<<10)
		_, _ = random.Read(value)
		s, err := envelope.NewSubmission(f.ledger.Chain(), txn.Request{Transaction: txn.Transaction{
			Ops: []txn.Op{{Kind: txn.Put, Key: "again", Value: txn.Value{Data: value}}},
		}}, envelope.Bearer{})
		f.Must(err)
		f.Commit(s)
	}
	live := func() (size int64) {
		f.Must(f.upkeep.tidy(t.Context()))
		tables, _ := filepath.Glob(f.engine().Folder.Path("*.sst"))
		for _, path := range tables {
			if info, err := os.Stat(path); err == nil {
				size += info.Size()
			}
		}
		return size
	}
	f.Must(f.engine().Flush())
	if before := live(); before < 19<<20 || f.Lowest() != 0 {
		t.Fatalf("while a snapshot is pinned, %d bytes are held from height %d", before, f.Lowest())
	}
	f.upkeep.close()
	f.upkeep.pruner = prune.New(genesis.ChainID(), 2) // It has no pins.
	eventually(t, "the tables shrink", func() bool { return live() < 3<<20 })
	if f.Lowest() != 39 {
		t.Fatalf("the lowest height is %d", f.Lowest())
	}
}

func TestAChunkOfKeysIsNoLongerThanACorrectPeers(t *testing.T) {
	source, whole := smallChunks(t, vfs.NewMem()), inMemory(t)
	grown(source, 5, 10)
	grown(whole, 5, 10)
	l := smallChunks(t, vfs.NewMem()).newLoader()
	source.serve(l, snapshot.StageItems)
	if err := l.Add(whole.chunk(l)); !errors.Is(err, ErrBadChunk) {
		t.Fatalf("all the keys at once gave %v", err)
	}
}

func TestAResumedLoaderKnowsItsWitnessesAndRemindsThem(t *testing.T) {
	source, witness, f := inMemory(t), inMemory(t), inMemory(t)
	for _, peer := range []fixture{source, witness} {
		peer.Expect("committed", peer.AddMember(1))
	}
	l := f.newLoader()
	source.serve(l, snapshot.StageLog)
	f.Must(l.Close())
	if l = f.newLoader(); l.Validators().Hash() != source.head().Checkpoint.Validators {
		t.Errorf("its validators are %+v", l.Validators())
	}
	if answer, err := witness.Chunk(l.Reminder()); len(answer) > 0 || err != nil || witness.upkeep.pruner.Unpinned(0, 9) != l.Height() {
		t.Errorf("a reminder gave %d bytes and %v, or pinned nothing", len(answer), err)
	}
}
