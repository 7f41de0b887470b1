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

// The first byte of a Pebble key says what it holds. Beside each is what follows that byte, and then the value,
// in the notation of docs/formats.md. In a key, a chunk's number is a u16, an index is a u32, and any other number is a u64.
// A chunk holds 16 KiB.
const (
	HeightOfTable    = 'A' // block hash: n height
	CertificateTable = 'C' // height: the certificate that committed the block, if it had its own
	EpochTable       = 'E' // epoch: the checkpoint and certificate that began it, and its validator set
	SummaryTable     = 'H' // height: header ‖ checkpoint ‖ n first version ‖ n outcomes ‖ outcomes root ‖ n block size ‖ list(history node)
	MetaTable        = 'M' // name: see the keys below, and engine/serial.go for 's'
	evidenceTable    = 'X' // epoch, view: see StoreEvidence
	BlockTable       = 'b' // height, block hash, chunk: the block as docs/wire.md has it, with digests in place of bodies
	LeavesTable      = 'd' // height: path ‖ item digest for each leaf that the block changed, with a zero digest for a deletion
	IDTable          = 'i' // transaction id: n height ‖ n index
	ItemTable        = 'k' // key, version, as ItemKey has them: u8 flags ‖ n height ‖ any seal ‖ the value, or n offset ‖ n size in the block
	MemoTable        = 'm' // version: the memo of a transaction that committed
	OutcomeTable     = 'o' // height, chunk: outcome ‖ u32 offset ‖ u32 size in the block, for each transaction
	BodyTable        = 's' // height, index: SHA-256 ‖ n size
	MissingTable     = 'w' // height, index: nothing
	ErasingTable     = 'y' // version, key: u64 version from which the key's bodies are still to be dropped
	DroppedTable     = 'z' // height, index: nothing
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
