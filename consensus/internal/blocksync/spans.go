package blocksync

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	// maxSpanBytes is the most that is usually asked for or given at once: a link's worth for a good round trip or so.
	maxSpanBytes = 2 << 20
	// parallelSpans are on their way at once, since what one busy uplink can spare is less than the
	// chain grows by. Together they are no larger than one, so a thin link brings them as soon.
	parallelSpans = 6
	// spansAhead bounds those that wait for an earlier one or for the Ledger, so that fetching and executing overlap.
	spansAhead = 3 * parallelSpans
	// maxHeldBytes bounds them too, since a peer may answer with more than was asked for.
	maxHeldBytes = 4 * maxSpanBytes
)

var errBadSpan = errors.New("its blocks are not the committed chain")

// spans fetches the committed chain in stretches that each end in a certificate, from several peers at once.
// An observer has no place in the tree, and follows this way all the time.
type spans struct {
	*Sync
	// held are verified, and in order of their first heights.
	held []*message.Span
	// gainedAt is when the last came, or when they were last not needed. blockBytes is the mean size of its blocks.
	gainedAt   time.Duration
	blockBytes int
	// hints holds the peers that claim to be ahead, until they admit that they are not. For
	// a newcomer whose genesis validators have all left, they are the only way forward.
	hints []chain.ID
}

// Hint notes a peer that claims to be ahead.
func (s *Sync) Hint(peer chain.ID) {
	if !slices.Contains(s.spans.hints, peer) {
		s.spans.hints = append(s.spans.hints, peer)
	}
}

// Hinted reports whether some peer claims to be ahead.
func (s *Sync) Hinted() bool { return len(s.spans.hints) > 0 }

// NextSpan gives fetched blocks that follow the last committed one, with the certificate that commits them, or nil.
func (s *Sync) NextSpan() ([]*chain.Block, *chain.Certificate) {
	s.spans.held = slices.DeleteFunc(s.spans.held, func(m *message.Span) bool { return end(m) <= s.Height()+1 })
	for _, m := range s.spans.held {
		if i := slices.IndexFunc(m.Chain, func(b *chain.Block) bool { return b.ParentRef() == s.Blocks.Root() }); i >= 0 {
			return m.Chain[i:], m.Certificate
		}
	}
	return nil, nil
}

// end is the height after a span's last.
func end(m *message.Span) uint64 { return m.Certificate.LastRung().Height + 1 }

// firstLacking is the lowest height from one on that no span holds.
func (s *spans) firstLacking(height uint64) uint64 {
	for _, m := range s.held {
		if m.Chain[0].Height <= height {
			height = max(height, end(m))
		}
	}
	return height
}

func (s *spans) heldBytes() (bytes int) {
	for _, m := range s.held {
		bytes += sizeOf(m.Chain)
	}
	return bytes
}

// underWay reports whether spans have lately come, so that fetching blocks by hash would only bring copies.
func (s *spans) underWay() bool {
	return s.Since(s.gainedAt) < 2*s.fetcher.patience(maxSpanBytes/parallelSpans)
}

// needed reports whether blocks are decided that will not come in any quicker way.
func (s *spans) needed() bool {
	f := &s.fetcher
	stuck := len(s.Decisions.Pending()) > 0 && !s.hooks.Executing() && len(s.held) == 0 && f.missing.Height == 0
	return stuck || s.FarBehind() || !s.Epoch().Votes() || f.blockOverdue() && (len(f.blockSearch.tried) > 1 || f.blockSearch.hopeless || len(s.held) > 0)
}

func (s *spans) fetch() {
	f, next, decided := &s.fetcher, s.firstLacking(s.Height()+1), s.Decisions.Rank().Height
	s.hints = slices.DeleteFunc(s.hints, func(peer chain.ID) bool { return !s.Link(peer).Up })
	// Blocks that their signers have long failed to bring may have been committed and pruned, or be of an epoch that has ended.
	lost := f.blockSearch.hopeless && s.Since(f.missingSince) > s.Config.Timeout
	switch {
	case next <= decided && s.needed():
		s.fetchDecided(next, decided)
		return
	case len(s.held) >= spansAhead || s.heldBytes() >= maxHeldBytes:
	case len(s.hints) > 0:
		s.fetchUnknown(next, s.hints, false, maxSpanBytes/4)
	case lost:
		s.fetchUnknown(next, f.validators(), false, maxSpanBytes/4)
	}
	if !s.Epoch().Votes() {
		s.fetchUnknown(next, f.validators(), true, s.blockBytes)
	}
	s.gainedAt = s.Now()
}

// fetchUnknown asks one peer for what it has committed beyond what is known here, and expects so many bytes. With wait, the answer
// is held back until there is something, and is not overdue until a commit has been heard of in another way.
func (s *spans) fetchUnknown(next uint64, peers []chain.ID, wait bool, bytes int) {
	f, out := &s.fetcher, false
	for _, from := range f.sources {
		switch r := from.request; {
		case r == nil || r.span == nil || r.span.Most > 0 || r.span.Wait != wait:
		case !wait || r.answered:
			out = out || r.answered || s.Since(r.at) <= r.patience && s.Link(from.id).Up
		case r.span.From == next && s.Since(from.askedAt) < estimateLife*s.Config.Timeout && s.Link(from.id).Up:
			out, r.at = true, s.Now()
		default:
			from.request, from.askedAt = nil, 0 // The request may have been lost, or its peer may be faulty.
		}
	}
	if out {
		return
	}
	// The order turns with time, so that no one peer can keep a replica from hearing the others.
	turn := int(s.Now()/(estimateLife*s.Config.Timeout)) % max(len(peers), 1)
	if to := f.pick(f.rank(slices.Concat(peers[turn:], peers[:turn]), 0), s.Config.Timeout, 0); to != nil {
		m := &message.FetchSpan{From: next, Wait: wait}
		f.ask(to, &request{span: m}, m, f.patience(bytes))
	}
}

