package consensus

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	// These bound what the outlines of a faulty leader can make a replica hold.
	maxDrafts       = maxPathBlocks + maxStretch
	maxDraftBytes   = maxPathBytes
	maxDraftEntries = 16 * chain.MaxBlockEntries
	// draftLife is how long a certified outline may wait for entries before its whole
	// block is fetched, and longestDraftLife that while fetched ones keep coming. Both are in times Config.Timeout.
	draftLife        = 4
	longestDraftLife = 20
)

var errLargeOutline = errors.New("its outline is of a block over the limit")

// An assembler fills in the entries that a round only names, as they come or are fetched.
// A block enters the tree only once it is whole, so no vote is ever for entries that are not held.
type assembler struct {
	*seat
	stock     *stock
	blocks    *blockTree
	voter     *voter
	decisions *decisions
	timing    *timing
	forwarder interface{ seen([]chain.Entry) }

	drafts         []*draft
	holes          map[chain.Hash]*hole
	bytes, entries int
	// fetchedAt is when a missing entry last came on request.
	fetchedAt time.Duration
	// trailing holds when each gateway's entry last came after its round, and late when one did long after.
	// More than f gateways include a correct one, so the cause is then this replica's link.
	trailing, late map[chain.ID]time.Duration
}

// A hole is an entry that is missing, with its places in drafts.
type hole struct {
	search
	places []place
}

type draft struct {
	chain.Outline
	ref            chain.Ref
	leader         chain.ID
	missing, bytes int
	since          time.Duration
}

type place struct {
	*draft
	index int
}

func (a *assembler) enterEpoch() {
	a.drafts, a.holes, a.bytes, a.entries = nil, map[chain.Hash]*hole{}, 0, 0
	a.trailing, a.late = map[chain.ID]time.Duration{}, map[chain.ID]time.Duration{}
}

// enterView keeps the drafts that may be certified, which would otherwise be fetched whole.
func (a *assembler) enterView() {
	for _, d := range slices.Clone(a.drafts) {
		if !a.certified(d) {
			a.drop(d)
		}
	}
}

func (a *assembler) certified(d *draft) bool { return d.ref.Height <= a.voter.high.Tip().Height }

// take takes the tip of a round, whole or in outline.
func (a *assembler) take(ref chain.Ref, body message.Body) {
	if body.Outline != nil {
		a.forwarder.seen(body.Outline.Entries)
	}
	if body.Block != nil {
		a.forwarder.seen(body.Block.Entries)
		a.blocks.offer(body.Block)
	}
	if body.Outline == nil || !a.blocks.wants(ref) || a.find(ref) != nil {
		return
	}
	d := &draft{Outline: *body.Outline, ref: ref, leader: a.view.leader, since: a.now()}
	d.Entries = slices.Clone(d.Entries)
	for i, entry := range d.Entries {
		if entry.Bytes == nil {
			d.Entries[i].Bytes = a.stock.find(entry.Hash)
		}
		if d.Entries[i].Bytes == nil {
			if d.missing++; a.holes[entry.Hash] == nil {
				a.holes[entry.Hash] = &hole{search: search{entry: entry.Hash}}
			}
			a.holes[entry.Hash].places = append(a.holes[entry.Hash].places, place{d, i})
		}
		d.bytes += len(d.Entries[i].Bytes)
	}
	a.drafts, a.bytes, a.entries = append(a.drafts, d), a.bytes+d.bytes, a.entries+len(d.Entries)
	a.review(d)
}

func (a *assembler) find(ref chain.Ref) *draft {
	if i := slices.IndexFunc(a.drafts, func(d *draft) bool { return d.ref == ref }); i >= 0 {
		return a.drafts[i]
	}
	return nil
}

// arrived takes an entry that its gateway has spread.
func (a *assembler) arrived(from chain.ID, entry chain.Entry) {
	h := a.holes[entry.Hash]
	if h == nil {
		return
	}
	if _, votes := a.epoch.Position(from); votes {
		if a.trailing[from] = a.now(); a.now()-h.places[0].since > a.timing.late() {
			a.late[from] = a.now()
		}
	}
	a.fill(entry)
}

