package records

import (
	"encoding/binary"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// Memos finds the memos of versions that only rise, or only fall. Many transactions have
// none, so it seeks the next one in that order, and then knows of all the versions between.
type Memos struct {
	it      *pebble.Iterator
	falling bool
	// next is the version of the memo at which the iterator stands, or lies beyond all versions if there is none.
	next uint64
}

// ScanMemos runs use with the memos of the versions between two, both included.
func ScanMemos(r Reader, from, to uint64, falling bool, use func(*Memos) error) error {
	return r.Scan(NumberKey(MemoTable, from), NumberKey(MemoTable, to+1), func(it *pebble.Iterator) error {
		m := &Memos{it: it, falling: falling}
		if falling {
			m.next = math.MaxUint64
		}
		return use(m)
	})
}

// Of gives a version's memo, which is empty if it has none.
func (m *Memos) Of(version uint64) (string, error) {
	if m.falling && version < m.next || !m.falling && version > m.next {
		if err := m.seek(version); err != nil {
			return "", err
		}
	}
	if version != m.next {
		return "", nil
	}
	memo, err := m.it.ValueAndErr()
	return string(memo), err
}

func (m *Memos) seek(version uint64) error {
	if m.falling {
		m.next = 0
		m.it.SeekLT(NumberKey(MemoTable, version+1))
	} else {
		m.next = math.MaxUint64
		m.it.SeekGE(NumberKey(MemoTable, version))
	}
	if !m.it.Valid() {
		return m.it.Error()
	}
	key := m.it.Key()
	if len(key) != 1+8 {
		return diskio.Damaged("record %x cannot be read", key)
	}
	m.next = binary.BigEndian.Uint64(key[1:])
	return nil
}
