// Package merkle builds and checks the append-only trees of RFC 6962.
package merkle

import (
	"crypto/sha256"
	"math/bits"
	"slices"

	"github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/hashbatch"
)

// Leaf hashes the data of a leaf.
func Leaf(data []byte) chain.Hash {
	return sha256.Sum256(append(make([]byte, 1, 384), data...))
}

func parent(left, right chain.Hash) chain.Hash {
	b := [1 + 2*sha256.Size]byte{1}
	copy(b[1:], left[:])
	copy(b[1+sha256.Size:], right[:])
	return sha256.Sum256(b[:])
}

// A Frontier is the roots of a tree's perfect subtrees, largest first: all that
// appending needs. The zero Frontier is the empty tree.
type Frontier struct {
	size  uint64
	roots []chain.Hash
}

// Nodes finds the root of the perfect subtree over 2^level leaves from index×2^level.
type Nodes func(level uint, index uint64) (chain.Hash, error)

// LoadFrontier gives the frontier of a stored tree.
func LoadFrontier(size uint64, nodes Nodes) (Frontier, error) {
	f := Frontier{size: size}
	for level := bits.Len64(size) - 1; level >= 0; level-- {
		if size>>level&1 == 1 {
			root, err := nodes(uint(level), size>>level-1)
			if err != nil {
				return Frontier{}, err
			}
			f.roots = append(f.roots, root)
		}
	}
	return f, nil
}

// Clone gives a frontier that grows by itself.
func (f *Frontier) Clone() Frontier { return Frontier{f.size, slices.Clone(f.roots)} }

// Append adds a leaf. It appends to completed the root of each perfect subtree
// that ends at the leaf, from level 0 up.
func (f *Frontier) Append(leaf chain.Hash, completed []chain.Hash) []chain.Hash {
	completed = append(completed, leaf)
	for size := f.size; size&1 == 1; size >>= 1 {
		last := len(f.roots) - 1
		leaf, f.roots = parent(f.roots[last], leaf), f.roots[:last]
		completed = append(completed, leaf)
	}
	f.size, f.roots = f.size+1, append(f.roots, leaf)
	return completed
}

// Root is the root of the whole tree.
func (f *Frontier) Root() chain.Hash {
	if f.size == 0 {
		return sha256.Sum256(nil)
	}
	root := f.roots[len(f.roots)-1]
	for i := len(f.roots) - 2; i >= 0; i-- {
		root = parent(f.roots[i], root)
	}
	return root
}

// Root is the root of the tree over the given leaf hashes.
func Root(leaves []chain.Hash) chain.Hash {
	if len(leaves) == 0 {
		return sha256.Sum256(nil)
	}
	return fold(new(hashbatch.Batch), slices.Clone(leaves))
}

// RootOfData is Root for so many leaves of one size, which write fills in. It is for sizes that a hashbatch takes.
func RootOfData(count, size int, write func(i int, data []byte)) chain.Hash {
	if count == 0 {
		return Root(nil)
	}
	batch, leaves := new(hashbatch.Batch), make([]chain.Hash, count)
	for i := range leaves {
		message := batch.Add(1+size, (*[sha256.Size]byte)(&leaves[i]))
		message[0] = 0
		write(i, message[1:])
	}
	batch.Flush()
	return fold(batch, leaves)
}

// fold hashes a level at a time, in place. A last node with no sibling moves up as it is.
func fold(batch *hashbatch.Batch, level []chain.Hash) chain.Hash {
	for len(level) > 1 {
		pairs := len(level) / 2
		for i := range pairs {
			message := batch.Add(1+2*sha256.Size, (*[sha256.Size]byte)(&level[i]))
			message[0], *(*chain.Hash)(message[1:]), *(*chain.Hash)(message[1+sha256.Size:]) = 1, level[2*i], level[2*i+1]
		}
		batch.Flush()
		level = append(level[:pairs], level[2*pairs:]...)
	}
	return level[0]
}

// Over gives the nodes of the tree over the given leaf hashes.
func Over(leaves []chain.Hash) Nodes {
	return func(level uint, index uint64) (chain.Hash, error) {
		return Root(leaves[index<<level : (index+1)<<level]), nil
	}
}

