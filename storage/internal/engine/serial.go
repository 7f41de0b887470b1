package engine

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"

	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// Every batch has a serial number, so that a database shows whether it has lost any.
//
// Pebble takes a bad record in its manifest for the end of that file, and does not miss a
// log that is gone. It then opens with old tables, the newest log, and nothing of what came
// between. So each batch adds a record of its number and deletes that of the one before. After
// such a gap the last record from before it is still there. Record 0 stays for ever, and shows
// that the first batch is there too.

// ErrGap means that a batch is missing from before the last one.
var ErrGap = errors.New("writes are missing from the database")

func serialKey(n uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{records.MetaTable, 's'}, n)
}

func numberBatch(batch *pebble.Batch, n uint64) {
	records.Set(batch, serialKey(n), nil)
	if n == 1 {
		records.Set(batch, serialKey(0), nil)
	} else {
		// A record that is set only once can be deleted so, which leaves no tombstone in the tables.
		_ = batch.SingleDelete(serialKey(n-1), nil)
	}
}

// Serial is the number of the last batch that was written.
func (e *Engine) Serial() uint64 {
	e.ordering.Lock()
	defer e.ordering.Unlock()
	return e.serial
}

// lastSerial is 0 for a database that only releases without serial numbers have written.
func lastSerial(r records.Reader) (last uint64, err error) {
	err = r.Scan(serialKey(0), []byte{records.MetaTable, 's' + 1}, func(it *pebble.Iterator) error {
		var found []uint64
		for it.First(); it.Valid() && len(it.Key()) == 2+8 && len(found) < 3; it.Next() {
			found = append(found, binary.BigEndian.Uint64(it.Key()[2:]))
		}
		if len(found) == 2 && found[0] == 0 {
			last = found[1]
		} else if len(found) > 0 {
			return ErrGap
		}
		return nil
	})
	return last, err
}

// CheckHeights looks for a gap among the blocks, which is all that shows one in what such a
// release wrote. With fromStart unset, it looks only at what the logs add to the tables.
func (e *Engine) CheckHeights(fromStart bool) error {
	from := []byte{records.SummaryTable}
	if !fromStart {
		flushed, err := e.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: []byte{records.SummaryTable + 1}, OnlyReadGuaranteedDurable: true})
		if err != nil {
			return err
		}
		if flushed.Last() {
			from = append([]byte(nil), flushed.Key()...)
		}
		if err := flushed.Close(); err != nil {
			return err
		}
	}
	next := uint64(0)
	if len(from) == 1+8 {
		next = binary.BigEndian.Uint64(from[1:])
	}
	return e.Live().Scan(from, []byte{records.SummaryTable + 1}, func(it *pebble.Iterator) error {
		for it.First(); it.Valid(); it.Next() {
			if len(it.Key()) != 1+8 || binary.BigEndian.Uint64(it.Key()[1:]) != next {
				return ErrGap
			}
			next++
		}
		return nil
	})
}

// CheckUnlisted looks for a block that only a table which the manifest does not list still has. In what
// such a release wrote, nothing else shows a gap that no later block follows.
func (e *Engine) CheckUnlisted(in diskio.Folder, listed []Table) error {
	names, err := in.FS.List(in.Dir)
	for _, name := range names {
		if !IsTable(name) || slices.ContainsFunc(listed, func(t Table) bool { return tableName(t.Number) == name }) {
			continue
		}
		// A crash may have left the table unfinished, and it then gives no key.
		if key := lastKeyBelow(in, name, []byte{records.SummaryTable + 1}); len(key) > 0 && key[0] == records.SummaryTable {
			if errors.Is(e.Live().Peek(key, func([]byte) error { return nil }), records.ErrNotFound) {
				return ErrGap
			}
		}
	}
	return err
}

func lastKeyBelow(f diskio.Folder, table string, bound []byte) []byte {
	file, err := f.FS.Open(f.Path(table))
	if err != nil {
		return nil
	}
	reader, err := readTable(file)
	if err != nil {
		return nil
	}
	defer reader.Close()
	it, err := reader.NewIter(sstable.NoTransforms, nil, bound, sstable.AssertNoBlobHandles)
	if err != nil {
		return nil
	}
	defer it.Close()
	if last := it.SeekLT(bound, 0); last != nil {
		return bytes.Clone(last.K.UserKey)
	}
	return nil
}

func IsTable(name string) bool { return strings.HasSuffix(name, ".sst") }
