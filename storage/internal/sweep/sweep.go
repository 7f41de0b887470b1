// Package sweep makes the files of bodies agree with the database's list of them. It packs the bodies of blocks that have
// committed, removes those that were erased, pruned or never applied, and notes those that are missing.
//
// All of that is one step, repack, which writes a pack afresh from the list. Each step may be repeated after a crash.
package sweep

import (
	"cmp"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/packs"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// recordsAtOnce bounds the versions that one step of erasing reads, and the bodies that one step removes.
const recordsAtOnce = 4096

// Erase takes one step in dropping the bodies of erased keys from the list, and reports whether it did anything.
func Erase(e *engine.Engine) (worked bool, _ error) {
	r := e.Live()
	waiting, err := r.Bodies().Erasings(recordsAtOnce)
	if err != nil || len(waiting) == 0 {
		return false, err
	}
	batch, budget := e.NewBatch(), recordsAtOnce
	for i := 0; i < len(waiting) && budget > 0; i++ {
		if err := eraseSome(r, batch, waiting[i], &budget); err != nil {
			return false, errors.Join(err, batch.Close())
		}
	}
	return true, e.Write(batch, false)
}

// eraseSome stops at the key's erasure before this one, so erasing a key again and again does not read its whole history each time.
func eraseSome(r records.Reader, batch *pebble.Batch, erasing records.Erasing, budget *int) error {
	previous, _, err := records.Found(r.Item(effects.ErasureKey(erasing.Key), erasing.Version-1, 0))
	if err != nil {
		return err
	}
	_ = batch.Delete(erasing.RecordKey(), nil)
	return r.Versions(erasing.Key, erasing.From, func(item records.StoredItem) (more bool, _ error) {
		switch {
		case item.Version <= previous.Version:
			return false, nil
		case *budget == 0:
			erasing.From = item.Version
			erasing.Store(batch)
			return false, nil
		case item.Seal != nil:
			records.DropBody(batch, item.Seal.Place)
		}
		*budget--
		return true, nil
	})
}

// An edit is a change to the packs, from one view of the list.
type edit struct {
	records.BodyList
	e     *engine.Engine
	batch *pebble.Batch
	head  uint64
	// fetched holds bodies that a peer has sent, whose digests have been checked.
	fetched map[txn.Place]chain.Body
	// failed holds the heights whose files could not be rewritten.
	failed map[uint64]bool
	synced bool
}

// withEdit saves what was done even if some of it failed.
func withEdit(e *engine.Engine, do func(*edit) error) error {
	e.Bodies.Editing.Lock()
	defer e.Bodies.Editing.Unlock()
	_, err := engine.View(e, func(r records.Reader) (_ struct{}, err error) {
		x := &edit{BodyList: r.Bodies(), e: e, batch: e.NewBatch(), failed: map[uint64]bool{}}
		if x.head, err = r.LastNumber(records.SummaryTable, records.NoHeight); err == nil {
			err = do(x)
		}
		if x.batch.Empty() {
			return struct{}{}, errors.Join(err, x.batch.Close())
		}
		return struct{}{}, errors.Join(err, e.Write(x.batch, false))
	})
	return err
}

// Remove takes one step in removing dropped bodies from the files. It gives the place to go on from, or the zero one
// if there were none. A file that cannot be rewritten is passed over, so that it holds up no other erasure.
func Remove(e *engine.Engine, from txn.Place) (next txn.Place, err error) {
	err = withEdit(e, func(x *edit) error {
		dropped, err := x.Places(records.DroppedTable, from, recordsAtOnce)
		if err != nil {
			return err
		}
		var heights []uint64
		for _, p := range dropped {
			heights, next = append(heights, p.Height), p.Next()
		}
		err = x.repackAll(heights)
		for _, p := range dropped {
			if !x.failed[p.Height] {
				_, _ = x.batch.Delete(records.PlaceKey(records.DroppedTable, p), nil), x.batch.Delete(records.PlaceKey(records.MissingTable, p), nil)
			}
		}
		return err
	})
	return next, err
}

// Pack moves the bodies of committed blocks into packs, and looks again at those of some other heights.
func Pack(e *engine.Engine, heights ...uint64) error {
	return withEdit(e, func(x *edit) error { return x.repackAll(append(x.stagedHeights(), heights...)) })
}

// Supply stores those of some fetched bodies that are still listed.
func Supply(e *engine.Engine, fetched map[txn.Place]chain.Body) error {
	return withEdit(e, func(x *edit) error {
		var heights []uint64
		for p := range fetched {
			heights = append(heights, p.Height)
		}
		x.fetched = fetched
		return x.repackAll(heights)
	})
}

// Scrub checks the pack of the first listed body from a height on, and gives the height to go on from, or 0 at the end.
func Scrub(e *engine.Engine, from uint64) (next uint64, err error) {
	err = withEdit(e, func(x *edit) error {
		listed, err := x.Places(records.BodyTable, txn.Place{Height: from}, 1)
		if err == nil && len(listed) > 0 {
			next, err = x.repack(listed[0].Height)
		}
		return err
	})
	return next, err
}

func (x *edit) stagedHeights() (heights []uint64) {
	for _, ref := range x.e.Bodies.Staged() {
		heights = append(heights, ref.Height)
	}
	return heights
}

// repackAll also packs the staged blocks below the heights. Left behind a new pack, each would need a small one of its own.
func (x *edit) repackAll(heights []uint64) (first error) {
	if len(heights) == 0 {
		return nil
	}
	top, done := min(slices.Max(heights), x.head), uint64(0)
	heights = append(heights, x.stagedHeights()...)
	slices.Sort(heights)
	for _, height := range slices.Compact(heights) {
		if height < done || height > top {
			continue
		}
		if until, err := x.repack(height); err != nil {
			x.failed[height], first = true, cmp.Or(first, err)
		} else {
			done = until
		}
	}
	return first
}

// repack makes the files hold exactly what is listed, for a run of heights that includes one. It gives the height after the run.
//
// A pack never holds more than the first packs.Bytes that are listed from its name on, since the list only loses
// bodies there. So a height beyond those can begin a new pack, and no pack is ever split.
func (x *edit) repack(height uint64) (until uint64, err error) {
	store := x.e.Bodies
	first, end := store.Covering(height)
	end = min(end, x.head+1)
	bodies, until, err := x.BodiesFrom(first, end, packs.Bytes)
	if err == nil && height >= until {
		first = height
		bodies, until, err = x.BodiesFrom(first, end, packs.Bytes)
	}
	if err != nil {
		return 0, err
	}
	for i, b := range bodies {
		if got := x.fetched[b.Place]; got.SHA256 == b.SHA256 {
			bodies[i].Data = got.Data
		}
	}
	if err := errors.Join(store.Fill(bodies), x.sync()); err != nil {
		return 0, err
	}
	if err := store.Write(first, bodies); err != nil {
		return 0, diskio.WriteFailed(err)
	}
	for _, ref := range store.Staged() {
		if ref.Height >= first && ref.Height < until {
			err = errors.Join(err, store.Unstage(ref))
		}
	}
	return until, errors.Join(err, x.noteMissing(bodies))
}

// sync comes before any file changes, so that no crash brings back a list with a body that has gone.
func (x *edit) sync() error {
	if x.synced {
		return nil
	}
	err := x.e.Sync()
	x.synced = err == nil
	return err
}

func (x *edit) noteMissing(bodies []records.Body) error {
	if len(bodies) == 0 {
		return nil
	}
	noted, err := x.Places(records.MissingTable, bodies[0].Place, len(bodies))
	for _, b := range bodies {
		switch _, was := slices.BinarySearchFunc(noted, b.Place, txn.Place.Compare); {
		case b.Data == nil && !was:
			records.Set(x.batch, records.PlaceKey(records.MissingTable, b.Place), nil)
		case b.Data != nil && was:
			_ = x.batch.Delete(records.PlaceKey(records.MissingTable, b.Place), nil)
		}
	}
	return err
}

// Inherit gives the database of a snapshot those of its bodies that the replica holds already. They may be the last copies.
func Inherit(e, old *engine.Engine) error {
	for from := uint64(0); from != records.NoHeight; {
		bodies, until, err := e.Live().Bodies().BodiesFrom(from, records.NoHeight, packs.Bytes)
		if err != nil {
			return err
		}
		_ = old.Bodies.Fill(bodies) // What cannot be read comes from a peer, like the rest.
		held := map[txn.Place]chain.Body{}
		for _, b := range bodies {
			if b.Data != nil {
				held[b.Place] = b.Body
			}
		}
		if err := Supply(e, held); err != nil {
			return err
		}
		from = until
	}
	return nil
}
