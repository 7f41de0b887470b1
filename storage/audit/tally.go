package audit

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// A tally stands for a set of records, in whatever order they come. Ids and items lie all over the database, so
// to look each up would cost a read of the disk. Instead, those that the blocks give are tallied, and so are those
// that one pass finds. The secret is new for each audit, so nobody can make two sets that have one sum.
type tally struct {
	secret [16]byte
	count  uint64
	sum    [2]uint64
}

func newTally() (t tally) {
	_, _ = rand.Read(t.secret[:]) // It never fails.
	return t
}

func (t *tally) add(key, value []byte) {
	message := binary.AppendUvarint(append(make([]byte, 0, 256), t.secret[:]...), uint64(len(key)))
	digest := sha256.Sum256(append(append(message, key...), value...))
	t.count++
	t.sum[0] += binary.LittleEndian.Uint64(digest[:])
	t.sum[1] += binary.LittleEndian.Uint64(digest[8:])
}

func isTallied(key []byte) bool { return key[0] == records.IDTable || key[0] == records.ItemTable }

// tallyStored adds every id, and every item but those of the blocks that are pruned.
func (a *auditor) tallyStored(ctx context.Context, t *tally) error {
	return a.Scan([]byte{records.IDTable}, []byte{records.ItemTable + 1}, func(it *pebble.Iterator) error {
		for it.First(); it.Valid() && ctx.Err() == nil; it.Next() {
			if a.Floor > 0 && it.Key()[0] != records.IDTable {
				if _, version, _ := records.SplitItemKey(it.Key()); version <= a.floorVersion {
					continue
				}
			}
			t.add(it.Key(), it.Value())
		}
		return ctx.Err()
	})
}
