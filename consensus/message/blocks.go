package message

import (
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// MaxBlocks bounds the blocks in one message.
const MaxBlocks = 256

// A Forward asks the recipient to get an entry committed.
type Forward struct {
	// Height is the sender's committed height: the entry is in no block up to there that counts.
	Height uint64
	Entry  chain.Entry
}

// Frame encodes the message.
func (m *Forward) Frame() []byte { return chain.AppendEntry(start(kindForward, m.Height), m.Entry) }

func readForward(r *wire.Reader) Message { return &Forward{r.Counter(), chain.ReadEntry(r)} }

// FetchBlocks asks for a block and its ancestors above a height.
type FetchBlocks struct {
	Above uint64
	Top   chain.Ref
}

// Frame encodes the message.
func (m *FetchBlocks) Frame() []byte { return m.Top.Append(start(kindFetchBlocks, m.Above)) }

func readFetchBlocks(r *wire.Reader) Message { return &FetchBlocks{r.Counter(), chain.ReadRef(r)} }

// Blocks answers FetchBlocks with a chain, lowest first.
type Blocks struct{ Chain []*chain.Block }

// Frame encodes the message.
func (m *Blocks) Frame() []byte { return appendChain(start(kindBlocks), m.Chain) }

func readBlocks(r *wire.Reader) Message {
	m := &Blocks{readChain(r)}
	if len(m.Chain) == 0 {
		r.Fail("no block")
	}
	return m
}

// FetchSpan asks for committed blocks from a height on.
type FetchSpan struct {
	From uint64
	// Wait holds the answer back until there are some.
	Wait bool
	// Most, if it is set, is the number of blocks that are wanted. Such a request does not wait.
	Most int
}

// Frame encodes the message.
func (m *FetchSpan) Frame() []byte {
	if m.Most > 0 {
		return start(kindFetchBoundedSpan, m.From, uint64(m.Most))
	}
	return wire.Bool(start(kindFetchSpan, m.From), m.Wait)
}

func readFetchSpan(r *wire.Reader) Message { return &FetchSpan{From: r.Counter(), Wait: r.Bool()} }

func readFetchBoundedSpan(r *wire.Reader) Message {
	from, most := r.Counter(), r.Counter()
	if most == 0 || most > MaxBlocks {
		r.Fail("a span of %d blocks", most)
	}
	return &FetchSpan{From: from, Most: int(most)}
}

// A Span answers FetchSpan with a chain, lowest first, and the certificate that
// commits its last block; or with neither.
type Span struct {
	// Height is the sender's committed height.
	Height      uint64
	Chain       []*chain.Block
	Certificate *chain.Certificate
}

// Frame encodes the message.
func (m *Span) Frame() []byte {
	return appendOptional(appendChain(start(kindSpan, m.Height), m.Chain), m.Certificate)
}

func readSpan(r *wire.Reader) Message {
	m := &Span{r.Counter(), readChain(r), readOptional(r)}
	if n := len(m.Chain); (n == 0) != (m.Certificate == nil) || n > 0 && m.Certificate.LastRung() != m.Chain[n-1].Ref() {
		r.Fail("the certificate is not for the last block")
	}
	return m
}

func appendChain(b []byte, blocks []*chain.Block) []byte {
	size := 512
	for _, block := range blocks {
		size += 64 + block.Size + 4*len(block.Entries)
	}
	return wire.List(slices.Grow(b, size), blocks, func(b []byte, block *chain.Block) []byte { return block.Append(b) })
}

func readChain(r *wire.Reader) (blocks []*chain.Block) {
	for i := range r.Count(MaxBlocks) {
		blocks = append(blocks, chain.ReadBlock(r))
		if i > 0 && blocks[i].ParentRef() != blocks[i-1].Ref() {
			r.Fail("the blocks are not a chain")
		}
	}
	return blocks
}
