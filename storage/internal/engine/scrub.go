package engine

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/wait"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// Pebble checks each block of a table as it reads it, so damage gives no wrong answer. But a block
// that nobody reads could stay damaged until every copy is. So a replica also scrubs its tables.
const (
	// StartScrubBytes is checked before a replica starts, which takes about a tenth of a second.
	StartScrubBytes = 128 << 20
	// scrubBytesPerSecond is the pace for the rest, which takes about a hundredth of a core.
	scrubBytesPerSecond = 16 << 20
	scrubPeriod         = 24 * time.Hour
)

// A Table is one of Pebble's files of sorted records.
type Table struct{ Number, size uint64 }

// Tables lists those in use, newest first.
func (e *Engine) Tables() (tables []Table, err error) {
	levels, err := e.SSTables()
	for _, info := range slices.Concat(levels...) {
		tables = append(tables, Table{uint64(info.BackingSSTNum), info.Size})
	}
	slices.SortFunc(tables, func(a, b Table) int { return cmp.Compare(b.Number, a.Number) })
	return tables, err
}

// CheckTables checks tables until they come to so many bytes, and gives the rest.
func CheckTables(ctx context.Context, f diskio.Folder, tables []Table, bytes uint64) ([]Table, error) {
	for checked := uint64(0); len(tables) > 0 && checked < bytes; tables = tables[1:] {
		if err := errors.Join(ctx.Err(), CheckTable(f, tables[0].Number)); err != nil {
			return tables, err
		}
		checked += tables[0].size
	}
	return tables, nil
}

func tableName(number uint64) string { return fmt.Sprintf("%06d.sst", number) }

func CheckTable(f diskio.Folder, number uint64) error {
	path := f.Path(tableName(number))
	file, err := f.FS.Open(path, vfs.SequentialReadsOption)
	if err != nil {
		return err
	}
	if err := checkBlocks(file); err != nil {
		return diskio.Damaged("%s: %v", path, err)
	}
	return nil
}

// tableReading is how Pebble reads this database's tables.
var tableReading = func() sstable.ReaderOptions {
	o := &pebble.Options{Comparer: records.KeyOrder}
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

// Scrub checks some tables of a folder, and then all that are in use once in each period.
func Scrub(ctx context.Context, engines *Slot, in diskio.Folder, tables []Table, options *config.Options) {
	for {
		for _, t := range tables {
			if !wait.For(ctx, time.Duration(t.size)*time.Second/scrubBytesPerSecond) {
				return
			}
			switch err := CheckTable(in, t.Number); {
			case errors.Is(err, diskio.ErrDamaged):
				options.Corrupt(&TableError{t.Number, err})
			case err != nil && !errors.Is(err, fs.ErrNotExist): // A compaction may have replaced it.
				options.Logger.Warn("cannot check a table", "error", err)
			}
		}
		if !wait.For(ctx, scrubPeriod) {
			return
		}
		e, err := engines.Use()
		if err != nil {
			return
		}
		in = e.Folder
		tables, _ = e.Tables() // It fails only if asked for more than their numbers and sizes.
		e.Users.Done()
	}
}

// A TableError is damage in the table of a number.
type TableError struct {
	Number uint64
	error
}

func (e *TableError) Unwrap() error { return e.error }

func damagedTable(fs vfs.FS, path string, cause error) error {
	var number uint64
	_, _ = fmt.Sscanf(fs.PathBase(path), "%d.sst", &number) // No table is numbered 0.
	return &TableError{number, diskio.Damaged("%s: %v", path, cause)}
}

// CheckWhole checks every table's checksums, and that no block is missing. The database must be open for reading only.
func (e *Engine) CheckWhole(ctx context.Context) error {
	tables, err := e.Tables()
	if err == nil {
		_, err = CheckTables(ctx, e.Folder, tables, math.MaxUint64)
	}
	if err == nil {
		err = e.CheckHeights(true)
	}
	if errors.Is(err, ErrGap) {
		return diskio.Damaged("%v", err)
	}
	return err
}
