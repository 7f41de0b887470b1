package storage

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

// A life is all the kinds of write that a replica makes, in a fixed order.
type life struct {
	source fixture
	// blocks and certificates are indexed by height − 1.
	blocks       []*chain.Block
	certificates []*chain.Certificate
	// voted and durable are the heights that storage has promised to keep a vote and a commit for.
	voted, durable atomic.Uint64
}

const snapshotAt = 7

func newLife(t *testing.T) *life {
	l := &life{source: smallChunks(t, vfs.NewMem())}
	f := l.source
	for height := 1; height <= snapshotAt+1; height++ {
		s := f.Put(fmt.Sprint("key", height%3), strings.Repeat(long, 1+100*(height%2)))
		switch height {
		case 1, 4, 5:
			s = f.putMany(50*height, 60) // Enough for pages.
		case 3:
			s = f.Upgrade(2)
		}
		block := f.Chain.Block(f.head().Ref(), s)
		l.blocks, l.certificates = append(l.blocks, block), append(l.certificates, f.Certify(block))
		if height <= snapshotAt {
			f.CommitBlocks(block)
		}
	}
	return l
}

// again gives a life with promises of its own, since one that was cut off may still be making some.
func (l *life) again() *life {
	return &life{source: l.source, blocks: l.blocks, certificates: l.certificates}
}

// live ends early at an error. A fatal one leaves its goroutine stuck, as if the process had ended.
func (l *life) live(fs vfs.FS) error {
	ended, options := make(chan error, 8), storagetest.Quiet(cramped(fs))
	options.Fatal = func(err error) {
		ended <- err
		select {}
	}
	go func() { ended <- l.run(options) }()
	return <-ended
}

func (l *life) run(options Options) error {
	db, err := Open("/data", genesis, options)
	if err != nil {
		return err
	}
	step := func(height uint64) func() error {
		return func() error {
			block := l.blocks[height-1 : height]
			if err := db.SaveVotes([]byte(strconv.FormatUint(height, 10)), block); err != nil {
				return err
			}
			l.voted.Store(height)
			l.durable.Store(height - 1)
			next, err := db.ledger.Commit(block, l.certificates[height-1])
			if next != nil {
				l.durable.Store(height)
			}
			return err
		}
	}
	db.upkeep.close() // The life does that work itself, in its order.
	saveTree := func() error {
		return db.engine().Tree.Persist(context.Background(), db.engine(), db.ledger.Head().Header.Height)
	}
	for _, do := range []func() error{
		step(1), step(2), saveTree,
		step(3), saveTree,
		step(4), saveTree,
		func() error { return db.upkeep.pruner.Prune(context.Background(), db.engine(), 2) },
		func() error { _, err := db.engine().AsyncFlush(); return err },
		step(5), saveTree,
		func() error { return l.loadSnapshot(db) },
		step(snapshotAt + 1),
	} {
		if err := do(); err != nil {
			return errors.Join(err, db.Close())
		}
	}
	return db.Close()
}

func (l *life) loadSnapshot(db *DB) error {
	loader, err := db.NewLoader()
	if err != nil {
		return err
	}
	defer loader.Close()
	for err == nil && loader.Request() != nil {
		var chunk []byte
		if chunk, err = l.source.Chunk(loader.Request()); err == nil {
			err = loader.Add(chunk)
		}
	}
	if err == nil {
		err = loader.Install()
	}
	if err == nil {
		l.durable.Store(snapshotAt)
	}
	return err
}

// A crash is what a disk holds after losing power, and what had been promised by then.
type crash struct {
	disk           *vfs.MemFS
	voted, durable uint64
	during         string
}

func (l *life) crash(disk *storagetest.CrashableDisk, random *rand.Rand, during string) crash {
	c := crash{voted: l.voted.Load(), durable: l.durable.Load(), during: during}
	c.disk = disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * random.IntN(3), RNG: random})
	return c
}

