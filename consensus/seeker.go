package consensus

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// errandLife is how long a voter that gives no answer is not asked again, in times Config.Timeout.
const errandLife = 6

// A seeker fetches the entries that a round names and their gateway has not sent. It shares them out among
// the voters, each of whom has one errand at a time, so that a withholder's entries take a little of many
// links and no copy comes twice. A voter that has been slow gets only what has waited as long for the others.
type seeker struct {
	*seat
	timing   *timing
	surveyor interface{ behind(position int) bool }
	// overdue gives what to seek, the most urgent first.
	overdue iter.Seq[*search]

	// suppliers is by position.
	suppliers []supplier
	// entryBytes is the usual size of what was fetched lately. An outline does not give sizes.
	entryBytes int
}

type supplier struct {
	errand
	// took rises at once with a slow answer, or an empty one, and falls by degrees.
	took time.Duration
}

type errand struct {
	searches []*search
	at       time.Duration
}

// A search is for one entry.
type search struct {
	entry chain.Hash
	// tried holds the voters that have been asked since the search began, or began again.
	tried []int
	// askAt is when to ask another.
	askAt time.Duration
	// waits counts the answers that have not come in time. The entry may be a large one.
	waits int
	// hopeless is set once so many were asked that f+1 correct voters cannot hold it.
	hopeless bool
	// urgent is set while its block has no certificate, and so may be waiting for this replica.
	urgent bool
}

func (s *seeker) enterEpoch() {
	s.suppliers, s.entryBytes = make([]supplier, len(s.epoch.Voters)), nearEntry
}

// patience is how long an answer may take: behind a queue, and at half of its link's rate.
func (s *seeker) patience() time.Duration { return s.timing.roundTrip + 2*s.config.Timeout }

// wait risks a copy for what is urgent. Two voters that never answer would otherwise outlast a correct leader.
func (s *seeker) wait(search *search, quickest *source) time.Duration {
	wait := s.patience()
	if search.urgent {
		wait = min(wait, s.timing.roundTrip+s.config.Timeout/4+2*quickest.takes)
	}
	return wait << min(search.waits, 3)
}

func (s *seeker) tick() {
	for position := range s.suppliers {
		if p := &s.suppliers[position]; p.searches != nil && s.now()-p.at > errandLife*s.config.Timeout {
			*p = supplier{took: s.now() - p.at}
		}
	}
	s.seek()
}

// onEntries ends an errand. What its answer lacks goes to another voter at once.
func (s *seeker) onEntries(from chain.ID, m *message.Entries) {
	position, votes := s.epoch.Position(from)
	if !votes || s.suppliers[position].searches == nil {
		return
	}
	p, last := s.suppliers[position], -1
	if len(m.Entries) > 0 {
		entry := m.Entries[len(m.Entries)-1]
		if last = slices.IndexFunc(p.searches, func(search *search) bool { return search.entry == entry.Hash }); last >= 0 {
			s.entryBytes += (min(len(entry.Bytes), s.timing.answerBytes()) - s.entryBytes) / 4
		}
	}
	took := s.now() - p.at
	for i, search := range p.searches {
		if len(search.tried) == 0 || search.tried[len(search.tried)-1] != position {
			continue // It has gone on to another.
		}
		// An answer keeps the order of the question, and may have been cut for its size.
		if search.askAt, search.waits = s.now(), max(search.waits-1, 0); last >= 0 && i > last {
			search.tried = search.tried[:len(search.tried)-1]
		}
	}
	if last < 0 {
		took += s.config.Timeout
	}
	s.suppliers[position] = supplier{took: max(took, (took+3*p.took)/4)}
	s.seek()
}

// A source is a voter that can be asked, how soon it should answer, and what it is about to be asked for.
type source struct {
	position int
	takes    time.Duration
	searches []*search
}

// sources lists the quickest first.
func (s *seeker) sources() (sources []*source) {
	for position, voter := range s.epoch.Voters {
		if position != s.epoch.self && s.reachable(position) && !s.surveyor.behind(position) {
			p := s.suppliers[position]
			takes := max(p.took, s.host.Link(voter.ID).RoundTrip)
			if p.searches != nil {
				takes = max(takes, s.now()-p.at)
			}
			sources = append(sources, &source{position: position, takes: takes})
		}
	}
	slices.SortStableFunc(sources, func(a, b *source) int { return cmp.Compare(a.takes, b.takes) })
	return sources
}

func (s *seeker) seek() {
	var sources []*source
	now := s.now()
	for search := range s.overdue {
		if search.askAt = cmp.Or(search.askAt, now); now < search.askAt {
			continue
		}
		if sources == nil {
			sources = s.sources()
		}
		if to := s.pick(search, sources); to != nil {
			search.tried, to.searches = append(search.tried, to.position), append(to.searches, search)
			search.askAt, search.waits = now+s.wait(search, sources[0]), search.waits+1
		}
	}
	for _, to := range sources {
		if to.searches != nil {
			m := new(message.FetchEntries)
			for _, search := range to.searches {
				m.Entries = append(m.Entries, search.entry)
			}
			s.suppliers[to.position].errand = errand{to.searches, now}
			s.send(s.epoch.id(to.position), m)
		}
	}
}

// pick gives the free source with least to do, of those that are not much slower than the best one untried.
// After two misses it turns to the leader, who is sure to hold the entry.
func (s *seeker) pick(search *search, sources []*source) (picked *source) {
	untried := slices.DeleteFunc(slices.Clone(sources), func(to *source) bool { return slices.Contains(search.tried, to.position) })
	if len(untried) <= chain.Faults(len(s.epoch.Voters)) && len(search.tried) > 0 {
		search.hopeless = true
	}
	if len(untried) == 0 {
		search.tried, search.askAt = nil, s.now()+s.patience()
		return nil
	}
	most := min(1+s.timing.answerBytes()/max(s.entryBytes, 1), message.MaxHashes)
	slowest := 2*untried[0].takes + s.now() - search.askAt
	for _, to := range untried {
		switch {
		case s.suppliers[to.position].searches != nil || len(to.searches) >= most:
		case to.position == s.view.root && len(search.tried) >= 2:
			return to
		case to.takes <= slowest && (picked == nil || len(to.searches) < len(picked.searches)):
			picked = to
		}
	}
	return picked
}
