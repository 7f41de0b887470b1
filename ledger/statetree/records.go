package statetree

import (
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// These are the tree's records on the disk, in the notation of docs/formats.md. A top lists an entry for each twig, in order.
//
//	page  = up to 48 of (path ‖ item digest), in order
//	node  = u8 bits ‖ the bytes of the prefix that hold those bits ‖ hash
//	twig  = node ‖ 0xff ‖ twig ‖ twig                                       a fork
//	      | node ‖ u8 leaves ‖ n page's address ‖ list(path ‖ item digest)  a bucket, with up to 3 changes that wait
//	entry = u8 depth ‖ node ‖ n address ‖ n size ‖ n lowest address that it uses ‖ n bytes in its pages

// forkMark stands where a bucket has the number of leaves in its page.
const forkMark = 0xff

// appendShort encodes a node without the zeros that end its prefix.
func (n *Node) appendShort(b []byte) []byte {
	return append(append(append(b, n.Bits), n.Prefix[:(int(n.Bits)+7)/8]...), n.Hash[:]...)
}

func (n *Node) readShort(in *wire.Reader) {
	*n = Node{Bits: in.Byte()}
	in.Fill(n.Prefix[:min((int(n.Bits)+7)/8, PathBytes)])
	in.Fill(n.Hash[:])
}

// appendTwig encodes a position and all that is under it, whose pages are on the disk.
func (a *arena) appendTwig(b []byte, p *position) []byte {
	if b = p.appendShort(b); p.kind == forkKind {
		return a.appendTwig(a.appendTwig(append(b, forkMark), &a.children(p)[0]), &a.children(p)[1])
	}
	var room [waitingLeaves]Leaf
	changes := a.appendWaiting(room[:0], p)
	b = wire.Uvarint(wire.Uvarint(append(b, p.page.leaves), p.page.address()), uint64(len(changes)))
	for i := range changes {
		b = changes[i].Append(b)
	}
	return b
}

// readTwig fills in what is under a root, whose node the record must have. It changes nothing
// if it fails. It gives room back, which it may have had to enlarge.
func (a *arena) readTwig(root *position, disk Disk, at record, room []byte) ([]byte, error) {
	room = slices.Grow(room[:0], at.size+64)
	b, err := disk.Read(room[:cap(room)], at.address, at.size)
	if err != nil {
		return room, err
	}
	in, read := wire.NewReader(b), position{twig: root.twig}
	if !a.readPosition(in, &read, twigBuckets) || in.Finish() != nil || read.Node != root.Node {
		a.release(&read)
		return room, ErrInconsistent
	}
	*root = read
	return room, nil
}

func (a *arena) readPosition(in *wire.Reader, p *position, levels int) bool {
	p.readShort(in)
	leaves := in.Byte()
	if leaves == forkMark && levels > 0 {
		children := a.divide(p)
		return a.readPosition(in, &children[0], levels-1) && a.readPosition(in, &children[1], levels-1)
	}
	p.page = pageAt(in.Uvarint(), int(leaves), false)
	var room [waitingLeaves]Leaf
	changes, err := ReadLeaves(room[:0], in.Take(in.Int(waitingLeaves)*LeafBytes))
	a.setWaiting(p, changes)
	return leaves <= pageLeaves && err == nil
}
