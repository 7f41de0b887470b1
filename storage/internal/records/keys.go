// Package records has the key and the encoding of every record in the database, and reads them back.
package records

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// The first byte of a Pebble key says what it holds. Beside each is what follows that byte, and docs/formats.md has the values.
const (
	HeightOfTable    = 'A' // block hash
	CertificateTable = 'C' // height
	EpochTable       = 'E' // epoch
	SummaryTable     = 'H' // height
	MetaTable        = 'M' // name
	evidenceTable    = 'X' // epoch, view
	BlockTable       = 'b' // height, block hash, chunk
	LeavesTable      = 'd' // height
	IDTable          = 'i' // transaction id
	ItemTable        = 'k' // key, version
	MemoTable        = 'm' // version
	OutcomeTable     = 'o' // height, chunk
	BodyTable        = 's' // height, index
	MissingTable     = 'w' // height, index
	ErasingTable     = 'y' // version, key
	DroppedTable     = 'z' // height, index
)

var (
	VotesKey = []byte{MetaTable, 'v'}
	// LatestKey holds the last certificate given to the ledger.
	LatestKey = []byte{MetaTable, 'c'}
	// CertifiedKey holds the highest certificate that a vote state has had while the blocks up to its tip were saved.
	CertifiedKey = []byte{MetaTable, 'h'}
	// FloorKey holds the highest height whose block is gone.
	FloorKey = []byte{MetaTable, 'f'}
	// ProgressKey and TargetKey exist only in a database that a snapshot is being loaded into.
	ProgressKey, TargetKey = []byte{MetaTable, 'p'}, []byte{MetaTable, 't'}
)

func NumberKey(table byte, n uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 48), table), n)
}

func HashKey(b []byte, table byte, hash chain.Hash) []byte {
	return append(append(b, table), hash[:]...)
}

func BlockKey(ref chain.Ref) []byte { return append(NumberKey(BlockTable, ref.Height), ref.Hash[:]...) }

// itemPrefix starts the keys of every item whose key starts with prefix. It adds
// one to each byte, which keeps their order and frees zero to end a key, since
// no key holds 0xff.
func itemPrefix(b []byte, prefix string) []byte {
	b = append(append(b, ItemTable), prefix...)
	for i := len(b) - len(prefix); i < len(b); i++ {
		b[i]++
	}
	return b
}

// ItemKey sorts a key's versions newest first.
func ItemKey(b []byte, key string, version uint64) []byte {
	return binary.BigEndian.AppendUint64(append(itemPrefix(b, key), 0), ^version)
}

// afterItem sorts after every version of a key, and before every later key.
func afterItem(b []byte, key string) []byte { return append(itemPrefix(b, key), 1) }

const itemKeySuffix = 1 + 8

func SplitItemKey(stored []byte) (key string, version uint64, ok bool) {
	end := len(stored) - itemKeySuffix
	if end < 2 {
		return "", 0, false
	}
	text := make([]byte, end-1)
	for i := range text {
		text[i] = stored[1+i] - 1
	}
	return string(text), ^binary.BigEndian.Uint64(stored[end+1:]), true
}

// after is the least key that sorts after all that start with prefix.
func after(prefix []byte) []byte {
	end := append([]byte(nil), prefix...)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return end
}

// KeyOrder is the order of bytes, but tells Pebble where an item's key ends and its
// version starts. Its Bloom filters then rule out most files for a read of any version.
var KeyOrder = func() *pebble.Comparer {
	order := *pebble.DefaultComparer
	order.Name = "kauri.keys.v1"
	order.Split = func(key []byte) int {
		if len(key) > 0 && key[0] == ItemTable {
			if end := bytes.IndexByte(key, 0); end >= 0 {
				return end + 1
			}
		}
		return len(key)
	}
	order.ImmediateSuccessor = func(b, prefix []byte) []byte {
		if last := len(prefix) - 1; last > 0 && prefix[0] == ItemTable && prefix[last] == 0 {
			return append(append(b, prefix[:last]...), 1)
		}
		return append(append(b, prefix...), 0)
	}
	return &order
}()

// OutsideKeys reports whether text has a byte that only the ledger's own keys have.
func OutsideKeys(text string) bool {
	for i := range len(text) {
		if text[i] >= effects.ReservedPrefix[0] {
			return true
		}
	}
	return false
}

// Bounds encloses the records of the keys that have a prefix and come after a key.
func Bounds(prefix, afterKey string) (from, to []byte) {
	from = itemPrefix(nil, prefix)
	to = after(from)
	if afterKey != "" && afterKey >= prefix {
		from = afterItem(nil, afterKey)
	}
	return from, to
}

func SelectionBounds(s txn.Selection) (from, to []byte) {
	from, to = itemPrefix(nil, s.Prefix), itemPrefix(nil, effects.ReservedPrefix)
	if s.Prefix != "" {
		to = after(from)
	}
	if start := boundAt(s.Start); bytes.Compare(start, from) > 0 {
		from = start
	}
	if end := boundAt(s.End); s.End != "" && bytes.Compare(end, to) < 0 {
		to = end
	}
	return from, to
}

// boundAt sorts after the records of every key below text, and before all others. Text may be any bytes.
func boundAt(text string) []byte {
	if i := slices.IndexFunc([]byte(text), func(b byte) bool { return b >= effects.ReservedPrefix[0] }); i >= 0 {
		text = text[:i] + effects.ReservedPrefix // No key has such a byte, so what follows decides nothing.
	}
	return itemPrefix(nil, text)
}