func (a *assembler) onEntries(m *message.Entries) {
	for _, entry := range m.Entries {
		if a.holes[entry.Hash] != nil {
			// The rest of its frame, which may be large, is not counted and must not be kept.
			a.fill(chain.Entry{Bytes: slices.Clone(entry.Bytes), Hash: entry.Hash})
			a.fetchedAt = a.now()
		}
	}
}

func (a *assembler) fill(entry chain.Entry) {
	places := a.holes[entry.Hash].places
	delete(a.holes, entry.Hash)
	for _, p := range places {
		p.Entries[p.index], p.missing, p.bytes = entry, p.missing-1, p.bytes+len(entry.Bytes)
		a.bytes += len(entry.Bytes)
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
		a.misbehaved(d.leader, errLargeOutline)
		a.drop(d)
	case d.missing == 0:
		a.blocks.offer(chain.NewBlock(d.Parent, d.Time, d.Entries))
		a.drop(d)
	}
	for len(a.drafts) > maxDrafts || a.bytes > maxDraftBytes || a.entries > maxDraftEntries {
		a.drop(a.drafts[0])
	}
}

func (a *assembler) drop(d *draft) {
	for _, entry := range d.Entries {
		if h := a.holes[entry.Hash]; h != nil && entry.Bytes == nil {
			if h.places = slices.DeleteFunc(h.places, func(p place) bool { return p.draft == d }); len(h.places) == 0 {
				delete(a.holes, entry.Hash)
			}
		}
	}
	a.drafts = slices.DeleteFunc(a.drafts, func(other *draft) bool { return other == d })
	a.bytes, a.entries, d.Entries = a.bytes-d.bytes, a.entries-len(d.Entries), nil
}

// fetching reports whether entries keep coming on request.
func (a *assembler) fetching() bool { return a.now()-a.fetchedAt < draftLife*a.config.Timeout/2 }

// expects reports whether a block is being filled in, so that fetching it whole would only bring copies.
func (a *assembler) expects(ref chain.Ref) bool {
	d, now, t := a.find(ref), a.now(), a.config.Timeout
	if d == nil || now-d.since > longestDraftLife*t {
		return false
	}
	return now-d.since < draftLife*t || a.fetching() && !slices.ContainsFunc(d.Entries, func(e chain.Entry) bool {
		return e.Bytes == nil && a.holes[e.Hash].hopeless
	})
}

// patience is how long a named entry may still be on its way. That is longer while those that rounds wait for keep coming.
func (a *assembler) patience() time.Duration {
	patience := a.timing.roundTrip + a.config.Timeout/10
	if len(a.trailing) > chain.Faults(len(a.epoch.Voters)) {
		patience += a.config.Timeout / 2
	}
	return patience
}

func (a *assembler) tick() {
	old := func(_ chain.ID, at time.Duration) bool { return a.now()-at > draftLife*a.config.Timeout/2 }
	maps.DeleteFunc(a.trailing, old)
	maps.DeleteFunc(a.late, old)
	for _, d := range slices.Clone(a.drafts) {
		if !a.blocks.wants(d.ref) {
			a.drop(d)
		}
	}
}

// overdue gives the entries that should have come by now, oldest first. It leaves out those that a
// quorum has done without if this replica only lags, since copies would slow it further.
func (a *assembler) overdue(yield func(*search) bool) {
	if a.decisions.farBehind() {
		return
	}
	lags := len(a.late) > chain.Faults(len(a.epoch.Voters))
	for _, d := range a.drafts {
		if a.now() < d.since+a.patience() || a.certified(d) && (lags || !a.expects(d.ref)) {
			continue
		}
		for _, entry := range d.Entries {
			if entry.Bytes != nil {
				continue
			}
			search := &a.holes[entry.Hash].search
			if search.urgent = !a.certified(d); !yield(search) {
				return
			}
		}
	}
}
