package records

import (
	"cmp"
	"slices"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/statetree"
)

// StoreResults writes a block's summary, outcomes and items.
func StoreResults(to sink, x *effects.Executed) {
	offsets := []int{0}
	if x.Block != nil {
		offsets = entryOffsets(x.Block)
	}
	locate := func(p effects.Place) Extent { return Extent{offsets[p.Entry] + int(p.Offset), int(p.Size)} }
	(&Summary{x.Summary, offsets[len(offsets)-1], x.HistoryNodes}).Store(to)

	rows := make([]Row, len(x.Ordered))
	for i, ordered := range x.Ordered {
		rows[i] = Row{ordered.Receipt, locate(ordered.Place)}
		// The block has it too, but a history would have to read all of each transaction to find it there.
		if ordered.Memo != "" && ordered.Receipt.Failure == 0 {
			Set(to, NumberKey(MemoTable, ordered.Receipt.Version), []byte(ordered.Memo))
		}
	}
	StoreRows(to, x.Header.Height, rows)

	var key, value []byte
	for _, i := range ascending(len(x.Changes), func(i int) string { return x.Changes[i].Key }) {
		change := &x.Changes[i]
		key, value = ItemKey(key[:0], change.Key, change.Version), AppendItem(value[:0], &change.Item, locate(change.Place))
		Set(to, key, value)
	}
}

// StoreLeaves logs the block's changes to the state tree, until the tree is saved with them.
func StoreLeaves(to sink, x *effects.Executed) {
	if len(x.Leaves) == 0 {
		return
	}
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	b := slices.Grow((*buffer)[:0], len(x.Leaves)*statetree.LeafBytes)
	for i := range x.Leaves {
		b = x.Leaves[i].Append(b)
	}
	*buffer = b
	Set(to, NumberKey(LeavesTable, x.Header.Height), b)
}

// ascending orders indexes by their keys. A memtable takes keys in order much faster,
// since the search for each starts from the last.
func ascending[K cmp.Ordered](count int, key func(int) K) []int {
	type place struct {
		key   K
		index int
	}
	places, order := make([]place, count), make([]int, count)
	for i := range places {
		places[i] = place{key(i), i}
	}
	slices.SortFunc(places, func(a, b place) int { return cmp.Compare(a.key, b.key) })
	for i := range places {
		order[i] = places[i].index
	}
	return order
}
