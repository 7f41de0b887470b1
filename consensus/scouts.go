package consensus

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	// maxScouts legs are on their way at once. Together they are a span, so a thin link brings them as soon as one.
	maxScouts = 6
	// maxLegs counts those that wait for an earlier one too.
	maxLegs     = 3 * maxScouts
	maxLegBytes = 1 << 20
)

// scouts fetch a long stretch of the chain in legs, from several peers at once. Where gateways spread, every
// uplink is busy, and what one of them can spare is less than the chain grows by.
type scouts struct {
	*seat
	blocks    *blockTree
	decisions *decisions
	verifier  interface {
		verify(from chain.ID, c *chain.Certificate, then func(*chain.Certificate))
	}

	// stride is the blocks in a leg, and legBytes what it should come to. It is 0 until a span has shown their
	// size, and again after a leg that was too large or too slow, as it might be from every peer in turn.
	stride, legBytes int
	// legs is in order of height.
	legs []*leg
	// out holds what each peer has yet to answer, wanted or not.
	out map[chain.ID]*leg
	// took is how long each peer's last leg did.
	took map[chain.ID]time.Duration
}

// A leg is the heights from its first to before its end: those asked for, and then those that came.
type leg struct {
	first, end uint64
	at         time.Duration
	// span is nil until it has been verified.
	span *message.Span
}

func (s *scouts) enterEpoch() {
	s.legs, s.out, s.took = nil, map[chain.ID]*leg{}, map[chain.ID]time.Duration{}
}

// sawSpan sizes the legs by a full span.
func (s *scouts) sawSpan(blocks []*chain.Block) {
	s.legBytes = min(sizeOf(blocks), spanBytes) / maxScouts
	s.sawBlocks(blocks)
}

// sawBlocks leaves to whole spans any blocks so large that a leg could not hold a few.
func (s *scouts) sawBlocks(blocks []*chain.Block) {
	if s.stride = 0; sizeOf(blocks) > len(blocks)*maxLegBytes/4 {
		return
	}
	s.stride = min(1+s.legBytes*len(blocks)/max(sizeOf(blocks), 1), message.MaxBlocks)
}

func sizeOf(blocks []*chain.Block) (bytes int) {
	for _, b := range blocks {
		bytes += b.Size
	}
	return bytes
}

func (s *scouts) awaits(peer chain.ID) bool { return s.out[peer] != nil }

func (s *scouts) underWay() bool { return len(s.legs) > 0 }

// reaches reports whether a leg holds the height, or will.
func (s *scouts) reaches(height uint64) bool { return s.underWay() && s.legs[0].first <= height }

// take gives the leg that holds a height, if it has come.
func (s *scouts) take(height uint64) *message.Span {
	s.legs = slices.DeleteFunc(s.legs, func(l *leg) bool { return l.end <= height })
	for _, l := range s.legs {
		if l.first <= height && l.span != nil {
			return l.span
		}
	}
	return nil
}

// expire gives up the legs that are much slower than the last ones of f+1 peers, of whom one is correct.
// It gives the peers that have not answered within the longest wait.
func (s *scouts) expire(longest time.Duration) (silent []chain.ID) {
	wait, faults := longest, chain.Faults(len(s.epoch.Voters))
	if took := slices.Sorted(maps.Values(s.took)); len(took) > faults {
		wait = min(wait, 2*took[faults]+s.config.Timeout/4)
	}
	// Only one that holds up others is worth a second copy.
	if len(s.legs) > maxScouts && s.legs[0].span == nil && s.now()-s.legs[0].at > wait {
		s.legs = slices.Delete(s.legs, 0, 1)
	}
	s.legs = slices.DeleteFunc(s.legs, func(l *leg) bool { return l.span == nil && s.now()-l.at > longest })
	for _, peer := range slices.Sorted(maps.Keys(s.out)) {
		if s.now()-s.out[peer].at > longest {
			delete(s.out, peer)
			delete(s.took, peer)
			s.stride, silent = 0, append(silent, peer)
		}
	}
	return silent
}

// dispatch shares out the heights from one on that no leg covers. The quickest peers get the lowest.
func (s *scouts) dispatch(height uint64, peers []chain.ID) {
	decided := s.decisions.rank().Height
	if !s.epoch.spreads() || s.stride == 0 || !s.underWay() && height+uint64(s.stride) > decided {
		return
	}
	slices.SortStableFunc(peers, func(a, b chain.ID) int { return cmp.Compare(s.took[a], s.took[b]) })
	for i := 0; i < maxLegs && len(peers) > 0 && len(s.out) < maxScouts && height <= decided; i++ {
		if i == len(s.legs) || s.legs[i].first > height {
			end := height + uint64(s.stride)
			if i < len(s.legs) {
				end = min(end, s.legs[i].first)
			} else if i > 0 && !s.decisions.farBehind() && s.blocks.holds(height) {
				return // From here on the rounds have come.
			}
			l := &leg{first: height, end: end, at: s.now()}
			s.legs, s.out[peers[0]] = slices.Insert(s.legs, i, l), l
			s.send(peers[0], &message.FetchSpan{From: height, Most: int(end - height)})
			peers = peers[1:]
		}
		height = max(height, s.legs[i].end)
	}
	s.legs = slices.Delete(s.legs, min(len(s.legs), maxLegs), len(s.legs))
}

// onSpan calls done once the answer has been checked.
func (s *scouts) onSpan(from chain.ID, m *message.Span, done func(good bool)) {
	l := s.out[from]
	delete(s.out, from)
	settle := func(valid *chain.Certificate) {
		if valid == nil {
			s.legs = slices.DeleteFunc(s.legs, func(other *leg) bool { return other == l })
		} else {
			// A short answer counts as slow, or a peer could be quickest by giving one block.
			asked := max(l.end-l.first, uint64(len(m.Chain)))
			s.took[from] = (s.now() - l.at) * time.Duration(asked) / time.Duration(len(m.Chain))
			l.span, l.end = &message.Span{Chain: m.Chain, Certificate: valid}, valid.LastRung().Height+1
			if s.took[from] < s.config.Timeout/2 {
				s.legBytes = min(2*s.legBytes+1, spanBytes/maxScouts)
			}
			s.sawBlocks(m.Chain)
		}
		done(valid != nil)
	}
	oversized := sizeOf(m.Chain) > maxLegBytes
	if oversized {
		s.stride = 0
	}
	if oversized || len(m.Chain) == 0 || m.Chain[0].Height != l.first ||
		m.Certificate.Epoch != s.epoch.Epoch || !commits(m.Certificate.Ladder, s.config.Phases) {
		settle(nil)
		return
	}
	s.verifier.verify(from, m.Certificate, settle)
}
