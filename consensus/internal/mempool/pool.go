package mempool

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay"
)

const (
	// leastCharge makes a bound in bytes a bound in number too.
	leastCharge = 256
	// maxRecentEntries bounds the memory of what was committed or refused lately: four of the largest blocks.
	maxRecentEntries = 4 * chain.MaxBlockEntries
	// headStart lets a source that had nothing waiting put a small entry before large ones whose turns have all come at once.
	headStart = 4 << 10
)

// A pool holds entries in one queue for each source, and takes from them in turn.
// A leader sends them on into blocks, and any other replica sends its own to the leader.
type pool struct {
	weigh func(chain.Entry) chain.Work
	// entries holds each source's copy. With one copy only, whoever sent it first could bury it behind a flood.
	entries map[chain.Hash][]*pooled
	// refused holds entries that no block can, since a peer may name one again and again.
	refused map[chain.Hash]bool
	own     *queue
	// foreign is in order of first use. A slice keeps every choice deterministic.
	foreign []*queue
	// turn is the fair queues' virtual time, in shares.
	turn int
	// serial counts the entries submitted here.
	serial uint64
}

type pooled struct {
	chain.Entry
	work    chain.Work
	queue   *queue
	serial  uint64
	addedAt time.Duration
	removed bool
	// spread is set while it is out with everyone and not the leader, and carried once that has failed.
	spread, carried bool
	// namedAt is the height of a block that has shown that the leader holds it, or 0.
	namedAt uint64
	reminder
}

// A queue's first sent entries have been sent on.
type queue struct {
	source           chain.ID
	entries          []*pooled
	sent             int
	bytes, sentBytes int
	// served is the virtual time up to which the queue has had its share.
	served int
}

func newPool(weigh func(chain.Entry) chain.Work) *pool {
	return &pool{weigh: weigh, entries: map[chain.Hash][]*pooled{}, refused: map[chain.Hash]bool{}, own: &queue{}}
}

func charge(e chain.Entry) int { return max(e.Size(), leastCharge) }

func (e *pooled) share() int { return e.work.Share(charge(e.Entry)) }

// first is the next entry to send, or nil.
func (q *queue) first() *pooled {
	if q.sent == len(q.entries) {
		return nil
	}
	return q.entries[q.sent]
}

// queues gives this replica's own, and then the others'.
func (p *pool) queues(yield func(*queue) bool) {
	if yield(p.own) {
		slices.Values(p.foreign)(yield)
	}
}

func (p *pool) unsentBytes() (bytes int) {
	for q := range p.queues {
		bytes += q.bytes - q.sentBytes
	}
	return bytes
}

func (p *pool) queueOf(source chain.ID) *queue {
	i := slices.IndexFunc(p.foreign, func(q *queue) bool { return q.source == source })
	if i < 0 {
		i, p.foreign = len(p.foreign), append(p.foreign, &queue{source: source})
	}
	return p.foreign[i]
}

// find gives a queue's copy of an entry, or nil.
func (p *pool) find(q *queue, entry chain.Hash) *pooled {
	for _, e := range p.entries[entry] {
		if e.queue == q {
			return e
		}
	}
	return nil
}

// renew counts an entry of this replica's own as submitted just now.
func (p *pool) renew(e *pooled) {
	p.serial++
	e.serial = p.serial
}

// add refuses an entry that no block can hold, so that nobody waits for it, or blames a leader for its absence.
func (p *pool) add(q *queue, entry chain.Entry, now time.Duration) bool {
	if p.refused[entry.Hash] {
		return false
	}
	e := &pooled{Entry: entry, work: p.weigh(entry), queue: q, addedAt: now}
	if !e.work.Fits() {
		if len(p.refused) == maxRecentEntries {
			clear(p.refused)
		}
		p.refused[entry.Hash] = true
		return false
	}
	if q == p.own {
		p.renew(e)
	}
	if q.first() == nil {
		q.served = max(q.served, p.turn-headStart)
	}
	p.entries[entry.Hash], q.entries, q.bytes = append(p.entries[entry.Hash], e), append(q.entries, e), q.bytes+charge(entry)
	return true
}

// next is the unsent entry of the queue that is furthest behind its share, so a
// flood from one source cannot hold up another's.
func (p *pool) next() (best *pooled) {
	for q := range p.queues {
		if e := q.first(); e != nil && (best == nil || q.served+e.share() < best.queue.served+best.share()) {
			best = e
		}
	}
	return best
}

