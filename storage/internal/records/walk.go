package records

import (
	"bytes"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/storage/internal/gaps"
)

const (
	// gapSteps is the least work between two values that is worth a gap. It is that of a dozen or two deleted keys.
	gapSteps = 32
	// turnSteps is the work of a survey, and that of a scan between two pauses. It takes about a millisecond.
	turnSteps = 4096
	// visitSteps is about what it costs to read a value out of its block.
	visitSteps = 16
)

// Gaps are the ranges of deleted keys that the scans of one database have found.
type Gaps struct {
	gaps.Map
	// View calls read with a new view of the database.
	View func(read func(Reader) error) error
}

// Follow takes in the changes of committed blocks. It must come after the blocks are written.
func (g *Gaps) Follow(blocks []*effects.Executed) {
	commit := g.Commit()
	wantsPuts := commit.WantsPuts()
	var name []byte
	for _, x := range blocks {
		for i := range x.Changes {
			if change := &x.Changes[i]; change.Deleted {
				name = itemPrefix(name[:0], change.Key)
				commit.Delete(name, change.Version)
			} else if wantsPuts {
				name = itemPrefix(name[:0], change.Key)
				commit.Put(name)
			}
		}
	}
	commit.End(blocks[len(blocks)-1].LastVersion())
}

// Forwards visits, in order, the records of the values that keys had as of a version. from and to bound the records.
func (r Reader) Forwards(from, to []byte, version uint64, visit func(StoredItem) error) error {
	return walk(r, gaps.Range{From: from, To: to}, version, false, visit)
}

// Backwards is Forwards in reverse.
func (r Reader) Backwards(from, to []byte, version uint64, visit func(StoredItem) error) error {
	return walk(r, gaps.Range{From: from, To: to}, version, true, visit)
}

func walk(r Reader, within gaps.Range, version uint64, reverse bool, visit func(StoredItem) error) (err error) {
	if bytes.Compare(within.From, within.To) >= 0 {
		return nil
	}
	var known *gaps.Map
	if r.Gaps != nil {
		// The gaps may be ahead of this view or behind it, so they need its own last version.
		if version == Newest {
			if version, err = LastVersion(r); err != nil {
				return err
			}
		}
		if version <= r.Gaps.Through() {
			known = &r.Gaps.Map
		}
	}
	return r.Scan(within.From, within.To, func(it *pebble.Iterator) error {
		w := walker{Reader: r, cursor: newCursor(it, within, version, reverse, known)}
		return w.run(visit)
	})
}

// LastVersion is that of the last block in a view, or 0 if it has none.
func LastVersion(r Reader) (uint64, error) {
	height, found, err := Found(r.LastNumber(SummaryTable, math.MaxUint64))
	if !found {
		return 0, err
	}
	s, err := r.Summary(height)
	return s.LastVersion(), err
}

// A walker takes a cursor through its range. It has each long run of deleted keys surveyed, and pauses after each turn's work.
type walker struct {
	Reader
	*cursor
	// runStart is where the present run of deleted keys starts, and workBefore is the cursor's work by then.
	runStart   []byte
	workBefore int
	// otherWork is what the cursor does not count, and pausedAt is all the work by the last pause.
	otherWork, pausedAt int
}

func (w *walker) run(visit func(StoredItem) error) error {
	w.runStart = bytes.Clone(w.edge)
	for {
		more := w.next()
		if w.err != nil {
			return w.err
		}
		work, hasValue := w.work(), more && w.hasValue()
		// A survey comes before the visit, which may be the last.
		isLong := w.gaps != nil && !w.inGap && work-w.workBefore >= gapSteps
		if isLong {
			if err := w.survey(); err != nil {
				return err
			}
		}
		if !more {
			return nil
		}
		if isLong || hasValue || w.changedLater || w.inGap {
			w.runStart, w.workBefore = append(w.runStart[:0], w.edge...), work
		}
		if hasValue {
			stored, err := decodeItem(w.key, w.value)
			if err == nil {
				err = visit(stored)
			}
			if err != nil {
				return err
			}
			w.otherWork += visitSteps
		}
		if work += w.otherWork; w.Pause != nil && work-w.pausedAt >= turnSteps {
			if err := w.Pause(); err != nil {
				return err
			}
			w.pausedAt = work
		}
	}
}

// survey looks at the run as it is now, since the walker's own view may lack keys that have been put there.
func (w *walker) survey() error {
	within := w.between(bytes.Clone(w.runStart), bytes.Clone(w.end))
	w.looked = false
	return w.gaps.Survey(within, func(through uint64) (gap *gaps.Gap, err error) {
		err = w.Gaps.View(func(now Reader) error {
			return now.Scan(within.From, within.To, func(it *pebble.Iterator) (err error) {
				c := newCursor(it, within, Newest, w.reverse, w.gaps)
				gap, err = findGap(now, c, through)
				w.otherWork += c.work()
				return err
			})
		})
		return gap, err
	})
}

// findGap gives the gap that comes first at a new cursor's edge, as far as one turn's work goes. It gives nil for one that is too short.
func findGap(r Reader, c *cursor, through uint64) (*gaps.Gap, error) {
	// It starts after those that are known, which the map may keep apart from it.
	c.jumpGaps()
	c.gapsSince = 0
	start, stop, since := bytes.Clone(c.edge), c.end, uint64(0)
	for c.next() {
		if c.key == nil || c.hasValue() || versionIn(c.key) > through {
			stop, _ = c.sides(gaps.KeyRange(c.name))
			break
		}
		if since = max(since, versionIn(c.key)); c.work() >= turnSteps {
			stop = c.edge
			break
		}
	}
	// The walker's run had the first seek and this key's records too, so the bar is lower here. Or each scan would survey it in vain.
	if c.err != nil || c.work() < gapSteps/2 || !c.before(start, stop) {
		return nil, c.err
	}
	// A key that pruning has taken whole may have had a value until the floor, and an older view may still read it.
	floor, err := r.Summary(r.Floor)
	if err != nil {
		return nil, Required(err, "the summary", r.Floor)
	}
	return &gaps.Gap{Range: c.between(start, stop), Since: max(since, c.gapsSince, floor.LastVersion())}, nil
}
