package blocksync

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

const (
	// estimateLife is how long a peer's speed, or its failure, is remembered: in T, or in the times of its last answer.
	// A peer that was slow then takes about a tenth of the time at most.
	estimateLife = 10
	// maxDoublings bounds how far the wait grows for something that has been asked for again and again.
	maxDoublings = 3
)

// A fetcher decides whom to ask for what is missing, and when to ask another. Each peer has one request
// at a time, so a withholder's entries take a little of many links, and a slow peer holds up little.
type fetcher struct {
	*Sync
	sources map[chain.ID]*source
	// entryBytes is the usual size of the entries that were fetched lately. An outline does not give sizes.
	entryBytes int
	// missing is the certified block that is lacking, since missingSince.
	missing      chain.Ref
	missingSince time.Duration
	blockSearch  search
}

// A source is a peer that can be asked.
type source struct {
	id      chain.ID
	request *request
	// batch holds the entries of its next request, while fetchEntries shares them out.
	batch []*search
	// slowness is the estimate of its speed: what its answers take, over what they would on an idle link. It is 0 if
	// it is not known. It rises at once with a slow answer, falls by degrees, and is forgotten at expiresAt.
	slowness  float64
	expiresAt time.Duration
	// failed is set if its last request brought nothing. It is then not asked until restsUntil.
	failed     bool
	restsUntil time.Duration
	// askedAt is when the oldest request that it has not answered was sent. The next answer may be to that one.
	askedAt time.Duration
}

// A request is for some entries, a block, or a span.
type request struct {
	// It was sent at at, and is overdue after patience.
	at, patience time.Duration
	entries      []*search
	block        chain.Ref
	span         *message.FetchSpan
	// answered is set while a span is being verified.
	answered bool
}

// A search is for one entry, or one block.
type search struct {
	entry chain.Hash
	// tried holds the peers that have been asked since the search began, or began again.
	tried []chain.ID
	// askAt is when to ask another, and waits counts the answers that have not come in time.
	askAt time.Duration
	waits int
	// hopeless is set once so many were asked that f+1 correct validators cannot hold it.
	hopeless bool
}

// idleTime is what an answer of some size takes on an idle link: R, a tick, and its carry.
func (f *fetcher) idleTime(bytes int) time.Duration {
	t := f.Timing()
	return t.RoundTrip + t.Tick() + t.Carry(bytes)
}

// leastSlowness is that of the quickest peer, of so many that have been measured.
func (f *fetcher) leastSlowness() (least float64, measured int) {
	for _, s := range f.sources {
		if s.slowness > 0 {
			least, measured = min(cmp.Or(least, s.slowness), s.slowness), measured+1
		}
	}
	return cmp.Or(least, 1), measured
}

// patience is how long an answer may take before another peer is asked: twice what the quickest would take, and T/4.
// On a thin link, no copy is then asked for while the first is on its way. It is 64 T at most. Until f+1 peers have been
// measured, the quickest counts as 8 times slower than an idle link at most, since it may be faulty or have met a passing delay.
func (f *fetcher) patience(bytes int) time.Duration {
	least, measured := f.leastSlowness()
	if measured <= f.Epoch().Faults {
		least = min(least, env.MaxCarry)
	}
	return time.Duration(min(2*least*float64(f.idleTime(bytes)), float64(env.MaxCarry*env.MaxCarry*f.Config.Timeout))) + f.Config.Timeout/4
}

// A choice is a peer, and how soon it should answer.
type choice struct {
	*source
	takes time.Duration
}

// rank orders the peers that are connected, the quickest first. One that has never answered is taken to be as
// quick as any, one that has failed to take T more, and one that is busy to take at least as long as it has so far.
func (f *fetcher) rank(peers []chain.ID, bytes int) (choices []choice) {
	least, _ := f.leastSlowness()
	for i := range peers {
		// Replicas start at different places, so that they do not all ask the same peer.
		id := peers[(i+int(f.Epoch().Own%1024))%len(peers)]
		if !f.Link(id).Up {
			continue
		}
		if f.sources[id] == nil {
			f.sources[id] = &source{id: id}
		}
		s := f.sources[id]
		takes := time.Duration(cmp.Or(s.slowness, least) * float64(f.idleTime(bytes)))
		if s.failed {
			takes += f.Config.Timeout
		}
		if s.request != nil {
			takes = max(takes, f.Since(s.request.at))
		}
		choices = append(choices, choice{s, takes})
	}
	slices.SortStableFunc(choices, func(a, b choice) int { return cmp.Compare(a.takes, b.takes) })
	return choices
}

