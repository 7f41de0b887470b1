package storage

import (
	"bytes"
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// The first byte of a Pebble key says what it holds. docs/formats.md has the values.
const (
	heightOfTable    = 'A' // block hash
	certificateTable = 'C' // height
	epochTable       = 'E' // epoch
	summaryTable     = 'H' // height
	metaTable        = 'M' // name
	evidenceTable    = 'X' // epoch, view
	bodyTable        = 'b' // height, block hash, chunk
	leavesTable      = 'd' // height
	idTable          = 'i' // transaction id
	itemTable        = 'k' // key, version
	outcomeTable     = 'o' // height, chunk
)

var (
	votesKey = []byte{metaTable, 'v'}
	// latestKey holds the last certificate given to the ledger.
	latestKey = []byte{metaTable, 'c'}
	// certifiedKey holds the highest certificate that a vote state has had while the blocks up to its tip were saved.
	certifiedKey = []byte{metaTable, 'h'}
	// floorKey holds the highest height whose body is gone.
	floorKey = []byte{metaTable, 'f'}
)

func numberKey(table byte, n uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 48), table), n)
}

func hashKey(b []byte, table byte, hash chain.Hash) []byte {
	return append(append(b, table), hash[:]...)
}

func bodyKey(ref chain.Ref) []byte { return append(numberKey(bodyTable, ref.Height), ref.Hash[:]...) }

// itemPrefix starts the keys of every item whose key starts with prefix. It adds
// one to each byte, which keeps their order and frees zero to end a key, since
// no key holds 0xff.
func itemPrefix(b []byte, prefix string) []byte {
	b = append(append(b, itemTable), prefix...)
	for i := len(b) - len(prefix); i < len(b); i++ {
		b[i]++
	}
	return b
}

// itemKey sorts a key's versions newest first.
func itemKey(b []byte, key string, version uint64) []byte {
	return binary.BigEndian.AppendUint64(append(itemPrefix(b, key), 0), ^version)
}

// afterItem sorts after every version of a key, and before every later key.
func afterItem(b []byte, key string) []byte { return append(itemPrefix(b, key), 1) }

const itemKeySuffix = 1 + 8

func splitItemKey(stored []byte) (key string, version uint64, ok bool) {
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

// keyOrder is the order of bytes, but tells Pebble where an item's key ends and its
// version starts. Its Bloom filters then rule out most files for a read of any version.
var keyOrder = func() *pebble.Comparer {
	order := *pebble.DefaultComparer
	order.Name = "kauri.keys.v1"
	order.Split = func(key []byte) int {
		if len(key) > 0 && key[0] == itemTable {
			if end := bytes.IndexByte(key, 0); end >= 0 {
				return end + 1
			}
		}
		return len(key)
	}
	order.ImmediateSuccessor = func(b, prefix []byte) []byte {
		if last := len(prefix) - 1; last > 0 && prefix[0] == itemTable && prefix[last] == 0 {
			return append(append(b, prefix[:last]...), 1)
		}
		return append(append(b, prefix...), 0)
	}
	return &order
}()
