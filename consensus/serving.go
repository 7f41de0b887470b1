package consensus

import (
	"cmp"
	"maps"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// spanBytes is the usual size of an answer: a link's worth for a good round trip or so.
const spanBytes = 2 << 20

// serving answers peers that lack blocks. Each peer has at most one request of
// each kind being read, and one waiting.
type serving struct {
	*process
	blocks  *blockTree
	answers *answers

	readingBlocks, readingSpan map[chain.ID]bool
	// waiting holds requests for what is not committed yet, is beyond the peer's budget, or would queue behind another answer.
	waiting map[chain.ID]*message.FetchSpan
	// served holds where each peer's last span began.
	served map[chain.ID]uint64
}

// size is that of an answer of blocks. It is less where that would take long, since the peer can use nothing until it has all.
func (s *serving) size(peer chain.ID) int {
	if capacity := s.host.Link(peer).Capacity; capacity > 0 {
		return min(max(int(4*capacity*s.config.Timeout.Seconds()), leastLinkBytes), spanBytes)
	}
	return spanBytes
}

func (s *serving) onFetchBlocks(from chain.ID, m *message.FetchBlocks) {
	if s.readingBlocks[from] || !s.answers.may(from) {
		return
	}
	s.readingBlocks[from] = true
	inMemory := map[chain.Ref]*chain.Block{}
	for n := s.blocks.find(m.Top); n != nil; n = s.blocks.find(n.ParentRef()) {
		inMemory[n.Ref()] = n.Block
	}
	var frame []byte
	size := s.size(from)
	s.run(contract.Serving, func() error {
		blocks, err := ancestors(s.config.Store, inMemory, m, size)
		if len(blocks) > 0 {
			frame = (&message.Blocks{Chain: blocks}).Frame()
		}
		return err
	}, func() {
		delete(s.readingBlocks, from)
		if frame != nil {
			s.answers.give(from, frame)
		}
	})
}

func ancestors(store contract.Store, inMemory map[chain.Ref]*chain.Block, m *message.FetchBlocks, size int) (blocks []*chain.Block, err error) {
	for ref, bytes := m.Top, 0; ref.Height > m.Above && bytes < size && len(blocks) < message.MaxBlocks; {
		b := inMemory[ref]
		if b == nil {
			if b, err = store.Block(ref); b == nil {
				break
			}
		}
		blocks, bytes, ref = append(blocks, b), bytes+b.Size, b.ParentRef()
	}
	slices.Reverse(blocks)
	return blocks, err
}

func (s *serving) onFetchSpan(from chain.ID, m *message.FetchSpan) {
	// A span never passes the end of an epoch, so one that starts within a membership ends within it.
	span := &message.Span{Height: s.host.lastBlock(from)}
	queued := !m.Wait && s.host.Link(from).Answering
	if s.readingSpan[from] || m.Wait && m.From > span.Height || !s.answers.within(from) || queued && s.served[from] != m.From {
		s.waiting[from] = m
		return
	}
	if delete(s.waiting, from); queued {
		return // That span is on its way.
	}
	s.readingSpan[from], s.served[from] = true, m.From
	var frame []byte
	size := s.size(from)
	s.run(contract.Serving, func() (err error) {
		if m.From > 0 && m.From <= span.Height {
			span.Chain, span.Certificate, err = s.config.Store.Span(m.From, cmp.Or(m.Most, message.MaxBlocks), size)
		}
		frame = span.Frame()
		return err
	}, func() {
		delete(s.readingSpan, from)
		s.answers.charge(from, frame)
		s.host.sendSpan(from, frame)
		if next := s.waiting[from]; next != nil {
			s.onFetchSpan(from, next)
		}
	})
}

func (s *serving) serveWaitingSpans() {
	if len(s.waiting) == 0 {
		return
	}
	for _, peer := range slices.Sorted(maps.Keys(s.waiting)) {
		s.onFetchSpan(peer, s.waiting[peer])
	}
}
