package records

import (
	"bytes"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// FuzzRecords checks that no bytes make a decoder panic, and that an item which decodes survives being encoded again.
func FuzzRecords(f *testing.F) {
	f.Add(ItemKey(nil, "a", 3), AppendItem(nil, &txn.Item{Height: 2, Value: txn.Value{Data: []byte("1")}}, Extent{}))
	f.Fuzz(func(t *testing.T, key, value []byte) {
		readSummary(wire.NewReader(value))
		item, err := decodeItem(key, value)
		if err != nil || item.InBlock != (Extent{}) {
			return
		}
		again, err := decodeItem(key, AppendItem(nil, &item.Item, Extent{}))
		if err != nil || again.Height != item.Height || again.Deleted != item.Deleted || !bytes.Equal(again.Value.Data, item.Value.Data) {
			t.Fatalf("%+v came back as %+v, %v", item, again, err)
		}
	})
}
