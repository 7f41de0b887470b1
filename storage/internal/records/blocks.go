package records

import (
	"bytes"
	"encoding/binary"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// entryOffsets gives where each entry starts in a block as it is stored, and then where that ends.
func entryOffsets(block *chain.Block) []int {
	var scratch [binary.MaxVarintLen64]byte
	width := func(n uint64) int { return binary.PutUvarint(scratch[:], n) }
	offsets := make([]int, 0, len(block.Entries)+1)
	at := width(block.Height-1) + len(block.Parent) + width(uint64(block.Time)) + width(uint64(len(block.Entries)))
	for _, e := range block.WithoutBodies().Entries {
		at += len(e.AppendLength(scratch[:0]))
		offsets = append(offsets, at)
		at += len(e.Bytes) + len(e.AppendBodies(nil))
	}
	return append(offsets, at)
}

func BlockSize(block *chain.Block) int { return entryOffsets(block)[len(block.Entries)] }

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// StoreBlock leaves the bodies of sealed values out, since nothing in Pebble can be erased for certain.
func StoreBlock(to sink, block *chain.Block) {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	*buffer = block.WithoutBodies().Append((*buffer)[:0])
	setBlob(to, BlockKey(block.Ref()), *buffer)
}

// DeleteBlock removes each chunk of a block of a size.
func DeleteBlock(batch *pebble.Batch, ref chain.Ref, size int) {
	for n := 0; n*ChunkBytes < size; n++ {
		_ = batch.Delete(binary.BigEndian.AppendUint16(BlockKey(ref), uint16(n)), nil)
	}
}

func (r Reader) Block(ref chain.Ref, size int) (*chain.Block, error) {
	data, err := r.blob(BlockKey(ref), 0, size)
	if err != nil {
		return nil, err
	}
	block, err := chain.DecodeBlock(data)
	if err != nil || block.Ref() != ref {
		return nil, diskio.Damaged("block %d does not match its hash", ref.Height)
	}
	return block, nil
}

func (r Reader) BlocksAbove(height uint64) (blocks []*chain.Block, err error) {
	err = r.Scan(NumberKey(BlockTable, height+1), []byte{BlockTable + 1}, func(it *pebble.Iterator) error {
		for it.First(); it.Valid(); {
			prefix := bytes.Clone(it.Key()[:max(len(it.Key())-2, 0)])
			var data []byte
			for ; it.Valid() && bytes.HasPrefix(it.Key(), prefix); it.Next() {
				data = append(data, it.Value()...)
			}
			block, err := chain.DecodeBlock(data)
			if err != nil || !bytes.Equal(BlockKey(block.Ref()), prefix) {
				return diskio.Damaged("a block above height %d does not match its hash", height)
			}
			blocks = append(blocks, block)
		}
		return nil
	})
	return blocks, err
}
