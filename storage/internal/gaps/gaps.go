// Package gaps remembers ranges in which every key has been deleted, so that a scan can jump over their records.
//
// A deleted key keeps its records until they are pruned, and leaves Pebble's tombstones after that. So a queue would
// get slower with each item that is done. The scans that meet such a range report it, and commits cut their new keys
// out of it. Nothing is stored, and a gap that is forgotten costs only one more pass over it.
package gaps

import (
	"bytes"
	"cmp"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
)

const (
	// maxGapBytes is enough for some 50,000 queues.
	maxGapBytes = 8 << 20
	// maxDeletionBytes is enough for the last 50,000 deletions or so.
	maxDeletionBytes = 4 << 20
	// maxSurveyPuts bounds what is noted for a survey. One that is overtaken by more adds no gap.
	maxSurveyPuts = 1 << 14

	// maxTouching bounds the gaps in a row that are kept apart, since a scan jumps each in turn.
	maxTouching = 32

	gapOverhead, deletionOverhead = 112, 56
)

// A Range is the records from From up to To, which is not included. Its bytes never change.
type Range struct{ From, To []byte }

func (r Range) holds(key []byte) bool {
	return bytes.Compare(r.From, key) <= 0 && bytes.Compare(key, r.To) < 0
}

// KeyRange encloses the records of the one key whose records start with name. A zero ends that in each of them.
func KeyRange(name []byte) Range {
	to := append(append(make([]byte, 0, len(name)+1), name...), 1)
	return Range{to[:len(name)], to}
}

// A Gap is a range in which no key has had a value at version Since or after it.
type Gap struct {
	Range
	Since uint64
}

type entry struct {
	Gap
	// earliest is the lowest Since of the gaps that were joined to make it.
	earliest uint64
	// used is the clock when a scan last came to it.
	used atomic.Uint64
}

func (e *entry) size() int { return len(e.From) + len(e.To) + gapOverhead }

type deletion struct {
	// end is the To of the key's range.
	end     []byte
	version uint64
}

// A Map holds the gaps of one database. The zero Map suits an empty one. It is safe for concurrent use.
type Map struct {
	mu sync.RWMutex
	// gaps are in order, and no two overlap. They hold up to the version through.
	gaps     []*entry
	gapBytes int
	through  uint64
	clock    atomic.Uint64

	// deletions lists all that are above the version complete, oldest first. With them a gap serves the versions before its Since too.
	deletions     []deletion
	deletionBytes int
	complete      uint64

	// surveying lets one survey run at a time, so that many scans of one range share the work.
	surveying sync.Mutex
	// surveyed is the range of that survey, and overtaking the keys that have been put there since it began.
	surveyed   *Range
	overtaking []Range
}

// Begin gives the last version of a database that is not empty. It comes before any other call.
func (m *Map) Begin(version uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.through, m.complete = version, version
}

// A Commit tells a Map of the changes that have been written. It holds the Map's lock until End.
type Commit struct {
	m    *Map
	puts []Range
}

// Commit must come after the changes can be read. Then a survey either sees them, or is told of them here.
func (m *Map) Commit() Commit {
	m.mu.Lock()
	return Commit{m: m}
}

// WantsPuts is false while no put could matter, so that those cost nothing.
func (c *Commit) WantsPuts() bool { return len(c.m.gaps) > 0 || c.m.surveyed != nil }

// Put notes that a key has a value.
func (c *Commit) Put(name []byte) {
	m := c.m
	if i := m.firstEndingAfter(name); i < len(m.gaps) && m.gaps[i].holds(name) {
		c.puts = append(c.puts, KeyRange(name))
	}
	if m.surveyed != nil && m.surveyed.holds(name) {
		if m.overtaking = append(m.overtaking, KeyRange(name)); len(m.overtaking) > maxSurveyPuts {
			m.surveyed = nil
		}
	}
}

// Delete notes a deletion, whose version is no lower than that of the one before.
func (c *Commit) Delete(name []byte, version uint64) {
	m := c.m
	m.deletions, m.deletionBytes = append(m.deletions, deletion{KeyRange(name).To, version}), m.deletionBytes+len(name)+deletionOverhead
	for m.deletionBytes > maxDeletionBytes {
		oldest := m.deletions[0]
		m.deletions[0] = deletion{}
		m.deletions, m.deletionBytes, m.complete = m.deletions[1:], m.deletionBytes-(len(oldest.end)-1)-deletionOverhead, oldest.version
	}
}

// End gives the last version that was written.
func (c *Commit) End(version uint64) {
	defer c.m.mu.Unlock()
	c.m.cut(c.puts)
	c.m.through = version
}

func (m *Map) firstEndingAfter(key []byte) int {
	return sort.Search(len(m.gaps), func(i int) bool { return bytes.Compare(m.gaps[i].To, key) > 0 })
}

// cut takes keys out of the gaps that hold them, in one pass.
func (m *Map) cut(keys []Range) {
	if len(keys) == 0 {
		return
	}
	slices.SortFunc(keys, func(a, b Range) int { return bytes.Compare(a.From, b.From) })
	first := m.firstEndingAfter(keys[0].From)
	end := min(m.firstEndingAfter(keys[len(keys)-1].From)+1, len(m.gaps))
	var pieces []*entry
	for _, e := range m.gaps[first:end] {
		if len(keys) == 0 || bytes.Compare(keys[0].From, e.To) >= 0 {
			pieces = append(pieces, e)
			continue
		}
		from := e.From
		keep := func(to []byte) {
			if bytes.Compare(from, to) < 0 {
				piece := &entry{Gap: Gap{Range{from, to}, e.Since}, earliest: e.earliest}
				piece.used.Store(e.used.Load())
				pieces, m.gapBytes = append(pieces, piece), m.gapBytes+piece.size()
			}
		}
		for ; len(keys) > 0 && bytes.Compare(keys[0].From, e.To) < 0; keys = keys[1:] {
			if e.holds(keys[0].From) {
				keep(keys[0].From)
				from = keys[0].To
			}
		}
		keep(e.To)
		m.gapBytes -= e.size()
	}
	m.gaps = slices.Replace(m.gaps, first, end, pieces...)
	m.bound()
}