// stride is how many blocks to ask one peer for: what the quickest brings in T/2. It is few until their size is known.
func (s *spans) stride() int {
	if s.blockBytes == 0 {
		return parallelSpans
	}
	least, _ := s.fetcher.leastSlowness()
	bytes := min(float64(s.Timing().LinkBytes)/2/least, maxSpanBytes/parallelSpans)
	return min(1+int(bytes)/s.blockBytes, message.MaxBlocks)
}

// fetchDecided shares out the heights that no span holds and no request is for. The quickest peers get the lowest.
func (s *spans) fetchDecided(next, decided uint64) {
	f, stride := &s.fetcher, s.stride()
	peers := slices.Concat(f.validators(), s.hints)
	for _, observer := range s.Epoch().Observers {
		peers = append(peers, observer.ID)
	}
	slices.Sort(peers)
	choices := f.rank(slices.DeleteFunc(slices.Compact(peers), func(id chain.ID) bool { return id == s.Epoch().Own }), stride*s.blockBytes)
	for height, out, ahead := next, 0, len(s.held); height <= decided && out < parallelSpans; out, ahead = out+1, ahead+1 {
		until, asked := s.coverage(height, height == next)
		if !asked {
			// The span that the Ledger waits for is always asked for. Beyond a short gap, the rounds have come.
			full := height > s.Height()+1 && (ahead >= spansAhead || s.heldBytes() >= maxHeldBytes)
			to := f.pick(choices, s.Since(s.gainedAt), 0)
			if to == nil || full || height > next && (s.blockBytes == 0 || !s.FarBehind() && s.Blocks.Holds(height)) {
				return
			}
			until = min(until, height+uint64(stride))
			m := &message.FetchSpan{From: height, Most: int(until - height)}
			f.ask(to, &request{span: m}, m, f.patience(m.Most*s.blockBytes))
		}
		height = s.firstLacking(until)
	}
}

// coverage reports whether a request is out for a height, and gives where it ends or else where the next span or request
// begins. Only the first height that is lacking holds up the rest, so only that one is worth a copy once it is overdue.
func (s *spans) coverage(height uint64, first bool) (until uint64, asked bool) {
	begins := uint64(math.MaxUint64)
	for _, m := range s.held {
		if m.Chain[0].Height > height {
			begins = min(begins, m.Chain[0].Height)
		}
	}
	for _, from := range s.fetcher.sources {
		r := from.request
		if r == nil || r.span == nil || r.span.Most == 0 && !r.span.Wait {
			continue
		}
		switch last := r.span.From + uint64(cmp.Or(r.span.Most, message.MaxBlocks)); {
		case r.span.From > height:
			begins = min(begins, r.span.From)
		case height < last && (!first || r.answered || s.Since(r.at) <= r.patience):
			until, asked = max(until, last), true
		}
	}
	if asked {
		return until, true
	}
	return begins, false
}

// onSpan takes any answer that is of use, even one to an earlier request.
func (s *spans) onSpan(id chain.ID, m *message.Span) {
	f, from := &s.fetcher, s.fetcher.sources[id]
	if from == nil || from.askedAt == 0 || from.request != nil && (from.request.span == nil || from.request.answered) {
		return
	}
	from.request = cmp.Or(from.request, &request{span: &message.FetchSpan{From: s.Height() + 1}})
	switch {
	case len(m.Chain) == 0 && m.Height >= from.request.span.From:
		s.Notify(report.BlocksPruned{Peer: id})
	case len(m.Chain) == 0:
		s.hints = slices.DeleteFunc(s.hints, func(peer chain.ID) bool { return peer == id })
	case !s.SameEpoch(id, m.Certificate.Epoch):
	case !s.Commits(&m.Certificate.Ballot):
		s.Misbehaved(id, errBadSpan)
	default:
		from.request.answered = true
		s.Verifier.Verify(id, m.Certificate, func(valid *chain.Certificate) { s.keep(from, m, valid) })
		return
	}
	f.refused(from)
}

func (s *spans) keep(from *source, m *message.Span, valid *chain.Certificate) {
	f, asked, first, bytes := &s.fetcher, from.request.span, m.Chain[0].Height, sizeOf(m.Chain)
	if valid == nil {
		f.refused(from)
		return
	}
	// A span is kept if the Ledger waits for it, or if it adds something near and there is room.
	useful := s.firstLacking(max(first, s.Height()+1)) < end(m)
	if useful && (first <= s.Height()+1 || first <= asked.From && len(s.held) < spansAhead && s.heldBytes() < maxHeldBytes) {
		at, _ := slices.BinarySearchFunc(s.held, first, func(m *message.Span, height uint64) int { return cmp.Compare(m.Chain[0].Height, height) })
		s.held = slices.Insert(s.held, at, &message.Span{Chain: m.Chain, Certificate: valid})
		s.gainedAt, s.blockBytes = s.Now(), max(bytes/len(m.Chain), 1)
	}
	switch {
	case asked.Wait:
		from.request, from.askedAt = nil, 0 // The wait says nothing of its speed.
	case first != asked.From && !useful:
		f.refused(from)
	case m.Height < end(m) || bytes >= maxSpanBytes/parallelSpans:
		f.answered(from, bytes, 1)
	default:
		f.answered(from, bytes, min(float64(len(m.Chain))/float64(cmp.Or(asked.Most, s.stride())), 1))
	}
	// What is known to be decided needs no hint, and may be coming with the rounds.
	if m.Height >= end(m) && end(m) > s.Decisions.Rank().Height {
		s.Hint(from.id)
	}
	f.fetch()
}