// pick gives the free peer with least to do, of those that are not much slower than the quickest. A slower one gets
// only what has waited as long for the others. A batch holds so many entries at most.
func (f *fetcher) pick(choices []choice, waited time.Duration, most int) (picked *source) {
	for _, c := range choices {
		switch {
		case c.request != nil || c.takes > 2*choices[0].takes+waited || f.Now() < c.restsUntil:
		case len(c.batch) == 0:
			return c.source
		case len(c.batch) < most && (picked == nil || len(c.batch) < len(picked.batch)):
			picked = c.source
		}
	}
	return picked
}

// advance gives the peer to ask next in a search, or nil. After two misses it turns to the leader, who is sure to
// hold what is sought, and whose link matters most. Once every peer has been asked, the search begins again.
func (f *fetcher) advance(s *search, choices []choice, patience time.Duration, most int) *source {
	untried := slices.DeleteFunc(slices.Clone(choices), func(c choice) bool { return slices.Contains(s.tried, c.id) })
	s.hopeless = s.hopeless || len(s.tried) > 0 && len(untried) <= f.Epoch().Faults
	if len(untried) == 0 {
		s.tried, s.askAt = nil, f.Now()+patience
		return nil
	}
	var to *source
	if leader := slices.IndexFunc(untried, func(c choice) bool { return c.id == f.View().Leader }); leader >= 0 && len(s.tried) >= 2 {
		to = f.pick(untried[leader:leader+1], 0, most)
	}
	if to = cmp.Or(to, f.pick(untried, f.Since(s.askAt), most)); to != nil {
		s.tried, s.askAt, s.waits = append(s.tried, to.id), f.Now()+patience<<min(s.waits, maxDoublings), s.waits+1
	}
	return to
}

// ask sends a peer its request.
func (f *fetcher) ask(to *source, r *request, m message.Message, patience time.Duration) {
	r.at, r.patience = f.Now(), patience
	to.request, to.batch, to.askedAt = r, nil, cmp.Or(to.askedAt, r.at)
	f.Send(to.id, m)
}

// answered ends a request whose answer has so many bytes, which are some share of what was asked for. A
// short answer counts as a slow one, or a peer could be the quickest by giving one block at a time.
func (f *fetcher) answered(from *source, bytes int, share float64) {
	took, t := f.Since(from.askedAt), f.Config.Timeout
	slowness := float64(min(took, env.MaxCarry*env.MaxCarry*t)) / float64(f.idleTime(bytes)) / share
	from.slowness = max(slowness, (slowness+3*from.slowness)/4, math.SmallestNonzeroFloat64)
	from.request, from.askedAt, from.failed, from.expiresAt = nil, 0, false, f.Now()+estimateLife*max(t, min(took, env.MaxCarry*t))
}

// refused ends a request whose answer is of no use.
func (f *fetcher) refused(from *source) {
	from.request, from.askedAt, from.failed = nil, 0, true
	from.restsUntil, from.expiresAt = f.Now()+f.Timing().Trip(), f.Now()+estimateLife*f.Config.Timeout
}

// fetch gives up the requests that have had twice their patience, and asks for whatever is due.
func (f *fetcher) fetch() {
	now := f.Now()
	for _, s := range f.sources {
		switch r := s.request; {
		case r != nil && !r.answered && now-r.at > 2*r.patience:
			s.request, s.failed, s.expiresAt = nil, true, max(s.expiresAt, now+estimateLife*f.Config.Timeout)
		case r == nil && now > s.expiresAt:
			*s = source{id: s.id}
		}
	}
	f.noteMissingBlock()
	if !f.DiskFull() {
		f.fetchEntries()
		f.fetchBlock()
		f.spans.fetch()
	}
}

// validators lists the others, but for those that say that they are far behind.
func (f *fetcher) validators() (ids []chain.ID) {
	for position, id := range f.Epoch().Others {
		if !f.hooks.Behind(position) {
			ids = append(ids, id)
		}
	}
	return ids
}

// fetchEntries shares out the entries that rounds have named and their gateways have not sent.
func (f *fetcher) fetchEntries() {
	var choices []choice
	bytes := answerBytes(f.Env)
	most, patience := min(1+bytes/cmp.Or(f.entryBytes, bytes), message.MaxHashes), f.patience(f.entryBytes)
	for s, urgent := range f.assembler.overdue {
		s.askAt = cmp.Or(s.askAt, f.Now())
		if f.Now() < s.askAt {
			continue
		}
		if choices == nil {
			choices = f.rank(f.validators(), f.entryBytes)
		}
		// Only a block with no certificate can be waiting for this replica, so only its entries are worth an early copy.
		wait := patience
		if !urgent {
			wait += 2 * f.Config.Timeout
		}
		if to := f.advance(s, choices, wait, most); to != nil {
			to.batch = append(to.batch, s)
		}
	}
	for _, c := range choices {
		if len(c.batch) > 0 {
			m := new(message.FetchEntries)
			for _, s := range c.batch {
				m.Entries = append(m.Entries, s.entry)
			}
			f.ask(c.source, &request{entries: c.batch}, m, f.patience(bytes)+f.Config.Timeout)
		}
	}
}

