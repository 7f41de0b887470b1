package statetree

import (
	"math/bits"
	"unsafe"
)

// Chunks double in size, from 1<<firstChunkBits values up to 1<<chunkBits.
const firstChunkBits, chunkBits = 4, 16

// heapValues is the size of the largest chunk in Go's heap.
const heapValues = 1 << 10

// A slab hands out values, which must hold no pointers and never move, by an index that
// is never 0. The first few are in Go's heap, so a small tree is cheap. On Linux the rest
// are outside it, where the collector adds nothing to their room.
type slab[T any] struct {
	small  [chunkBits - firstChunkBits][]T
	chunks [][]T
	made   uint32
	free   []uint32
}

func (s *slab[T]) at(i uint32) *T {
	if i >= 1<<chunkBits {
		return &s.chunks[i>>chunkBits-1][i%(1<<chunkBits)]
	}
	size := bits.Len32(i) - 1
	return &s.small[size-firstChunkBits][i-1<<size]
}

func (s *slab[T]) add(value T) (i uint32) {
	if n := len(s.free); n > 0 {
		i, s.free = s.free[n-1], s.free[:n-1]
	} else {
		i = s.extend()
	}
	*s.at(i) = value
	return i
}

func (s *slab[T]) extend() uint32 {
	i := 1<<firstChunkBits + s.made
	s.made++
	switch {
	case i%(1<<chunkBits) == 0:
		s.chunks = append(s.chunks, s.newChunk(1<<chunkBits))
	case i > 1<<chunkBits || i&(i-1) != 0:
	case i <= heapValues:
		s.small[bits.Len32(i)-1-firstChunkBits] = make([]T, i)
	default:
		s.small[bits.Len32(i)-1-firstChunkBits] = s.newChunk(int(i))
	}
	return i
}

func (s *slab[T]) release(i uint32) { s.free = append(s.free, i) }

// bytes is the room of the values in use.
func (s *slab[T]) bytes() int64 {
	var value T
	return (int64(s.made) - int64(len(s.free))) * int64(unsafe.Sizeof(value))
}
