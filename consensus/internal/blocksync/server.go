package blocksync

import (
	"cmp"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

const (
	// leastAnswerCharge is what reading the store costs, however little it finds.
	leastAnswerCharge = 8 << 10
	// While its links are full, a validator gives observers and replicas that are far behind one part in spareShare of what
	// commits, in answers of spareBytes. It spreads about as much as commits, so that takes about a twentieth of its link.
	spareShare, spareBytes = 20, 32 << 10
)

// A server answers peers that lack something. Each peer has at most one answer being read or queued, and one request for a span waiting.
type server struct {
	*Sync
	clients map[chain.ID]*client
	// idle is the share of the recent time in which no entry of this replica's waited for the links.
	idle  float64
	spare env.Budget
}

type client struct {
	budget  env.Budget
	reading bool
	// waiting is a request for what is not committed yet, is beyond a budget, or would queue behind another answer.
	waiting *message.FetchSpan
	// servedFrom is where its last span began, and servedAt when that was.
	servedFrom uint64
	servedAt   time.Duration
}

// answerBytes is where an answer of entries is cut, so that it takes half of T or less on the link to one peer.
func answerBytes(e *env.Env) int {
	return cmp.Or(e.Timing().PeerBytes, env.SlowLinkBytes/max(len(e.Epoch().Voters)-1, 1))/2 + 1
}

// spanBytes is the size of an answer of blocks. It is less where that would take over 4 T, since the peer can use nothing until it has all.
func (s *server) spanBytes(peer chain.ID) int {
	if capacity := s.Link(peer).Capacity; capacity > 0 {
		return min(max(int(4*capacity*s.Config.Timeout.Seconds()), env.LeastLinkBytes), maxSpanBytes)
	}
	return maxSpanBytes
}

// admit gives a peer's record, and reports whether it may be answered now. Its budget is 16 MiB, and then 8 MiB in
// T and twice what commits. One that is catching up asks several peers, and one that follows needs each byte once.
func (s *server) admit(peer chain.ID) (_ *client, may bool) {
	if s.clients[peer] == nil {
		s.clients[peer] = new(client)
	}
	c, allowance := s.clients[peer], env.Allowance{Burst: 16 << 20, PerSecond: s.Timing().PerSecond(8 << 20), PerCommitted: 2}
	return c, !c.reading && c.budget.Open(allowance, s.Now(), s.Blocks.CommittedBytes())
}

// onFetchEntries answers even if it holds none, so that the peer can try another at once.
func (s *server) onFetchEntries(from chain.ID, m *message.FetchEntries) {
	c, may := s.admit(from)
	if !may || s.Link(from).Answering {
		return
	}
	answer, size := new(message.Entries), 0
	for _, hash := range m.Entries {
		if e := s.hooks.Mempool.FindForPeer(hash); e.Bytes != nil && size < answerBytes(s.Env) {
			answer.Entries, size = append(answer.Entries, e), size+e.Size()
		}
	}
	c.budget.Spend(max(size, leastAnswerCharge))
	s.SendFrame(from, lanes.CatchUp, answer.Frame())
}

// read makes a frame off the loop, and charges the peer for it.
func (s *server) read(c *client, read func() ([]byte, error), then func(frame []byte)) {
	var frame []byte
	c.reading = true
	s.Run(contract.Serving, func() (err error) {
		frame, err = read()
		return err
	}, func() {
		c.reading = false
		c.budget.Spend(max(len(frame), leastAnswerCharge))
		if frame != nil {
			then(frame)
		}
	})
}

func (s *server) onFetchBlocks(from chain.ID, m *message.FetchBlocks) {
	c, may := s.admit(from)
	if !may || s.Link(from).Answering || !s.Epoch().HasMember(from) {
		return
	}
	inMemory, size := map[chain.Ref]*chain.Block{}, s.spanBytes(from)
	for n := s.Blocks.Find(m.Top); n != nil; n = s.Blocks.Find(n.ParentRef()) {
		inMemory[n.Ref()] = n.Block
	}
	s.read(c, func() (_ []byte, err error) {
		var blocks []*chain.Block
		for ref := m.Top; ref.Height > m.Above && size > 0 && len(blocks) < message.MaxBlocks; {
			b := inMemory[ref]
			if b == nil {
				if b, err = s.Config.Store.Block(ref); b == nil {
					break
				}
			}
			blocks, size, ref = append(blocks, b), size-b.Size, b.ParentRef()
		}
		if slices.Reverse(blocks); len(blocks) == 0 {
			return nil, err
		}
		return (&message.Blocks{Chain: blocks}).Frame(), err
	}, func(frame []byte) { s.SendFrame(from, lanes.CatchUp, frame) })
}

func (s *server) onFetchSpan(from chain.ID, m *message.FetchSpan) {
	// A span never passes the end of an epoch, so one that starts within a membership ends within it.
	span, size := &message.Span{Height: s.LastBlockFor(from)}, s.spanBytes(from)
	c, may := s.admit(from)
	queued := !m.Wait && s.Link(from).Answering
	// A validator that is only a little behind comes first, since its vote may soon be needed.
	_, votes := s.Epoch().Position(from)
	spares := s.idle < 1.0/3 && m.From <= span.Height && (!votes || m.From+safety.MaxPathBlocks < span.Height)
	if spares {
		size = spareBytes
		may = may && s.spare.Open(env.Allowance{PerSecond: s.Timing().PerSecond(leastAnswerCharge), PerCommitted: 1.0 / spareShare}, s.Now(), s.Blocks.CommittedBytes())
	}
	c.waiting = nil
	switch {
	case queued && c.servedFrom == m.From:
		return // That span is on its way.
	case !may || queued || m.Wait && m.From > span.Height:
		c.waiting = m
		return
	case spares:
		s.spare.Spend(size)
	}
	c.servedFrom, c.servedAt = m.From, s.Now()
	s.read(c, func() (_ []byte, err error) {
		if m.From > 0 && m.From <= span.Height {
			span.Chain, span.Certificate, err = s.Config.Store.Span(m.From, cmp.Or(m.Most, message.MaxBlocks), size)
		}
		return span.Frame(), err
	}, func(frame []byte) {
		if spares {
			s.spare.Spend(len(frame) - size)
		}
		s.SendSpan(from, frame)
		s.serveWaiting()
	})
}

// serveWaiting begins with the peer that was served longest ago, so that they share what can be spared.
func (s *server) serveWaiting() {
	var peers []chain.ID
	for peer, c := range s.clients {
		if c.waiting != nil {
			peers = append(peers, peer)
		}
	}
	slices.SortFunc(peers, func(a, b chain.ID) int {
		return cmp.Or(cmp.Compare(s.clients[a].servedAt, s.clients[b].servedAt), cmp.Compare(a, b))
	})
	for _, peer := range peers {
		s.onFetchSpan(peer, s.clients[peer].waiting)
	}
}

// tick takes the links for full when entries wait for more than f peers, of whom one is correct.
func (s *server) tick() {
	waiting := 0
	if s.Epoch().Spreads() {
		for _, peer := range s.Epoch().Others {
			waiting += min(s.Link(peer).Queued, 1)
		}
	}
	s.idle = s.Timing().Average(s.idle, waiting <= s.Epoch().Faults)
	s.serveWaiting()
}