// onEntries passes what an answer lacks to another peer at once.
func (f *fetcher) onEntries(id chain.ID, m *message.Entries) {
	f.assembler.fetched(m.Entries)
	from := f.sources[id]
	if from == nil || from.request == nil || from.request.entries == nil {
		return
	}
	// An answer keeps the order of the question, and may have been cut for its size.
	asked, last, bytes := from.request.entries, -1, 0
	for _, entry := range m.Entries {
		if i := slices.IndexFunc(asked[last+1:], func(s *search) bool { return s.entry == entry.Hash }); i >= 0 {
			last, bytes = last+1+i, bytes+entry.Size()
			f.entryBytes += (min(entry.Size(), answerBytes(f.Env)) - f.entryBytes) / 4
		}
	}
	for i, s := range asked {
		if n := len(s.tried); n > 0 && s.tried[n-1] == id {
			s.askAt, s.waits = f.Now(), max(s.waits-1, 0)
			if last >= 0 && i > last {
				s.tried = s.tried[:n-1]
			}
		}
	}
	if last < 0 {
		f.refused(from)
	} else {
		f.answered(from, bytes, 1)
	}
	f.fetchEntries()
}

func (f *fetcher) noteMissingBlock() {
	var missing chain.Ref
	for _, tip := range f.hooks.CertifiedTips() {
		if block, lacks := f.Blocks.Lacks(tip); lacks {
			missing = block
			break
		}
	}
	if missing == f.missing {
		return
	}
	// A gap that reaches further down than was thought has had its wait.
	if deeper := missing.Height > 0 && missing.Height < f.missing.Height; !deeper {
		f.missingSince = f.Now()
	}
	f.missing, f.blockSearch = missing, search{}
}

// blockOverdue leaves a block half a trip and the load's carry to come down the tree, if it can be on its way. One that has
// committed has had its trip already, so an inner node that holds rounds back cannot keep its subtree waiting for long.
func (f *fetcher) blockOverdue() bool {
	if f.missing.Height == 0 || f.FarBehind() {
		return f.missing.Height > 0
	}
	t, contact := f.Timing(), f.Contact()
	beyondCarry, committed := f.Since(f.missingSince)-t.Carry(contact.Load), f.missing.Height <= f.Decisions.Rank().Height
	late := beyondCarry > t.Trip()/2 || committed && beyondCarry > 0
	onItsWay := !f.IsRoot() && f.Since(contact.TreeAt) < t.Silence()/2 && !late
	return !onItsWay && !f.assembler.expects(f.missing)
}

// fetchBlock asks by hash for a certified block that should have come by now. One with no certificate is never
// fetched. If too many lacked it they would all turn to the leader, who does better to send it down the tree again.
func (f *fetcher) fetchBlock() {
	s, bytes := &f.blockSearch, f.Contact().Load
	if !f.blockOverdue() || !f.Blocks.Wants(f.missing) || f.Now() < s.askAt || !f.Epoch().Votes() || f.FarBehind() && f.spans.underWay() {
		return
	}
	var holders []chain.ID
	for position, id := range f.Epoch().Others {
		if f.Voter.High().Signers.Has(position) && position != f.View().Root && f.Link(id).Up || len(s.tried) >= 2 || s.hopeless {
			holders = append(holders, id)
		}
	}
	s.askAt, s.hopeless = cmp.Or(s.askAt, f.Now()), s.hopeless || len(holders) == 0
	// A request for a block is not answered if its peer lacks it, so the wait does not grow.
	s.waits = 0
	if to := f.advance(s, f.rank(holders, bytes), f.patience(bytes), 0); to != nil {
		f.ask(to, &request{block: f.missing}, &message.FetchBlocks{Above: f.Height(), Top: f.missing}, f.patience(bytes))
	}
}

func (f *fetcher) onBlocks(id chain.ID, m *message.Blocks) {
	top := m.Chain[len(m.Chain)-1].Ref()
	if from := f.sources[id]; from != nil && from.request != nil && from.request.block == top {
		f.answered(from, sizeOf(m.Chain), 1)
	}
	if top == f.missing {
		for _, b := range slices.Backward(m.Chain) {
			f.Blocks.Offer(b)
		}
		f.noteMissingBlock()
		f.fetchBlock()
	}
}

func sizeOf(blocks []*chain.Block) (bytes int) {
	for _, b := range blocks {
		bytes += b.Size
	}
	return bytes
}
