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
)

func smallChunks(t testing.TB, fs vfs.FS) fixture {
	return openAt(t, "/data", Options{fs: fs, snapshotChunk: 300})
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
	for l.next.stage < until {
		f.Must(l.Add(f.chunk(l)))
	}
}

func (f fixture) audited() Report {
	f.T.Helper()
	a, err := f.audit(f.T.Context())
	f.Must(err)
	return a.Report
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
		source.Must(source.upkeep.pruner.prune(t.Context(), source.engine, 8))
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
			source.Must(source.upkeep.pruner.prune(t.Context(), source.engine, source.head().Header.Height-1))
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
		if _, err := f.folder.fs.Stat(f.folder.generation(1).dir); err == nil || f.audited().Pruned != at.Header.Height {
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
	source.serve(l, stageFinality)
	refused := func(err error, what string) {
		t.Helper()
		if !errors.Is(err, ErrBadChunk) {
			t.Fatalf("%s: got %v", what, err)
		}
	}
	for l.next.stage < stageItems {
		honest := source.chunk(l)
		for range 40 {
			altered, at := bytes.Clone(honest), random.IntN(len(honest))
			altered[at] ^= 1 << random.IntN(8)
			refused(l.Add(altered), fmt.Sprintf("byte %d at stage %d", at, l.next.stage))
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
	source.serve(l, stageDone)
	f.Must(l.Install())
	m.check(f, source.head().Header.Height)
}

func TestSnapshotStartsAgainAtANewerHeight(t *testing.T) {
	source, f := smallChunks(t, vfs.NewMem()), smallChunks(t, vfs.NewMem())
	m, random := grown(source, 3, 10)
	l := f.newLoader()
	for _, more := range []int{0, 10} {
		source.serve(l, stageItems)
		f.Must(l.Add(source.chunk(l)))
		for range more {
			m.grow(source, random)
		}
		if f.Must(l.Restart()); l.next.from != 10 {
			t.Fatalf("the log starts again from %d", l.next.from)
		}
	}
	source.serve(l, stageDone)
	f.Must(l.Install())
	m.check(f, 20)
	f.audited()
}

func TestPruningFreesTheDisk(t *testing.T) {
	f := openAt(t, t.TempDir(), Options{Retain: 2})
	random := rand.NewChaCha8([32]byte{})
	f.upkeep.pruner.pin(0)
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
		tables, _ := filepath.Glob(f.engine.folder.path("*.sst"))
		for _, path := range tables {
			if info, err := os.Stat(path); err == nil {
				size += info.Size()
			}
		}
		return size
	}
	f.Must(f.engine.Flush())
	if before := live(); before < 19<<20 || f.Lowest() != 0 {
		t.Fatalf("while a snapshot is pinned, %d bytes are held from height %d", before, f.Lowest())
	}
	f.upkeep.pruner.mu.Lock()
	clear(f.upkeep.pruner.expiry)
	f.upkeep.pruner.mu.Unlock()
	eventually(t, "the tables shrink", func() bool { return live() < 3<<20 })
	if f.Lowest() != 39 {
		t.Fatalf("the lowest height is %d", f.Lowest())
	}
}

func FuzzChunks(f *testing.F) {
	source := smallChunks(f, vfs.NewMem())
	grown(source, 4, 5)
	target := smallChunks(f, vfs.NewMem())
	l := target.newLoader()
	var stages []chunkRequest
	for l.Request() != nil {
		f.Add(uint8(len(stages)), source.chunk(l))
		f.Add(uint8(len(stages)), l.Request())
		stages = append(stages, l.next)
		source.Must(l.Add(source.chunk(l)))
	}
	f.Fuzz(func(t *testing.T, stage uint8, data []byte) {
		if _, err := source.Chunk(data); errors.Is(err, ErrDamaged) {
			t.Fatal(err)
		}
		l.next = stages[int(stage)%len(stages)]
		if err := l.Add(data); err != nil && !errors.Is(err, ErrBadChunk) {
			t.Fatal(err)
		}
		_, _ = decodeItem(data[:len(data)/2], data[len(data)/2:])
		readSummary(wire.NewReader(data))
	})
}

func TestAChunkOfKeysIsNoLongerThanACorrectPeers(t *testing.T) {
	source, whole := smallChunks(t, vfs.NewMem()), inMemory(t)
	grown(source, 5, 10)
	grown(whole, 5, 10)
	l := smallChunks(t, vfs.NewMem()).newLoader()
	source.serve(l, stageItems)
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
	source.serve(l, stageLog)
	f.Must(l.Close())
	if l = f.newLoader(); l.Validators().Hash() != source.head().Checkpoint.Validators {
		t.Errorf("its validators are %+v", l.Validators())
	}
	if answer, err := witness.Chunk(l.Reminder()); len(answer) > 0 || err != nil || witness.upkeep.pruner.unpinned(0, 9) != l.Height() {
		t.Errorf("a reminder gave %d bytes and %v, or pinned nothing", len(answer), err)
	}
}