// bound forgets the half that has gone unused for longest, so that the sorting is seldom done.
func (m *Map) bound() {
	for m.gapBytes > maxGapBytes {
		byUse := slices.SortedFunc(slices.Values(m.gaps), func(a, b *entry) int { return cmp.Compare(a.used.Load(), b.used.Load()) })
		median := byUse[len(byUse)/2].used.Load()
		m.gaps = slices.DeleteFunc(m.gaps, func(e *entry) bool {
			stale := e.used.Load() <= median
			if stale {
				m.gapBytes -= e.size()
			}
			return stale
		})
	}
}

// Survey adds the gap, if any, that find gives. That must lie within a range, and come from a view of the database that
// find itself opens. It must take any key that has a record above the version through for one that has a value.
func (m *Map) Survey(within Range, find func(through uint64) (*Gap, error)) error {
	m.surveying.Lock()
	defer m.surveying.Unlock()
	m.mu.Lock()
	m.surveyed = &within
	through := m.through
	m.mu.Unlock()

	gap, err := find(through)

	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil && gap != nil && m.surveyed != nil {
		m.add(*gap)
		m.cut(m.overtaking)
		m.bound()
	}
	m.surveyed, m.overtaking = nil, nil
	return err
}

// add joins a gap with those that it overlaps, and with most that it touches.
func (m *Map) add(gap Gap) {
	joined := &entry{Gap: gap, earliest: gap.Since}
	first := m.firstEndingAfter(gap.From)
	end := first + sort.Search(len(m.gaps)-first, func(i int) bool { return bytes.Compare(m.gaps[first+i].From, gap.To) >= 0 })
	for _, old := range m.gaps[first:end] {
		m.join(joined, old)
	}
	if first > 0 && bytes.Equal(m.gaps[first-1].To, joined.From) && !m.keepsApart(joined, first-1, -1) {
		first--
		m.join(joined, m.gaps[first])
	}
	if end < len(m.gaps) && bytes.Equal(m.gaps[end].From, joined.To) && !m.keepsApart(joined, end, 1) {
		m.join(joined, m.gaps[end])
		end++
	}
	joined.used.Store(m.clock.Add(1))
	m.gaps, m.gapBytes = slices.Replace(m.gaps, first, end, joined), m.gapBytes+joined.size()
}

// join takes in an entry that is about to be removed.
func (m *Map) join(e, old *entry) {
	if bytes.Compare(old.From, e.From) < 0 {
		e.From = old.From
	}
	if bytes.Compare(old.To, e.To) > 0 {
		e.To = old.To
	}
	e.Since, e.earliest, m.gapBytes = max(e.Since, old.Since), min(e.earliest, old.earliest), m.gapBytes-old.size()
}

// keepsApart reports whether a new gap should stay apart from the one at an index, which touches it on one side.
//
// Where the deletions are not listed, as after a start, a gap serves no version before its Since. So it may then span
// no more versions than have come after it, and a scan at an earlier version passes only about twice what has changed since.
func (m *Map) keepsApart(e *entry, index, side int) bool {
	since := max(e.Since, m.gaps[index].Since)
	if since > m.complete || since-min(e.earliest, m.gaps[index].earliest) <= m.through-since {
		return false
	}
	for range maxTouching {
		next := index + side
		if next < 0 || next == len(m.gaps) || !bytes.Equal(m.gaps[min(index, next)].To, m.gaps[max(index, next)].From) {
			return true
		}
		index = next
	}
	return false
}

// Through is the last version for which the gaps are known to hold. It never falls.
func (m *Map) Through() uint64 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.through
}

// First gives the first gap that overlaps a range, or the last in reverse. It holds up to the version that Through gave before.
func (m *Map) First(within Range, reverse bool) (_ Gap, found bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	i := m.firstEndingAfter(within.From)
	if reverse {
		i = sort.Search(len(m.gaps), func(i int) bool { return bytes.Compare(m.gaps[i].From, within.To) >= 0 }) - 1
	}
	if i < 0 || i == len(m.gaps) || bytes.Compare(m.gaps[i].From, within.To) >= 0 || bytes.Compare(m.gaps[i].To, within.From) <= 0 {
		return Gap{}, false
	}
	m.gaps[i].used.Store(m.clock.Add(1))
	return m.gaps[i].Gap, true
}

// DeletedAfter gives, in order, the keys in a range that have been deleted after a version and up to another, which it also gives.
// Only those can have had a value in a gap at that version. It reports false if it no longer has them all.
func (m *Map) DeletedAfter(version uint64, within Range) (keys []Range, through uint64, known bool) {
	m.mu.RLock()
	through, known = m.through, version >= m.complete
	if known {
		for _, d := range m.deletions[sort.Search(len(m.deletions), func(i int) bool { return m.deletions[i].version > version }):] {
			if name := d.end[:len(d.end)-1]; within.holds(name) {
				keys = append(keys, Range{name, d.end})
			}
		}
	}
	m.mu.RUnlock()
	slices.SortFunc(keys, func(a, b Range) int { return bytes.Compare(a.From, b.From) })
	return keys, through, known
}