// markSent takes the first unsent entry of its queue.
func (p *pool) markSent(e *pooled) {
	q := e.queue
	q.sent, q.sentBytes, q.served = q.sent+1, q.sentBytes+charge(e.Entry), q.served+e.share()
	// Time passes for all that wait, or head starts alone could keep it still.
	p.turn = max(p.turn+e.share()/(len(p.foreign)+1), q.served)
}

// take overshoots the size rather than stop short of that at which a block is striped.
func (p *pool) take(size int, onItsWay func(chain.Hash) bool) (entries []chain.Entry) {
	work, taken := chain.Work{}, map[chain.Hash]bool{}
	for bytes := 0; bytes < size && len(entries) < chain.MaxBlockEntries; {
		e := p.next()
		if e == nil || !work.Plus(e.work).Fits() || bytes+e.Size() > chain.MaxBlockBytes || bytes >= overlay.MinStripedBytes && bytes+e.Size()/2 > size {
			break
		}
		p.markSent(e)
		if !onItsWay(e.Hash) && !taken[e.Hash] {
			entries, bytes, work, taken[e.Hash] = append(entries, e.Entry), bytes+e.Size(), work.Plus(e.work), true
		}
	}
	return entries
}

// settle drops the entries of committed blocks, and gives when its own were added. One that was submitted
// here after the commit began goes round again, since its client may have missed the outcome.
func (p *pool) settle(blocks []*chain.Block, submissions uint64) (addedAt []time.Duration) {
	var again []*pooled
	for _, b := range blocks {
		for _, entry := range b.Entries {
			for _, e := range p.entries[entry.Hash] {
				if e.removed = true; e.serial > submissions {
					again = append(again, e)
				} else if e.queue == p.own {
					addedAt = append(addedAt, e.addedAt)
				}
			}
			delete(p.entries, entry.Hash)
		}
	}
	for q := range p.queues {
		q.compact()
	}
	p.foreign = slices.DeleteFunc(p.foreign, func(q *queue) bool { return len(q.entries) == 0 })
	for _, e := range again {
		p.add(p.own, e.Entry, e.addedAt)
	}
	return addedAt
}

// compact drops the entries that are marked as removed.
func (q *queue) compact() {
	for i, e := range slices.Backward(q.entries) {
		if e.removed {
			q.bytes -= charge(e.Entry)
			if i < q.sent {
				q.sent, q.sentBytes = q.sent-1, q.sentBytes-charge(e.Entry)
			}
		}
	}
	q.entries = slices.DeleteFunc(q.entries, func(e *pooled) bool { return e.removed })
}

// dropForeign drops the queues of others that are unwanted. Their sources send them again.
func (p *pool) dropForeign(unwanted func(*queue) bool) {
	p.foreign = slices.DeleteFunc(p.foreign, func(q *queue) bool {
		drop := unwanted(q)
		for i := 0; drop && i < len(q.entries); i++ {
			entry := q.entries[i].Hash
			if p.entries[entry] = slices.DeleteFunc(p.entries[entry], func(e *pooled) bool { return e.queue == q }); len(p.entries[entry]) == 0 {
				delete(p.entries, entry)
			}
		}
		return drop
	})
}

// restart makes everything unsent.
func (p *pool) restart(keepForeign bool) {
	p.dropForeign(func(*queue) bool { return !keepForeign })
	for q := range p.queues {
		q.sent, q.sentBytes = 0, 0
	}
}

// recentEntries knows where the entries of the latest blocks committed, so that a copy which comes late is not ordered again.
type recentEntries struct {
	// order is oldest first, and heights gives the latest height of each.
	order   []recentEntry
	heights map[chain.Hash]uint64
}

type recentEntry struct {
	hash   chain.Hash
	height uint64
}

func (r *recentEntries) add(blocks []*chain.Block) {
	for _, b := range blocks {
		for _, entry := range b.Entries {
			r.order, r.heights[entry.Hash] = append(r.order, recentEntry{entry.Hash, b.Height}), b.Height
		}
	}
	for ; len(r.order) > maxRecentEntries; r.order = r.order[1:] {
		if oldest := r.order[0]; r.heights[oldest.hash] == oldest.height {
			delete(r.heights, oldest.hash)
		}
	}
}

// above reports whether the entry is known to be in a block above the height.
func (r *recentEntries) above(height uint64, entry chain.Hash) bool { return r.heights[entry] > height }
