package waves

import (
	"math/bits"
	"slices"
	"sync"

	"github.com/klauspost/reedsolomon"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// MaxShards bounds the shards of a stripe.
const MaxShards = 64

// A Stripe describes a Reed–Solomon coding: any Needed of the Shards give the bulk.
type Stripe struct {
	Shards, Needed int
	// Root is that of a binary hash tree over the shards, padded with zero hashes.
	Root chain.Hash
}

func (s Stripe) append(b []byte) []byte {
	if b = wire.Uvarint(b, uint64(s.Shards)); s.Shards == 0 {
		return b
	}
	return append(wire.Uvarint(b, uint64(s.Needed)), s.Root[:]...)
}

func readStripe(r *wire.Reader) Stripe {
	shards := r.Int(MaxShards)
	if shards == 0 {
		return Stripe{}
	}
	s := Stripe{shards, r.Int(shards - 1), chain.ReadHash(r)}
	if 2*s.Needed < shards {
		r.Fail("stripe more than doubles its bulk")
	}
	return s
}

// coders holds one for each pair of counts, of which readStripe allows about a thousand.
var coders sync.Map

func (s Stripe) coder() (reedsolomon.Encoder, error) {
	key := [2]int{s.Shards, s.Needed}
	if coder, ok := coders.Load(key); ok {
		return coder.(reedsolomon.Encoder), nil
	}
	// The inversion cache has no bound, and the caller decides what runs in parallel.
	coder, err := reedsolomon.New(s.Needed, s.Shards-s.Needed, reedsolomon.WithInversionCache(false),
		reedsolomon.WithMaxGoroutines(1), reedsolomon.WithCauchyMatrix())
	if err == nil {
		coders.Store(key, coder)
	}
	return coder, err
}

// A Coder does the erasure coding, on any goroutine.
type Coder interface {
	// Encode cuts bulk into shards, and adds the parity shards.
	Encode(s Stripe, bulk []byte) ([][]byte, error)
	// Decode gives the bulk, from shards of which the missing ones are nil.
	Decode(s Stripe, shards [][]byte, size int) ([]byte, error)
}

// ReedSolomon is the Coder that replicas use.
type ReedSolomon struct{}

// Encode implements Coder.
func (ReedSolomon) Encode(s Stripe, bulk []byte) ([][]byte, error) {
	coder, err := s.coder()
	if err != nil {
		return nil, err
	}
	size := s.shardSize(len(bulk))
	buffer := make([]byte, size*s.Shards)
	copy(buffer, bulk)
	shards := slices.Collect(slices.Chunk(buffer, size))
	return shards, coder.Encode(shards)
}

// Decode implements Coder.
func (ReedSolomon) Decode(s Stripe, shards [][]byte, size int) ([]byte, error) {
	coder, err := s.coder()
	if err != nil {
		return nil, err
	}
	if err := coder.ReconstructData(shards); err != nil {
		return nil, err
	}
	return slices.Concat(shards[:s.Needed]...)[:size], nil
}

// A Shard is one coded piece of a wave's bulk, with its path to the stripe's root.
type Shard struct {
	Stamp
	Index int
	Data  []byte

	// root is where the path leads, in depth steps.
	root  chain.Hash
	depth int
	frame []byte
}

// Frame is the shard's encoding.
func (s *Shard) Frame() []byte { return s.frame }

func shardDepth(shards int) int { return bits.Len(uint(shards - 1)) }

func hashShard(data []byte) chain.Hash { return chain.Sum("kauri/shard/v1", data) }

func hashShardPair(left, right chain.Hash) chain.Hash {
	var pair [2 * len(left)]byte
	copy(pair[copy(pair[:], left[:]):], right[:])
	return chain.Sum("kauri/shard-pair/v1", pair[:])
}

// SealShards sets the stripe's root, and gives a frame for each shard.
func (w *Wave) SealShards(shards [][]byte) [][]byte {
	depth := shardDepth(len(shards))
	// Node i has children 2i and 2i+1, and the leaves come last.
	nodes := make([]chain.Hash, 2<<depth)
	for i, data := range shards {
		nodes[1<<depth+i] = hashShard(data)
	}
	for i := 1<<depth - 1; i > 0; i-- {
		nodes[i] = hashShardPair(nodes[2*i], nodes[2*i+1])
	}
	w.Stripe.Root = nodes[1]
	frames := make([][]byte, len(shards))
	for i, data := range shards {
		b := wire.Uvarint(w.Stamp.frame(kindShard, 32*depth+len(data)), uint64(i))
		b = wire.Uvarint(wire.Bytes(b, data), uint64(depth))
		for node := 1<<depth + i; node > 1; node /= 2 {
			b = append(b, nodes[node^1][:]...)
		}
		frames[i] = b
	}
	return frames
}

func readShard(r *wire.Reader, stamp Stamp, frame []byte) *Shard {
	s := &Shard{Stamp: stamp, Index: r.Int(MaxShards - 1), Data: r.Bytes(maxBulkBytes), depth: r.Int(shardDepth(MaxShards)), frame: frame}
	s.root = hashShard(s.Data)
	for level := range s.depth {
		if sibling := chain.ReadHash(r); s.Index>>level&1 == 0 {
			s.root = hashShardPair(s.root, sibling)
		} else {
			s.root = hashShardPair(sibling, s.root)
		}
	}
	return s
}

// shardSize is whole vectors, since the coder takes several times longer over a remainder.
func (s Stripe) shardSize(bulkSize int) int {
	const vector = 64
	return (bulkSize + vector*s.Needed - 1) / (vector * s.Needed) * vector
}

// ShardSize is the size of each of the wave's shards.
func (w *Wave) ShardSize() int { return w.Stripe.shardSize(w.BulkSize) }

// Holds reports whether the root's signature on the wave covers the shard.
func (w *Wave) Holds(s *Shard) bool {
	return s.Index < w.Stripe.Shards && len(s.Data) == w.ShardSize() && s.depth == shardDepth(w.Stripe.Shards) && s.root == w.Stripe.Root
}
