package storage

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble checks each block of a table as it reads it, so damage gives no wrong answer. But a block
// that nobody reads could stay damaged until every copy is. So a replica also scrubs its tables.
const (
	// startScrubBytes is checked before a replica starts, which takes about a tenth of a second.
	startScrubBytes = 128 << 20
	// scrubBytesPerSecond is the pace for the rest, which takes about a hundredth of a core.
	scrubBytesPerSecond = 16 << 20
	scrubPeriod         = 24 * time.Hour
)

// A table is one of Pebble's files of sorted records.
type table struct{ number, size uint64 }

// tables lists those in use, newest first.
func (e *engine) tables() (tables []table, err error) {
	levels, err := e.SSTables()
	for _, info := range slices.Concat(levels...) {
		tables = append(tables, table{uint64(info.BackingSSTNum), info.Size})
	}
	slices.SortFunc(tables, func(a, b table) int { return cmp.Compare(b.number, a.number) })
	return tables, err
}

// checkTables checks tables until they come to so many bytes, and gives the rest.
func (f folder) checkTables(ctx context.Context, tables []table, bytes uint64) ([]table, error) {
	for checked := uint64(0); len(tables) > 0 && checked < bytes; tables = tables[1:] {
		if err := errors.Join(ctx.Err(), f.checkTable(tables[0].number)); err != nil {
			return tables, err
		}
		checked += tables[0].size
	}
	return tables, nil
}

func tableName(number uint64) string { return fmt.Sprintf("%06d.sst", number) }

func (f folder) checkTable(number uint64) error {
	path := f.path(tableName(number))
	file, err := f.fs.Open(path, vfs.SequentialReadsOption)
	if err != nil {
		return err
	}
	if err := checkBlocks(file); err != nil {
		return damaged("%s: %v", path, err)
	}
	return nil
}

// tableReading is how Pebble reads this database's tables.
var tableReading = func() sstable.ReaderOptions {
	o := &pebble.Options{Comparer: keyOrder}
	o.EnsureDefaults()
	return o.MakeReaderOptions()
}()

// readTable takes over the file, which closing the reader closes.
func readTable(file vfs.File) (*sstable.Reader, error) {
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	reader, err := sstable.NewReader(context.Background(), readable, tableReading)
	if err != nil {
		return nil, errors.Join(err, readable.Close())
	}
	return reader, nil
}

// checkBlocks closes the file. Pebble's own check would pass over the blocks that hold a key's older versions.
func checkBlocks(file vfs.File) error {
	reader, err := readTable(file)
	if err != nil {
		return err
	}
	defer reader.Close()
	layout, err := reader.Layout()
	if err != nil {
		return err
	}
	blocks := slices.Concat(layout.Index, layout.ValueBlock,
		[]block.Handle{layout.TopIndex, layout.RangeDel, layout.RangeKey, layout.ValueIndex, layout.Properties, layout.MetaIndex})
	for _, data := range layout.Data {
		blocks = append(blocks, data.Handle)
	}
	for _, filter := range layout.Filter {
		blocks = append(blocks, filter.Handle)
	}
	blocks = slices.DeleteFunc(blocks, func(h block.Handle) bool { return h.Length == 0 })
	slices.SortFunc(blocks, func(a, b block.Handle) int { return cmp.Compare(a.Offset, b.Offset) })

	in := bufio.NewReaderSize(io.NewSectionReader(file, 0, int64(layout.Footer.Offset)), 256<<10)
	var content []byte
	at := uint64(0)
	for _, h := range blocks {
		size := int(h.Length) + block.TrailerLen
		content = slices.Grow(content[:0], size)[:size]
		if _, err = in.Discard(int(h.Offset - at)); err == nil {
			_, err = io.ReadFull(in, content)
		}
		if err == nil {
			err = block.ValidateChecksum(block.ChecksumTypeCRC32c, content, h)
		}
		if err != nil {
			return err
		}
		at = h.Offset + uint64(size)
	}
	return nil
}

// scrub checks some tables of a folder, and then all that are in use once in each period.
func scrub(ctx context.Context, engines engineLender, in folder, tables []table, options *Options) {
	for {
		for _, t := range tables {
			if !sleep(ctx, time.Duration(t.size)*time.Second/scrubBytesPerSecond) {
				return
			}
			switch err := in.checkTable(t.number); {
			case errors.Is(err, ErrDamaged):
				options.corrupt(&tableError{t.number, err})
			case err != nil && !errors.Is(err, fs.ErrNotExist): // A compaction may have replaced it.
				options.Logger.Warn("cannot check a table", "error", err)
			}
		}
		if !sleep(ctx, scrubPeriod) {
			return
		}
		e, err := engines.use()
		if err != nil {
			return
		}
		in = e.folder
		tables, _ = e.tables() // It fails only if asked for more than their numbers and sizes.
		e.users.Done()
	}
}

// sleep gives false if the context ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// A tableError is damage in the table of a number.
type tableError struct {
	number uint64
	error
}

func (e *tableError) Unwrap() error { return e.error }

func damagedTable(fs vfs.FS, path string, cause error) error {
	var number uint64
	_, _ = fmt.Sscanf(fs.PathBase(path), "%d.sst", &number) // No table is numbered 0.
	return &tableError{number, damaged("%s: %v", path, cause)}
}
