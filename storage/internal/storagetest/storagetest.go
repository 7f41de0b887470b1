// Package storagetest has what the tests of several packages of storage share.
package storagetest

import (
	"io"
	"log/slog"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/storage/internal/config"
)

func Quiet(options config.Options) config.Options {
	options.Logger, options.Fatal = slog.New(slog.DiscardHandler), func(error) {}
	return options
}

type LogBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *LogBuffer) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *LogBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *LogBuffer) Has(text string) bool { return strings.Contains(l.String(), text) }
func (l *LogBuffer) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

// A CrashableDisk may be cloned while it is in use. Pebble's may not: these three
// calls take its read lock twice, so a clone that comes between deadlocks both.
type CrashableDisk struct {
	*vfs.MemFS
	cloning sync.Mutex
}

func NewCrashableDisk() *CrashableDisk { return &CrashableDisk{MemFS: vfs.NewCrashableMem()} }

func (d *CrashableDisk) CrashClone(config vfs.CrashCloneCfg) *vfs.MemFS {
	d.cloning.Lock()
	defer d.cloning.Unlock()
	return d.MemFS.CrashClone(config)
}

func (d *CrashableDisk) Lock(name string) (io.Closer, error) {
	d.cloning.Lock()
	defer d.cloning.Unlock()
	return d.MemFS.Lock(name)
}

func (d *CrashableDisk) Link(from, to string) error {
	d.cloning.Lock()
	defer d.cloning.Unlock()
	return d.MemFS.Link(from, to)
}

func (d *CrashableDisk) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	d.cloning.Lock()
	defer d.cloning.Unlock()
	return d.MemFS.ReuseForWrite(from, to, category)
}

// A RenameCrash is a disk that keeps what a power cut would have left, just before a file was renamed to a path.
type RenameCrash struct {
	*CrashableDisk
	Crashed *vfs.MemFS
	path    string
}

func CrashAtRename(to string) *RenameCrash {
	return &RenameCrash{CrashableDisk: NewCrashableDisk(), path: to}
}

func (d *RenameCrash) Rename(from, to string) error {
	if to == d.path {
		d.Crashed = d.CrashClone(vfs.CrashCloneCfg{})
	}
	return d.CrashableDisk.Rename(from, to)
}
