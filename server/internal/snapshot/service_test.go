package snapshot

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/storage"
)

var genesis = ledgertest.Genesis(1)

func open(t *testing.T) (*storage.DB, *ledgertest.Chain) { return openOf(t, genesis) }

func openOf(t *testing.T, genesis *ledger.Genesis) (*storage.DB, *ledgertest.Chain) {
	db, err := storage.Open(t.TempDir(), genesis, storage.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db, ledgertest.Drive(t, genesis, db.Ledger())
}

// connect joins a newcomer to peers that all serve source, each through its own
// filter. A filter that gives nil drops the answer.
func connect(t *testing.T, source, empty *storage.DB, filters ...func(message) []byte) (newcomer *Service, installed chan error) {
	const self = 99
	var ids []chain.ID
	var peers []*Service
	log, installed := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelDebug})), make(chan error, 1)
	for i, filter := range filters {
		ids = append(ids, chain.ID(i))
		peers = append(peers, New(Config{DB: source, Log: log, Send: func(_ chain.ID, frame []byte) bool {
			m, _ := decode(frame)
			newcomer.Receive(chain.ID(i), filter(m))
			return true
		}}))
	}
	newcomer = New(Config{
		DB: empty, Log: log, DiskFull: func() bool { return false },
		Peers: func() []chain.ID { return append([]chain.ID(nil), ids...) },
		Send: func(to chain.ID, frame []byte) bool {
			peers[to].Receive(self, frame)
			return true
		},
		Install: func(install func() error) error {
			installed <- install()
			return nil
		},
	})
	newcomer.patience, newcomer.settle = 3*time.Second, time.Millisecond
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for _, s := range append(peers, newcomer) {
		running.Go(func() { s.Run(ctx) })
	}
	t.Cleanup(func() {
		stop()
		running.Wait()
	})
	return newcomer, installed
}

func TestASnapshotArrivesPastPeersThatLieOrStall(t *testing.T) {
	source, c := open(t)
	for i := range 3 {
		c.Commit(c.Put(fmt.Sprint("key", i), strings.Repeat("genuine ", 100_000)))
	}
	if !testing.Short() {
		// The outcomes of this block need more than one piece.
		var entries []chain.Entry
		for range 6 {
			batch := make([]*envelope.Submission, envelope.MaxEntryItems)
			for i := range batch {
				batch[i] = c.Plain(c.Ops(`{"op":"delete","key":"k"}`))
			}
			entries = append(entries, c.Gateway(0).Entry(batch...))
		}
		c.CommitBlocks(chain.NewBlock(c.Ledger.Head().Ref(), c.Ledger.Head().Header.Time, entries))
	}
	var lies atomic.Int32
	empty, _ := open(t)
	newcomer, installed := connect(t, source, empty,
		func(m message) []byte {
			return message{kind: piece, serial: m.serial, position: 1, data: []byte{100}}.encode()
		},
		func(message) []byte { return nil },
		func(m message) []byte {
			return message{kind: piece, serial: m.serial, position: 9, data: []byte{1}}.encode()
		},
		func(m message) []byte {
			if bytes.Contains(m.data, []byte("genuine")) {
				lies.Add(1)
			}
			m.data = bytes.Replace(m.data, []byte("genuine"), []byte("forgery"), 1)
			return m.encode()
		},
		message.encode,
	)
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); {
		newcomer.Pruned(0)
		select {
		case err := <-installed:
			item, _ := empty.Get("key1", source.Ledger().Head().Header.Height)
			if err != nil || lies.Load() == 0 || empty.Ledger().Head() != source.Ledger().Head() || !bytes.HasPrefix(item.Value.Data, []byte("genuine")) {
				t.Fatalf("after %d lies: %.20q, %v", lies.Load(), item.Value.Data, err)
			}
			return
		case <-time.After(100 * time.Millisecond):
		}
	}
	t.Fatal("no snapshot was installed")
}

func TestLiarsCannotKeepALoaderAtAHeightThatOnlyTheyServe(t *testing.T) {
	source, c := open(t)
	c.Commit(c.Put("key", strings.Repeat("genuine ", 100_000)), c.Put("more", strings.Repeat("genuine ", 100_000)))
	empty, _ := open(t)
	var liarChose atomic.Bool
	var lies atomic.Int32
	ctx, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	namesHeight := func(m message) bool { return len(m.data) == 1 }
	liar := func(m message) []byte {
		if namesHeight(m) {
			liarChose.Store(true)
		}
		if bytes.Contains(m.data, []byte("genuine")) && lies.Add(1) > 10 {
			giveUp()
		}
		m.data = bytes.Replace(m.data, []byte("genuine"), []byte("forgery"), 1)
		return m.encode()
	}
	honest := func(m message) []byte {
		if namesHeight(m) {
			liarChose.Store(false)
		}
		if liarChose.Load() {
			return message{kind: refusal, serial: m.serial}.encode()
		}
		return m.encode()
	}
	newcomer, _ := connect(t, source, empty, liar, honest, honest, liar)
	newcomer.patience = time.Minute
	if err := newcomer.load(ctx, 0, 0); err != nil || lies.Load() == 0 || empty.Ledger().Head() != source.Ledger().Head() {
		t.Fatalf("at height %d after %d lies: %v", newcomer.height(), lies.Load(), err)
	}
}

func TestASnapshotIsGivenUpIfBlocksCome(t *testing.T) {
	source, c := open(t)
	first := c.Block(c.Ledger.Head().Ref(), c.Put("a", "1"))
	c.CommitBlocks(first, c.Block(first.Ref(), c.Put("a", "2")))
	empty, follower := open(t)
	var once sync.Once
	newcomer, installed := connect(t, source, empty, func(m message) []byte {
		once.Do(func() { follower.CommitBlocks(first) })
		return m.encode()
	})
	newcomer.patience = time.Minute
	if err := newcomer.load(t.Context(), 0, 0); err != nil || len(installed) > 0 || empty.Lowest() != 0 || newcomer.height() != 1 {
		t.Fatalf("at height %d: %v", newcomer.height(), err)
	}
}

func TestAPeerThatFillsTheDiskIsNotFirstAgain(t *testing.T) {
	source, c := open(t)
	c.Commit(c.Put("key", "value"))
	empty, _ := open(t)
	var full atomic.Bool
	filling := func(fills bool) func(message) []byte {
		return func(m message) []byte {
			full.Store(fills)
			return m.encode()
		}
	}
	newcomer, installed := connect(t, source, empty, filling(true), filling(false))
	newcomer.DiskFull = full.Load
	for deadline := time.Now().Add(time.Minute); len(installed) == 0; time.Sleep(50 * time.Millisecond) {
		if newcomer.Pruned(0); time.Now().After(deadline) {
			t.Fatal("no snapshot was installed")
		}
	}
}

func FuzzMessage(f *testing.F) {
	for kind := request; kind <= refusal; kind++ {
		f.Add(message{kind: kind, serial: 1 << 40, position: 300, data: []byte("data")}.encode())
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		if m, err := decode(frame); err == nil && !bytes.Equal(m.encode(), frame) {
			t.Fatalf("%x has two encodings", frame)
		}
	})
}
