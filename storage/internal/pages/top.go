package pages

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// The folder of pages holds the files of a pageLog, and topFile, which says where in that log the tree is. Each
// twig is as it was at the top's height or a later one. Files with no top were left by a crash, and are removed.
const FolderName, topFile = "pages", "TOP"

// A top is what topFile holds: u64 height ‖ each twig's entry ‖ u64 end ‖ CRC-32C of all that.
// ledger/statetree/records.go has the entries, and the records of the log.
type top struct {
	height uint64
	twigs  []byte
	// end is the address at which the log ends.
	end uint64
}

func readTop(pages diskio.Folder) (top, error) {
	b, err := pages.ReadFile(topFile, math.MaxInt64)
	if err != nil {
		return top{}, err
	}
	size := len(b) - diskio.ChecksumBytes
	if size < 16 || binary.BigEndian.Uint32(b[size:]) != crc32.Checksum(b[:size], diskio.Castagnoli) {
		return top{}, fmt.Errorf("%w: %s fails its checksum", ErrBadPage, pages.Path(topFile))
	}
	return top{binary.BigEndian.Uint64(b), b[8 : size-8], binary.BigEndian.Uint64(b[size-8:])}, nil
}

// openPages gives the height that the pages have reached, and the files that came after the top. It changes nothing.
func (t *Tree) openPages() (height uint64, beyond []string, err error) {
	saved, err := readTop(t.Folder)
	if err != nil {
		return 0, nil, err
	}
	log, beyond, err := openPageLog(t.Folder, saved.end, t.options.PageSlack/4)
	if err != nil {
		return 0, nil, err
	}
	t.log.Store(log)
	tree, err := statetree.Open(log, t.options.Shares.Tree, saved.twigs)
	if err == nil {
		t.Tree, t.hasTop = tree, true
	}
	return saved.height, beyond, err
}

// Check reads and hashes all the pages in a folder, if it has any.
func Check(ctx context.Context, pages diskio.Folder, options *config.Options) error {
	t := New(pages, options)
	_, _, err := t.openPages()
	if err == nil {
		err = t.Check(ctx.Err)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if errors.Is(err, ErrBadPage) || errors.Is(err, statetree.ErrInconsistent) {
		err = fmt.Errorf("%w; the ledger itself is sound: check the disk and remove %s, which the replica then rebuilds", err, pages.Dir)
	}
	return errors.Join(err, t.Close())
}

// beginPages gives the tree an empty log, unless the disk lacks room for leaves of a size, twice over as the log keeps them.
func (t *Tree) beginPages(size int64) (begun bool, err error) {
	parent := t.Folder.Parent()
	if err := t.removePages(); err != nil {
		return false, err
	}
	needed := 2*size + size/4 + t.options.SpareDiskBytes
	if free := parent.FreeBytes(); free < needed {
		if time.Since(t.warned) > time.Minute {
			t.warned = time.Now()
			t.options.Logger.Warn("the state tree stays in memory until the disk has room for it",
				"needed", humanize.IBytes(uint64(needed)), "free", humanize.IBytes(uint64(free)))
		}
		return false, nil
	}
	if err := errors.Join(parent.FS.MkdirAll(t.Folder.Dir, 0o700), parent.Sync()); err != nil {
		return false, diskio.WriteFailed(err)
	}
	log := &pageLog{folder: t.Folder, leastFile: uint64(t.options.PageSlack / 4)}
	t.log.Store(log)
	t.Attach(log, t.options.Shares.Tree)
	return true, nil
}

// removePages takes the top first, so that a crash cannot leave one with other files than it was written for.
func (t *Tree) removePages() error {
	if _, err := t.Folder.FS.Stat(t.Folder.Dir); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := t.Folder.FS.Remove(t.Folder.Path(topFile)); err == nil {
		if err := t.Folder.Sync(); err != nil {
			return err
		}
	}
	return t.Folder.FS.RemoveAll(t.Folder.Dir)
}

// lowestKept is the address below which pages are written again, so that their files can go. Keeping
// twice what is in use means that few are still in use by then.
func (t *Tree) lowestKept() uint64 {
	_, end := t.log.Load().extent()
	_, used := t.Bytes()
	return end - min(end, uint64(2*used+t.options.PageSlack))
}

// savePages writes a top for the tree, which has reached height, while commits go on.
func (t *Tree) savePages(ctx context.Context, db Database, height uint64) error {
	log, needed := t.log.Load(), uint64(0)
	if err := log.failure(); err != nil {
		return err
	}
	held, _ := t.Bytes()
	moving := t.progress("moving the state tree to the disk", held)
	err := t.Folder.Replace(topFile, func(file io.Writer) (err error) {
		sum, buffered := crc32.New(diskio.Castagnoli), bufio.NewWriterSize(file, 64<<10)
		w := io.MultiWriter(sum, buffered)
		_, _ = w.Write(wire.Uint64(nil, height)) // Flush reports a failure.
		needed, err = t.Save(t.lowestKept(), diskio.WriterFunc(func(twigs []byte) error {
			left, _ := t.Bytes()
			moving(held - left)
			_, err := w.Write(twigs)
			return errors.Join(err, ctx.Err())
		}))
		if err != nil {
			return err
		}
		end, err := log.sync()
		if err != nil {
			return err
		}
		_, _ = w.Write(wire.Uint64(nil, end))
		_, _ = buffered.Write(sum.Sum(nil))
		return errors.Join(buffered.Flush(), db.Sync()) // The top must hold no commit that a crash could undo.
	})
	if err != nil {
		return err
	}
	t.hasTop = true
	return log.dropBelow(needed)
}

// WatchPages makes a damaged page end the replica, which would otherwise meet it again after every start.
func (t *Tree) WatchPages() {
	if log := t.log.Load(); log != nil {
		log.onCorruption(func(err error) {
			_ = t.Folder.FS.Remove(t.Folder.Path(topFile)) // If this fails, the next start finds the page again.
			t.options.Corrupt(fmt.Errorf("%w; check the disk, then start the replica again, and it rebuilds the pages from the keys", err))
		})
	}
}
