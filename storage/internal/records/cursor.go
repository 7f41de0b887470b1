package records

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/gaps"
)

const (
	// seekSteps is about how many steps of an iterator cost as much as a seek.
	seekSteps = 8
	// maxCopiedBytes is the largest record that is cheaper to copy than to seek again.
	maxCopiedBytes = 4 << 10
)

// A cursor goes through the keys of a range in either order, and finds the record that each had at a version.
type cursor struct {
	it      *pebble.Iterator
	version uint64
	reverse bool
	// edge divides the keys that have been passed from the rest, which go on up to end.
	edge, end []byte
	place     place
	err       error

	// name starts the records of the present key. key and value are its record, or key is nil if it had none yet.
	name, key, value []byte
	// changedLater is set if the key was seen to have a record above the version.
	changedLater bool

	shortcuts
	seek, keyCopy, valueCopy []byte
}

// A place is where a cursor's iterator stands.
type place uint8

const (
	elsewhere place = iota
	onPresentKey
	// atLimit is between the two. Going no further leaves any tombstones to the next step, which a gap may spare.
	atLimit
	onNextKey
)

// shortcuts is what a cursor knows of the gaps ahead.
type shortcuts struct {
	// gaps is nil if the cursor may use none.
	gaps *gaps.Map
	// gap is the next one, if hasGap is set. Both mean nothing until looked is set.
	gap            gaps.Gap
	looked, hasGap bool
	// inGap is set while the cursor reads within a gap, as it must if that is newer than its version.
	inGap bool
	// gapsSince is the highest Since of the gaps that it has jumped.
	gapsSince uint64
	// deleted lists the keys ahead that were deleted above the version, and up to deletedThrough. If tooOld is set, those are not known.
	deleted        []gaps.Range
	deletedThrough uint64
	tooOld         bool
}

func newCursor(it *pebble.Iterator, within gaps.Range, version uint64, reverse bool, known *gaps.Map) *cursor {
	c := &cursor{it: it, version: version, reverse: reverse, shortcuts: shortcuts{gaps: known}}
	c.edge, c.end = c.sides(within)
	c.edge = bytes.Clone(c.edge)
	return c
}

// sides gives the ends of a range in the order in which the cursor meets them.
func (c *cursor) sides(r gaps.Range) (near, far []byte) {
	if c.reverse {
		return r.To, r.From
	}
	return r.From, r.To
}

// between is the reverse of sides.
func (c *cursor) between(near, far []byte) (r gaps.Range) {
	r.From, r.To = c.sides(gaps.Range{From: near, To: far})
	return r
}

func (c *cursor) before(a, b []byte) bool {
	if c.reverse {
		return bytes.Compare(a, b) > 0
	}
	return bytes.Compare(a, b) < 0
}

// work counts the iterator's steps so far, with those over Pebble's tombstones, which it never shows.
func (c *cursor) work() int {
	s := c.it.Stats()
	return s.ForwardStepCount[pebble.InternalIterCall] + s.ReverseStepCount[pebble.InternalIterCall] +
		seekSteps*(s.ForwardSeekCount[pebble.InterfaceCall]+s.ReverseSeekCount[pebble.InterfaceCall])
}

// hasValue reports whether the present key had one. A record that is empty counts, so that decoding it reports the damage.
func (c *cursor) hasValue() bool {
	return c.key != nil && (len(c.value) == 0 || c.value[0]&itemDeleted == 0)
}

func versionIn(key []byte) uint64 { return ^binary.BigEndian.Uint64(key[len(key)-8:]) }

// next moves to the next key that is in no gap. It reports false at the end of the range, or after setting err.
func (c *cursor) next() bool {
	if c.jumpGaps(); !c.before(c.edge, c.end) {
		return false
	}
	switch {
	case c.place == onNextKey:
	case c.place == atLimit && c.reverse:
		c.it.Prev()
	case c.place == atLimit:
		c.it.Next()
	case c.reverse:
		c.it.SeekLT(c.edge)
	case c.place == onPresentKey:
		c.it.NextPrefix()
	default:
		c.it.SeekGE(c.edge)
	}
	if !c.it.Valid() {
		c.err = c.it.Error()
		return false
	}
	key := c.it.Key()
	if len(key) < 2+itemKeySuffix || key[len(key)-itemKeySuffix] != 0 {
		c.err = diskio.Damaged("record %x cannot be read", key)
		return false
	}
	c.edge = append(append(c.edge[:0], key[:len(key)-itemKeySuffix]...), 1)
	c.name, c.key, c.changedLater = c.edge[:len(c.edge)-1], nil, false
	if c.reverse {
		c.edge = c.name
		c.readFromOldest()
	} else {
		c.readFromNewest()
	}
	if c.err == nil {
		c.err = c.it.Error() // The next seek would clear it.
	}
	return c.err == nil
}