// Inclusion proves the leaf at index in the tree of the first size leaves.
func Inclusion(index, size uint64, nodes Nodes) ([]chain.Hash, error) {
	plan, err := proof.Inclusion(index, size)
	if err != nil {
		return nil, err
	}
	return gather(plan, nodes)
}

// Consistency proves that the tree of size leaves extends that of the first earlier.
func Consistency(earlier, size uint64, nodes Nodes) ([]chain.Hash, error) {
	plan, err := proof.Consistency(earlier, size)
	if err != nil {
		return nil, err
	}
	return gather(plan, nodes)
}

func gather(plan proof.Nodes, nodes Nodes) ([]chain.Hash, error) {
	found := make([][]byte, len(plan.IDs))
	for i, id := range plan.IDs {
		node, err := nodes(id.Level, id.Index)
		if err != nil {
			return nil, err
		}
		found[i] = node[:]
	}
	found, err := plan.Rehash(found, rfc6962.DefaultHasher.HashChildren)
	path := make([]chain.Hash, len(found))
	for i := range found {
		path[i] = chain.Hash(found[i])
	}
	return path, err
}

// RootOf gives the root that an inclusion proof leads to.
func RootOf(index, size uint64, leaf chain.Hash, path []chain.Hash) (chain.Hash, error) {
	root, err := proof.RootFromInclusionProof(rfc6962.DefaultHasher, index, size, leaf[:], plain(path))
	if err != nil {
		return chain.Hash{}, err
	}
	return chain.Hash(root), nil
}

// split is the number of leaves in the left half of a tree of two or more.
func split(size int) int { return 1 << (bits.Len(uint(size-1)) - 1) }

// Beside gives the root over one or more leaves. It visits each with the roots of the subtrees beside it, from left to right, and says how many of those come before it.
func Beside(leaves []chain.Hash, visit func(index int, beside []chain.Hash, left int)) chain.Hash {
	levels := [][]chain.Hash{leaves}
	for level := leaves; len(level) > 1; level = levels[len(levels)-1] {
		above := make([]chain.Hash, (len(level)+1)/2)
		for i := range above {
			if above[i] = level[2*i]; 2*i+1 < len(level) {
				above[i] = parent(level[2*i], level[2*i+1])
			}
		}
		levels = append(levels, above)
	}
	for index := range leaves {
		left := bits.OnesCount(uint(index))
		beside, before := make([]chain.Hash, left, len(levels)-1), left
		for height, level := range levels {
			if i := index >> height; i&1 == 1 {
				before--
				beside[before] = level[i-1]
			} else if i+1 < len(level) {
				beside = append(beside, level[i+1])
			}
		}
		visit(index, beside, left)
	}
	return levels[len(levels)-1][0]
}

// RootOfRun gives the root of a tree of size leaves, from those that start at first and the subtrees beside them. It reports whether they make up such a tree.
func RootOfRun(size, first int, leaves, beside []chain.Hash) (_ chain.Hash, fits bool) {
	end := first + len(leaves)
	if fits = len(leaves) > 0 && end <= size; !fits {
		return chain.Hash{}, false
	}
	var root func(from, to int) chain.Hash
	root = func(from, to int) (hash chain.Hash) {
		switch {
		case to <= first || from >= end:
			if fits = fits && len(beside) > 0; fits {
				hash, beside = beside[0], beside[1:]
			}
			return hash
		case to-from == 1:
			return leaves[from-first]
		case to-from >= 16 && from >= first && to <= end: // So many are worth hashing together.
			return Root(leaves[from-first : to-first])
		}
		middle := from + split(to-from)
		left := root(from, middle)
		return parent(left, root(middle, to))
	}
	hash := root(0, size)
	return hash, fits && len(beside) == 0
}

// VerifyConsistency checks what Consistency gives.
func VerifyConsistency(earlier, size uint64, earlierRoot, root chain.Hash, path []chain.Hash) error {
	return proof.VerifyConsistency(rfc6962.DefaultHasher, earlier, size, plain(path), earlierRoot[:], root[:])
}

func plain(path []chain.Hash) [][]byte {
	out := make([][]byte, len(path))
	for i := range path {
		out[i] = path[i][:]
	}
	return out
}
