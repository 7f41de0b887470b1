package prune

import (
	"bytes"
	"context"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/dustin/go-humanize"

	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// Pruning takes room before it gives any: it copies live values out of the blocks that it drops, and those blocks stay on
// the disk until a compaction. This file bounds that room, and decides when the disk has enough of it.
const (
	// Dropped blocks and values are compacted away once there are reclaimBytes of them, or reclaimIdleBytes
	// when no blocks are coming. Pebble would wait for more writes.
	reclaimBytes, reclaimIdleBytes = 64 << 20, 1 << 20
	// stepRoom covers a step's copies, a new file of the log, a flush, and the rewriting of a table of blocks that is partly dropped.
	stepRoom = 64 << 20
	// mergeRoom covers a compaction of the items: sixteen flushes, and the level below them.
	mergeRoom = 384 << 20
	// worthwhileBytes is a gain that justifies any amount of copying.
	worthwhileBytes = 32 << 20
	// crowdedSublevels in level 0 show that compactions are failing. Pebble stops all writes at 64.
	crowdedSublevels = 48
)

// tableBytes is the room that the records from the start of a table up to a key take on the disk, deleted or not.
func tableBytes(e *engine.Engine, table byte, end []byte) (int64, error) {
	size, err := e.EstimateDiskUsage([]byte{table}, end)
	return int64(size), err
}

func itemBytes(e *engine.Engine) (int64, error) {
	return tableBytes(e, records.ItemTable, []byte{records.ItemTable + 1})
}

func prunedBlocksEnd(e *engine.Engine) []byte {
	return records.NumberKey(records.BlockTable, e.Floor.Load()+1)
}

// reclaimBlocks gives the room of dropped blocks back to the file system, if there are so many bytes of them. It gives the bytes that remain.
func reclaimBlocks(ctx context.Context, e *engine.Engine, least int64) (left int64, err error) {
	end := prunedBlocksEnd(e)
	if left, err = tableBytes(e, records.BlockTable, end); err != nil || left < least {
		return left, err
	}
	if err := e.CompactRange(ctx, []byte{records.BlockTable}, end); err != nil {
		return 0, err
	}
	return tableBytes(e, records.BlockTable, end)
}

// A garbage is the bytes of the values that the tombstones in a range delete.
type garbage struct {
	from, to []byte
	bytes    int64
}

// findGarbage gives that of all the items, and then that of each table of them, if it comes to so many bytes. Pebble works it out from the sizes
// in the tombstones, so no restart forgets it. They are in a table within seconds, since the range that each step deletes brings on a flush.
func findGarbage(e *engine.Engine, least int64) ([]garbage, error) {
	levels, err := e.SSTables(pebble.WithKeyRangeFilter([]byte{records.ItemTable}, []byte{records.ItemTable + 1}))
	found, reads := []garbage{{}}, e.Metrics().Snapshots
	for _, table := range slices.Concat(levels...) {
		g := garbage{table.Smallest.UserKey, append(bytes.Clone(table.Largest.UserKey), 0), int64(table.TableStats.PointDeletionsBytesEstimate)}
		// A compaction would keep what an older view can read.
		if g.bytes == 0 || reads.Count > 0 && reads.EarliestSeqNum <= table.LargestSeqNum {
			continue
		}
		all := &found[0]
		if all.bytes == 0 || bytes.Compare(g.from, all.from) < 0 {
			all.from = g.from
		}
		if bytes.Compare(g.to, all.to) > 0 {
			all.to = g.to
		}
		all.bytes += g.bytes
		found = append(found, g)
	}
	return slices.DeleteFunc(found, func(g garbage) bool { return g.bytes < least }), err
}

// reclaimValues gives back the room of the values that pruning has copied and since deleted. That rewrites the items
// among which they lie, so it waits until they are a good part of those, and the rest fit on the disk.
func reclaimValues(ctx context.Context, e *engine.Engine, least int64) error {
	found, err := findGarbage(e, least)
	if err != nil {
		return err
	}
	for _, g := range found {
		size, err := e.EstimateDiskUsage(g.from, g.to)
		if err != nil {
			return err
		}
		if g.bytes >= int64(size)/4 && int64(size)-g.bytes <= e.Folder.FreeBytes()-engine.LastRoom(e.Options) {
			return e.CompactRange(ctx, g.from, g.to)
		}
	}
	return nil
}

// isAmple reports whether a step, and the compactions that it causes, would leave the spare room alone.
func isAmple(e *engine.Engine) (bool, error) {
	items, err := itemBytes(e)
	return e.Folder.FreeBytes()-e.Options.SpareDiskBytes >= stepRoom+min(items, mergeRoom), err
}

// makeRoom reclaims what is due, and reports whether pruning may take a step towards a target.
//
// On a disk that is nearly full it must borrow from the spare room. It does so one step at a time, and only if it will give back more.
func (p *Pruner) makeRoom(ctx context.Context, e *engine.Engine, target uint64) (bool, error) {
	ample, err := isAmple(e)
	if err != nil {
		return false, err
	}
	least := int64(reclaimBytes)
	if !ample {
		least = reclaimIdleBytes
	}
	// A read may hold dropped blocks for a while, and no more are dropped meanwhile.
	if left, err := reclaimBlocks(ctx, e, least); err != nil || left >= reclaimBytes || ample {
		return err == nil && left < reclaimBytes, err
	}
	if err := reclaimValues(ctx, e, least); err != nil {
		return false, err
	}
	pays, err := p.lookAhead(ctx, e, target)
	switch {
	case err != nil:
		return false, err
	case !pays:
		p.logWaiting(e, "nearly all that it would drop is still in use, so it would free nothing")
	case e.Folder.FreeBytes()-engine.LastRoom(e.Options) < engine.LogFileBytes+2*stepBytes || e.Metrics().Levels[0].Sublevels >= crowdedSublevels:
		p.logWaiting(e, "it has no room to work in")
	default:
		return true, nil
	}
	return false, nil
}

func (p *Pruner) logWaiting(e *engine.Engine, reason string) {
	p.waiting.Do(func() {
		e.Options.Logger.Warn("pruning waits for more free disk space", "reason", reason, "free", humanize.IBytes(uint64(e.Folder.FreeBytes())))
	})
}

// A forecast is what pruning from a floor up to a height would do to the disk.
type forecast struct {
	floor, height uint64
	// dropped counts the blocks, and kept is the values that it would copy, less those that it would delete.
	dropped, kept int64
}

func (f *forecast) pays() bool {
	return f.dropped > 0 && f.dropped-f.kept >= min(f.kept, worthwhileBytes)
}

// lookAhead reports whether pruning would free room on its way to a target. It reads no block twice while the floor stands still.
func (p *Pruner) lookAhead(ctx context.Context, e *engine.Engine, target uint64) (bool, error) {
	f, floor := &p.forecast, e.Floor.Load()
	if f.floor != floor && (!f.pays() || floor >= f.height) {
		*f = forecast{floor: floor, height: floor}
	}
	for !f.pays() && f.height < target && ctx.Err() == nil {
		s, err := p.planStep(e, f.height, target)
		if err != nil {
			return false, err
		}
		_ = s.batch.Close()
		f.height, f.dropped, f.kept = s.floor, f.dropped+s.dropped, f.kept+s.copied-s.deleted
	}
	return f.pays(), ctx.Err()
}
