// Package statetree is the binary radix tree whose root commits to every key.
//
// A node commits to the positions of its children as well as to their hashes. So
// a leaf needs no hash of its own, a chain of single children needs no nodes, and
// one kind of proof shows both presence and absence.
//
// The tree is kept in three tiers. Leaves are in pages. A twig holds the hashes above a
// few dozen pages, and the changes that wait for each. The top holds the hashes above the
// twigs. With a Disk, pages stay there, twigs are cached, and only the top is always in memory.
package statetree

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"math"
	"math/bits"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/hashbatch"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// Sizes of the encodings.
const (
	PathBytes = 24
	LeafBytes = PathBytes + sha256.Size
	NodeBytes = 1 + LeafBytes

	pathBits = 8 * PathBytes
)

// A Path is a key's position, read from the high bit of its first byte.
type Path [PathBytes]byte

// PathOf hashes a key.
func PathOf(key string) Path {
	sum := sha256.Sum256(append(append(make([]byte, 0, 128), "kauri/path/v1\x00"...), key...))
	return Path(sum[:PathBytes])
}

func (p *Path) bit(i int) int { return int(p[i/8] >> (7 - i%8) & 1) }

// shared counts the leading bits that two paths have in common.
func shared(a, b *Path) int {
	for i := 0; i < PathBytes; i += 8 {
		if diff := binary.BigEndian.Uint64(a[i:]) ^ binary.BigEndian.Uint64(b[i:]); diff != 0 {
			return 8*i + bits.LeadingZeros64(diff)
		}
	}
	return pathBits
}

func less(a, b *Path) bool {
	at := shared(a, b)
	return at < pathBits && b.bit(at) == 1
}

// A Leaf is the digest at a path. In an update, a zero digest removes the path.
type Leaf struct {
	Path   Path
	Digest chain.Hash
}

// Append encodes the leaf.
func (l *Leaf) Append(b []byte) []byte { return append(append(b, l.Path[:]...), l.Digest[:]...) }

// ReadLeaves appends to leaves all that data holds.
func ReadLeaves(leaves []Leaf, data []byte) ([]Leaf, error) {
	for ; len(data) >= LeafBytes; data = data[LeafBytes:] {
		leaves = append(leaves, Leaf{Path(data), chain.Hash(data[PathBytes:])})
	}
	return leaves, wire.NewReader(data).Finish()
}

// A Node stands for all the leaves whose paths start with the first Bits of
// Prefix. The rest of Prefix is zero. A leaf is a node with every bit.
type Node struct {
	Bits   uint8
	Prefix Path
	Hash   chain.Hash
}

// Append encodes the node as it is hashed.
func (n *Node) Append(b []byte) []byte {
	return append(append(append(b, n.Bits), n.Prefix[:]...), n.Hash[:]...)
}

func (n *Node) covers(path *Path) bool { return shared(&n.Prefix, path) >= int(n.Bits) }

func (n *Node) root() chain.Hash {
	return chain.Sum("kauri/state/v1", n.Append(make([]byte, 0, NodeBytes)))
}

// span makes n cover two different paths, either of which may be its own.
func (n *Node) span(a, b *Path) {
	length := shared(a, b)
	for i := 0; i < PathBytes; i += 8 {
		kept := uint(max(length-8*i, 0))
		binary.BigEndian.PutUint64(n.Prefix[i:], binary.BigEndian.Uint64(a[i:])&^(math.MaxUint64>>kept))
	}
	n.Bits = uint8(length)
}

// The tag is short so that two nodes fit two SHA-256 blocks.
const (
	joinTag   = "node\x00"
	joinBytes = len(joinTag) + 2*NodeBytes
)

// join makes n, which may be one of two siblings, their parent.
func (n *Node) join(left, right *Node) {
	var message [joinBytes]byte
	n.beginJoin(&message, left, right)
	n.Hash = sha256.Sum256(message[:])
}

// joinIn is join, but leaves the hash to a batch.
func (n *Node) joinIn(batch *hashbatch.Batch, left, right *Node) {
	n.beginJoin((*[joinBytes]byte)(batch.Add(joinBytes, (*[sha256.Size]byte)(&n.Hash))), left, right)
}

func (n *Node) beginJoin(message *[joinBytes]byte, left, right *Node) {
	copy(message[:], joinTag)
	left.put((*[NodeBytes]byte)(message[len(joinTag):]))
	right.put((*[NodeBytes]byte)(message[len(joinTag)+NodeBytes:]))
	n.span(&left.Prefix, &right.Prefix)
}

func (n *Node) put(b *[NodeBytes]byte) {
	b[0], *(*Path)(b[1:]), *(*chain.Hash)(b[1+PathBytes:]) = n.Bits, n.Prefix, n.Hash
}

// A Cut is a set of nodes that hold every leaf between them: the siblings on the
// way from the root towards a path, top first, and then the node where the way ends.
type Cut []Node

// Verify checks the cut against a root, and gives the digest at path, which is
// zero if the path is absent.
func (c Cut) Verify(root chain.Hash, path Path) (digest chain.Hash, err error) {
	if len(c) == 0 || len(c) > pathBits+1 {
		return digest, errors.New("the state path is empty or too long")
	}
	top := c[len(c)-1]
	for i := len(c) - 2; i >= 0; i-- {
		left, right := top, c[i]
		if shared(&left.Prefix, &right.Prefix) >= min(int(left.Bits), int(right.Bits), pathBits) {
			return digest, errors.New("the state path has nodes that overlap")
		}
		if less(&right.Prefix, &left.Prefix) {
			left, right = right, left
		}
		top.join(&left, &right)
	}
	if top.root() != root {
		return digest, errors.New("the state path does not lead to the state root")
	}
	for i := range c {
		if c[i].covers(&path) {
			if c[i].Bits != pathBits {
				return digest, errors.New("the state path stops short of the key")
			}
			return c[i].Hash, nil
		}
	}
	return digest, nil
}