func (l *life) recovers(t *testing.T, c crash) {
	options, log := storagetest.Quiet(cramped(c.disk)), new(storagetest.LogBuffer)
	options.Logger = log.Logger()
	db, err := Open("/data", genesis, options)
	if err != nil {
		t.Fatalf("after %s: %v", c.during, err)
	}
	defer db.Close()
	if log.Has("rebuilding") {
		t.Fatalf("after %s, what was saved of the tree is of no use: %s", c.during, log)
	}
	stored, err := db.Stored()
	if stored.Doubted {
		t.Fatalf("after %s, it takes a torn tail for damage: %s", c.during, log)
	}
	voted, _ := strconv.ParseUint(string(stored.VoteState), 10, 64)
	if err != nil || voted < c.voted || stored.Head.Height < c.durable || voted > stored.Head.Height && len(stored.Blocks) == 0 {
		t.Fatalf("after %s, with vote %d and height %d promised: %+v, %v", c.during, c.voted, c.durable, stored, err)
	}
	if stored.Head.Height < snapshotAt && voted == 5 {
		if err := l.loadSnapshot(db); err != nil {
			t.Fatalf("after %s, the snapshot does not resume: %v", c.during, err)
		}
	}
	for height := db.ledger.Head().Header.Height; err == nil && height < uint64(len(l.blocks)); height++ {
		_, err = db.ledger.Commit(l.blocks[height:height+1], l.certificates[height])
	}
	if err == nil {
		_, err = db.audit(t.Context())
	}
	if err == nil {
		err = db.ledger.Tree().Check(t.Context().Err)
	}
	if err != nil {
		t.Fatalf("after %s: %v", c.during, err)
	}
}

func isWrite(op errorfs.Op) bool { return op.Kind.ReadOrWrite() == errorfs.OpIsWrite }

func TestPowerLossAtEachWrite(t *testing.T) {
	l, disk, random := newLife(t), storagetest.NewCrashableDisk(), rand.New(rand.NewPCG(1, 1))
	var mu sync.Mutex
	var crashes []crash
	err := l.live(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if isWrite(op) {
			mu.Lock()
			defer mu.Unlock()
			crashes = append(crashes, l.crash(disk, random, fmt.Sprintf("a power loss at write %d, %+v", len(crashes), op)))
		}
		return nil
	})))
	if err != nil || len(crashes) < 100 {
		t.Fatalf("%d writes, %v", len(crashes), err)
	}
	for i, c := range crashes {
		if !testing.Short() || i%8 == 0 {
			l.recovers(t, c)
		}
	}
	t.Logf("%d power losses", len(crashes))
}

func TestAFailureOfEachWriteIsNeverTakenForSuccess(t *testing.T) {
	l, random := newLife(t), rand.New(rand.NewPCG(2, 2))
	reported := 0
	for n := int64(1); ; n++ {
		if testing.Short() && n%3 != 0 {
			continue
		}
		l, disk := l.again(), storagetest.NewCrashableDisk()
		var writes atomic.Int64
		err := l.live(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if isWrite(op) && writes.Add(1) == n {
				return errorfs.ErrInjected
			}
			return nil
		})))
		if writes.Load() < n {
			break
		}
		if err != nil && strings.Contains(err.Error(), "start the replica again") {
			reported++
		}
		l.recovers(t, l.crash(disk, random, fmt.Sprintf("failed write %d (%v)", n, err)))
	}
	t.Logf("%d failures stopped the replica", reported)
	if reported < 10 {
		t.Fatalf("only %d failures said how to recover", reported)
	}
}

func TestAnIdleLedgerWritesNothing(t *testing.T) {
	var writes atomic.Int64
	f := openAt(t, "/data", Options{Retain: 1, FS: errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if isWrite(op) {
			writes.Add(1)
		}
		return nil
	}))})
	m, _ := grown(f, 6, 5)
	f.Must(f.upkeep.tidy(t.Context()))
	f.Must(f.engine().Sync())
	before := writes.Load()
	m.check(f, 4)
	if f.Must(f.upkeep.tidy(t.Context())); writes.Load() != before {
		t.Fatalf("reads and upkeep made %d writes", writes.Load()-before)
	}
}

// Each opening makes a manifest, and moves a marker to it. Those changes to the
// folder may reach the disk in any order unless a sync comes between them.
func TestPowerLossWhilePebbleMovesAMarker(t *testing.T) {
	l, disk, random := newLife(t), storagetest.NewCrashableDisk(), rand.New(rand.NewPCG(2, 2))
	var mu sync.Mutex
	var crashes []crash
	writesToWatch := 0
	watched := errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if strings.Contains(op.Path, "marker.manifest") {
			writesToWatch = 3
		}
		if isWrite(op) && writesToWatch > 0 {
			writesToWatch--
			for range 12 {
				clone := disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: random})
				crashes = append(crashes, crash{disk: clone, voted: l.voted.Load(), during: fmt.Sprintf("a power loss at %+v", op)})
			}
		}
		return nil
	}))
	for range 2 {
		db, err := Open("/data", genesis, storagetest.Quiet(Options{FS: watched}))
		if err == nil {
			err = errors.Join(db.SaveVotes([]byte("1"), l.blocks[:1]), db.Close())
		}
		if l.voted.Store(1); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range crashes {
		l.recovers(t, c)
	}
}
