package blocksync

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	// These bound what the outlines of a faulty leader can make a replica hold. A correct one has half as much uncommitted.
	maxDrafts       = safety.MaxPathBlocks + env.MaxStretch
	maxDraftBytes   = safety.MaxPathBytes
	maxDraftEntries = 16 * chain.MaxBlockEntries
	// draftLife is how long a certified outline may wait for entries before its whole block is fetched: enough
	// to ask two peers. It may wait for longestDraftLife while fetched ones keep coming. Both are in T.
	draftLife, longestDraftLife = 4, 20
)

var errLargeOutline = errors.New("its outline is of a block over the limit")

// An assembler fills in the entries that a round only names, as they come or are fetched.
// A block enters the tree only once it is whole, so no vote is ever for entries that are not held.
type assembler struct {
	*Sync
	drafts         []*draft
	holes          map[chain.Hash]*hole
	bytes, entries int
	// fetchedAt is when a missing entry last came on request.
	fetchedAt time.Duration
	// trailing holds when each gateway's entry last came after its round.
	// More than f gateways include a correct one, so the cause is then this replica's link.
	trailing map[chain.ID]time.Duration
}

// A draft is an outline that is being filled in.
type draft struct {
	chain.Outline
	ref            chain.Ref
	leader         chain.ID
	missing, bytes int
	since          time.Duration
}

// A hole is an entry that is missing, with its places in drafts.
type hole struct {
	search
	places []place
}

type place struct {
	*draft
	index int
}

// TakeTip takes the tip of a round, whole or in outline.
func (s *Sync) TakeTip(tip chain.Ref, body message.Body) {
	if body.Block != nil {
		s.hooks.Mempool.Proposed(tip.Height, body.Block.Entries)
		s.Blocks.Offer(body.Block)
	}
	if body.Outline != nil {
		s.hooks.Mempool.Proposed(tip.Height, body.Outline.Entries)
		s.assembler.open(tip, body.Outline)
	}
}

// Arrived takes an entry that its gateway has spread.
func (s *Sync) Arrived(from chain.ID, entry chain.Entry) {
	a := &s.assembler
	if a.holes[entry.Hash] == nil {
		return
	}
	if _, votes := s.Epoch().Position(from); votes {
		a.trailing[from] = s.Now()
	}
	a.fill(entry)
}

// Fetching reports whether entries keep coming on request.
func (s *Sync) Fetching() bool { return s.assembler.lately(s.assembler.fetchedAt) }

func (a *assembler) lately(at time.Duration) bool { return a.Since(at) < draftLife*a.Config.Timeout/2 }

func (a *assembler) certified(d *draft) bool { return d.ref.Height <= a.Voter.High().Tip().Height }

func (a *assembler) find(ref chain.Ref) int {
	return slices.IndexFunc(a.drafts, func(d *draft) bool { return d.ref == ref })
}

func (a *assembler) open(ref chain.Ref, outline *chain.Outline) {
	if !a.Blocks.Wants(ref) || a.find(ref) >= 0 {
		return
	}
	d := &draft{Outline: *outline, ref: ref, leader: a.View().Leader, since: a.Now()}
	d.Entries = slices.Clone(d.Entries)
	for i, entry := range d.Entries {
		if entry.Bytes == nil {
			d.Entries[i] = a.hooks.Mempool.Find(entry.Hash)
		}
		if d.Entries[i].Bytes == nil {
			h := cmp.Or(a.holes[entry.Hash], &hole{search: search{entry: entry.Hash}})
			a.holes[entry.Hash], h.places, d.missing = h, append(h.places, place{d, i}), d.missing+1
		}
		d.bytes += d.Entries[i].Size()
	}
	a.drafts, a.bytes, a.entries = append(a.drafts, d), a.bytes+d.bytes, a.entries+len(d.Entries)
	a.review(d)
}

func (a *assembler) fetched(entries []chain.Entry) {
	for _, entry := range entries {
		if a.holes[entry.Hash] != nil {
			// The rest of its frame, which may be large, is not counted and must not be kept.
			a.fill(entry.Clone())
			a.fetchedAt = a.Now()
		}
	}
}

func (a *assembler) fill(entry chain.Entry) {
	places := a.holes[entry.Hash].places
	delete(a.holes, entry.Hash)
	for _, p := range places {
		p.Entries[p.index], p.missing, p.bytes = entry, p.missing-1, p.bytes+entry.Size()
		a.bytes += entry.Size()
	}
	for _, p := range places {
		a.review(p.draft)
	}
}

// review ends a draft that is whole or too large, and drops the oldest while there are too many.
func (a *assembler) review(d *draft) {
	switch {
	case d.Entries == nil:
	case d.bytes > chain.MaxBlockBytes:
		a.Misbehaved(d.leader, errLargeOutline)
		a.drop(d)
	case d.missing == 0:
		a.Blocks.Offer(chain.NewBlock(d.Parent, d.Time, d.Entries))
		a.drop(d)
	}
	for len(a.drafts) > maxDrafts || a.bytes > maxDraftBytes || a.entries > maxDraftEntries {
		a.drop(a.drafts[0])
	}
}

func (a *assembler) drop(d *draft) {
	for _, entry := range d.Entries {
		if h := a.holes[entry.Hash]; h != nil && entry.Bytes == nil {
			h.places = slices.DeleteFunc(h.places, func(p place) bool { return p.draft == d })
			if len(h.places) == 0 {
				delete(a.holes, entry.Hash)
			}
		}
	}
	a.drafts = slices.DeleteFunc(a.drafts, func(other *draft) bool { return other == d })
	a.bytes, a.entries, d.Entries = a.bytes-d.bytes, a.entries-len(d.Entries), nil
}

func (a *assembler) dropDrafts(unwanted func(*draft) bool) {
	for _, d := range slices.Clone(a.drafts) {
		if unwanted(d) {
			a.drop(d)
		}
	}
}

// expects reports whether a block is being filled in, so that fetching it whole would only bring copies.
func (a *assembler) expects(ref chain.Ref) bool {
	i := a.find(ref)
	if i < 0 {
		return false
	}
	age, hopeless := a.Since(a.drafts[i].since), func(e chain.Entry) bool { return e.Bytes == nil && a.holes[e.Hash].hopeless }
	return age < draftLife*a.Config.Timeout || age <= longestDraftLife*a.Config.Timeout && a.Fetching() && !slices.ContainsFunc(a.drafts[i].Entries, hopeless)
}

func (a *assembler) tick() {
	maps.DeleteFunc(a.trailing, func(_ chain.ID, at time.Duration) bool { return !a.lately(at) })
	a.dropDrafts(func(d *draft) bool { return !a.Blocks.Wants(d.ref) })
}

// overdue gives the entries that should have come by now, oldest first, and whether their block still lacks a certificate.
// An entry has R + T/10 to follow its round, and T/2 more while those of over f gateways keep doing so.
func (a *assembler) overdue(yield func(s *search, urgent bool) bool) {
	if a.FarBehind() {
		return
	}
	patience := a.Timing().RoundTrip + a.Config.Timeout/10
	if len(a.trailing) > a.Epoch().Faults {
		patience += a.Config.Timeout / 2
	}
	for _, d := range a.drafts {
		if a.Since(d.since) < patience || a.certified(d) && !a.expects(d.ref) {
			continue
		}
		for _, entry := range d.Entries {
			if entry.Bytes == nil && !yield(&a.holes[entry.Hash].search, !a.certified(d)) {
				return
			}
		}
	}
}