// staysOnKey takes the result of a move that had the edge for its limit, which Pebble is free to pass.
func (c *cursor) staysOnKey(moved pebble.IterValidityState) bool {
	if moved == pebble.IterAtLimit {
		c.place = atLimit
		return false
	}
	if moved == pebble.IterValid {
		if key := c.it.Key(); len(key) == len(c.name)+itemKeySuffix && key[len(c.name)] == 0 && bytes.HasPrefix(key, c.name) {
			return true
		}
	}
	c.place = onNextKey
	return false
}

// wanted is where the present key's record is, or just before it.
func (c *cursor) wanted() []byte {
	c.seek = binary.BigEndian.AppendUint64(append(append(c.seek[:0], c.name...), 0), ^c.version)
	return c.seek
}

func (c *cursor) take() {
	c.key = c.it.Key()
	c.value, c.err = c.it.ValueAndErr()
}

func (c *cursor) readFromNewest() {
	c.changedLater = versionIn(c.it.Key()) > c.version
	if c.changedLater && !c.staysOnKey(c.it.SeekGEWithLimit(c.wanted(), c.edge)) {
		return
	}
	c.place = onPresentKey
	c.take()
}

// readFromOldest steps through a key's first few records, which is how it finds their end. It seeks if those are many or large.
func (c *cursor) readFromOldest() {
	c.place = elsewhere
	for steps := 0; c.err == nil; steps++ {
		if c.changedLater = versionIn(c.it.Key()) > c.version; c.changedLater {
			return
		}
		if value := c.it.LazyValue(); steps == seekSteps || value.Len() > maxCopiedBytes {
			if c.it.SeekGE(c.wanted()) {
				c.take()
			}
			return
		}
		c.take()
		c.keyCopy, c.valueCopy = append(c.keyCopy[:0], c.key...), append(c.valueCopy[:0], c.value...)
		c.key, c.value = c.keyCopy, c.valueCopy
		if !c.staysOnKey(c.it.PrevWithLimit(c.edge)) {
			return
		}
	}
}

// jumpGaps moves the edge past all that is known to have had no value at the version.
func (c *cursor) jumpGaps() {
	for c.inGap = false; c.gaps != nil && c.before(c.edge, c.end); {
		near, far := c.sides(c.gap.Range)
		if !c.looked || c.hasGap && !c.before(c.edge, far) {
			c.gap, c.hasGap = c.gaps.First(c.between(c.edge, c.end), c.reverse)
			near, far = c.sides(c.gap.Range)
		}
		if c.looked = true; !c.hasGap || c.before(c.edge, near) {
			return
		}
		if c.gap.Since > c.version {
			if stop := c.nextDeletedLater(); c.before(stop, far) {
				c.inGap = true
				c.jumpTo(stop)
				return
			}
		}
		c.gapsSince = max(c.gapsSince, c.gap.Since)
		c.jumpTo(far)
	}
}

func (c *cursor) jumpTo(edge []byte) {
	if c.before(c.edge, edge) {
		c.edge, c.place = append(c.edge[:0], edge...), elsewhere
	}
}

// nextDeletedLater gives the next place at which the gap may hold a key that had a value at the version.
func (c *cursor) nextDeletedLater() []byte {
	if !c.tooOld && c.deletedThrough < c.gap.Since {
		var known bool
		c.deleted, c.deletedThrough, known = c.gaps.DeletedAfter(c.version, c.between(c.edge, c.end))
		if c.tooOld = !known; c.reverse {
			slices.Reverse(c.deleted)
		}
	}
	if c.tooOld {
		return c.edge
	}
	for ; len(c.deleted) > 0; c.deleted = c.deleted[1:] {
		if near, far := c.sides(c.deleted[0]); c.before(c.edge, far) {
			return near
		}
	}
	return c.end
}
