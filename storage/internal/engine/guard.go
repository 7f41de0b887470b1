package engine

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/time/rate"

	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// A guardedFS ends the process at the first failed write to a database's log, or
// failed sync of its folder. What reached the disk is then unknown, and only a
// restart, which reads the log back, finds out. Left to itself, Pebble would
// panic, with no word on the cause or the cure.
type guardedFS struct {
	vfs.FS
	dir   string
	fatal func(error)
	// newest is the log that Pebble began last, which is the only one that it still writes to.
	newest *atomic.Pointer[logFile]
}

func (g guardedFS) check(err error) error {
	if err != nil {
		die(g.fatal, diskio.WriteFailed(err))
	}
	return nil
}

func die(fatal func(error), err error) {
	fatal(err)
	panic(err) // Nothing may go on, whatever fatal does.
}

func (g guardedFS) guardLog(name string, file vfs.File, err error) (vfs.File, error) {
	if !strings.HasSuffix(name, ".log") || g.PathDir(name) != g.dir {
		return file, err
	}
	log := &logFile{guardedFile: guardedFile{file, g}, name: name}
	g.newest.Store(log)
	return log, g.check(err)
}

// Open ends the newest log at what has been written so far. A checkpoint copies that log while it grows, and a reused file
// goes on with stale bytes. If writes overtook the copy among those, it would have a hole, which Pebble takes for damage.
func (g guardedFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := g.FS.Open(name, options...)
	if log := g.newest.Load(); err == nil && log != nil && log.name == name {
		return logPrefix{file, io.LimitReader(file, log.written.Load())}, nil
	}
	return file, err
}

func (g guardedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if strings.HasPrefix(g.PathBase(name), "marker.") {
		return g.createMarker(name, category)
	}
	file, err := g.FS.Create(name, category)
	return g.guardLog(name, file, err)
}

// createMarker syncs the folder on both sides. Pebble creates a manifest, creates a
// marker that names it, and removes the old marker, with no sync between. A file
// system that reorders those could lose the manifest or both markers.
func (g guardedFS) createMarker(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	dir := diskio.Folder{FS: g, Dir: g.PathDir(name)}
	if err := dir.Sync(); err != nil {
		return nil, err
	}
	file, err := g.FS.Create(name, category)
	if err != nil {
		return nil, err
	}
	if err := dir.Sync(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func (g guardedFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := g.FS.ReuseForWrite(old, name, category)
	return g.guardLog(name, file, err)
}

func (g guardedFS) OpenDir(name string) (vfs.File, error) {
	dir, err := g.FS.OpenDir(name)
	if err != nil || name != g.dir {
		return dir, err
	}
	return guardedFile{dir, g}, nil
}

func (g guardedFS) Unwrap() vfs.FS { return g.FS }

type guardedFile struct {
	vfs.File
	fs guardedFS
}

func (f guardedFile) Write(b []byte) (int, error) {
	n, err := f.File.Write(b)
	return n, f.fs.check(err)
}

func (f guardedFile) SyncTo(length int64) (bool, error) {
	full, err := f.File.SyncTo(length)
	return full, f.fs.check(err)
}

func (f guardedFile) Sync() error     { return f.fs.check(f.File.Sync()) }
func (f guardedFile) SyncData() error { return f.fs.check(f.File.SyncData()) }
func (f guardedFile) Close() error    { return f.fs.check(f.File.Close()) }

// A logFile counts its bytes, since the size of a reused file says nothing of them.
type logFile struct {
	guardedFile
	name    string
	written atomic.Int64
}

func (f *logFile) Write(b []byte) (int, error) {
	n, err := f.guardedFile.Write(b)
	f.written.Add(int64(n))
	return n, err
}

type logPrefix struct {
	vfs.File
	prefix io.Reader
}

func (f logPrefix) Read(b []byte) (int, error) { return f.prefix.Read(b) }

// RepeatPeriod is the least time between two log lines about a trouble that lasts.
const RepeatPeriod = time.Minute

// A pebbleLogger bounds the lines about Pebble's background work, which Pebble tries again for as long as it fails.
type pebbleLogger struct {
	log   *slog.Logger
	fatal func(error)

	sometimes rate.Sometimes
	failures  atomic.Uint64
}

func newPebbleLogger(options *config.Options) *pebbleLogger {
	return &pebbleLogger{log: options.Logger, fatal: options.Fatal, sometimes: rate.Sometimes{Interval: RepeatPeriod}}
}

func (l *pebbleLogger) Infof(format string, args ...any) {
	l.log.Debug("storage", "detail", fmt.Sprintf(format, args...))
}

func (l *pebbleLogger) Errorf(format string, args ...any) {
	times := l.failures.Add(1)
	l.sometimes.Do(func() {
		l.log.Error("storage failed in the background", "error", fmt.Sprintf(format, args...), "times", times)
	})
}

func (l *pebbleLogger) Fatalf(format string, args ...any) {
	die(l.fatal, diskio.WriteFailed(fmt.Sprintf(format, args...)))
}
