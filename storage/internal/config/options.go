// Package config holds the options of storage, with their defaults and the division of its memory.
package config

import (
	"cmp"
	"log/slog"
	"os"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/files/logqueue"
)

// Options tunes a DB. The zero value is ready to use.
type Options struct {
	// MemoryBytes is the budget of the whole replica, from which the caches are sized. The default is 384 MiB.
	MemoryBytes int64
	// CacheBytes is the size of the read cache, in place of its share of MemoryBytes.
	CacheBytes int64
	// SpareDiskBytes is the room that moving the state tree to the disk must leave free.
	SpareDiskBytes int64
	// Retain is how many recent blocks are kept, with the values that they
	// replaced. Zero keeps all.
	Retain uint64
	// Home, if set, is a folder that stays when the data folder is replaced. It gets a copy of the watermark.
	Home   string
	Logger *slog.Logger

	// Only tests set the options below.

	// Fatal ends the process after a failed write or sync, or a corrupt file. It must
	// not return. The default logs the error and exits with status 1.
	Fatal func(error)

	FS vfs.FS
	// SnapshotChunk is the least size of a snapshot's chunks, but for the last of each kind.
	SnapshotChunk int
	// Corrupt is called for each bad checksum, and is Fatal by default. The read that found it fails too.
	Corrupt func(error)
	// SweepPeriod is how often the files of sealed values are brought up to date.
	SweepPeriod time.Duration
	// SaveTreeAfter is the fewest changed leaves that are worth saving the tree for.
	SaveTreeAfter int64
	// PageSlack is how much the log of pages may hold beyond twice what is in use.
	PageSlack int64
	// IDsAtOnce is how many ids a filter is filled with before other upkeep has its turn.
	IDsAtOnce int
	// LeavesAtOnce is how many leaves a start loads into the tree together. They come in no order, so more cost less each.
	LeavesAtOnce int
	Shares       Shares
}

func (o Options) WithDefaults() *Options {
	o.Shares = cmp.Or(o.Shares, divideMemory(cmp.Or(o.MemoryBytes, defaultMemory)))
	o.CacheBytes, o.Logger = cmp.Or(o.CacheBytes, o.Shares.Cache), cmp.Or(o.Logger, slog.Default())
	// A save may write all the twigs in memory, so with more of them it comes less often.
	o.SaveTreeAfter = cmp.Or(o.SaveTreeAfter, max(o.Shares.Tree/750, 1<<17))
	o.SnapshotChunk, o.PageSlack = cmp.Or(o.SnapshotChunk, 1<<20), cmp.Or(o.PageSlack, 64<<20)
	o.IDsAtOnce, o.LeavesAtOnce = cmp.Or(o.IDsAtOnce, 1<<22), cmp.Or(o.LeavesAtOnce, 1<<18)
	o.SweepPeriod = cmp.Or(o.SweepPeriod, time.Second)
	if o.FS == nil {
		o.FS = vfs.Default
	}
	if o.Fatal == nil {
		o.Fatal = func(err error) {
			o.Logger.Error("the replica cannot go on", "error", err)
			logqueue.Flush()
			os.Exit(1)
		}
	}
	if o.Corrupt == nil {
		o.Corrupt = o.Fatal
	}
	return &o
}

const (
	// defaultMemory suits a machine of 1 GB, and leaves the rest to the system's cache of files.
	defaultMemory = 384 << 20
	// fixedMemory is what a busy replica takes whatever its ledger: code, write buffers, requests and blocks in flight.
	fixedMemory = 212 << 20
)

// Shares divide a replica's memory among what would otherwise grow with the ledger.
type Shares struct{ Tree, IDs, Cache int64 }

func divideMemory(memory int64) Shares {
	cache := memory / 12
	sixth := max((memory-fixedMemory-cache)/6, 1<<20)
	return Shares{Tree: 5 * sixth, IDs: sixth, Cache: cache}
}

// RecentPages is what a small tree has to spare for the end of its log. Few reads of a larger one would fall there.
func (s Shares) RecentPages(treeOnDisk int64) int64 {
	if size := s.Tree / 5; treeOnDisk <= 2*size {
		return size
	}
	return 0
}
