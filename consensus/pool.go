package consensus

import (
	"cmp"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

const (
	// leastCharge makes a bound in bytes a bound in number too.
	leastCharge = 256
	// maxRecentEntries bounds the memory of what was committed lately.
	maxRecentEntries = 16 << 10
	// workPerCredit is the work that the timers take for a byte. That allows a dozen times what
	// it should need, and is little gain for a leader whose entries only look costly.
	workPerCredit = 64
)

// A pool holds the entries that wait for a commit, in one queue for each source.
// A leader sends them on into blocks, and any other replica to the leader.
type pool struct {
	weigh func(entry []byte) chain.Work

	entries map[chain.Hash]*pooled
	// refused holds entries that no block can, since a peer may name one again and again.
	refused map[chain.Hash]bool
	own     *queue
	// foreign is in order of first use. A slice keeps every choice deterministic.
	foreign []*queue
	// window is how much of its own a replica may have out with the leader.
	window int
	// turn is the fair queues' virtual time, in shares.
	turn int
	// relays counts the entries of others that have been sent on.
	relays int
	// serial counts the entries submitted here.
	serial uint64

	recent []recentBlock
	// heights gives the latest of those blocks that holds each of their entries.
	heights       map[chain.Hash]uint64
	recentEntries int
	// committedOwn is the part of committedBytes that was this replica's own.
	committedBytes, committedOwn int
}

type pooled struct {
	chain.Entry
	work    chain.Work
	queue   *queue
	serial  uint64
	addedAt time.Duration
	settled bool
	// spread is set while it is out with everyone and not the leader, and carried once that has failed.
	spread, carried bool
	// handed is set while a relay has it, whose delays are not the leader's.
	handed bool
	wait
	// laps counts the stopwatch's that have ended since it was sent on. At overdueAt there had been enough for its turn.
	laps      int
	overdueAt time.Duration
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

type recentBlock struct {
	height  uint64
	entries []chain.Hash
}

func newPool(weigh func(entry []byte) chain.Work) *pool {
	return &pool{weigh: weigh, entries: map[chain.Hash]*pooled{}, refused: map[chain.Hash]bool{}, own: &queue{}, heights: map[chain.Hash]uint64{}}
}

func charge(e chain.Entry) int { return max(len(e.Bytes), leastCharge) }

func (e *pooled) share() int { return e.work.Share(charge(e.Entry)) }

func (e *pooled) isSent() bool { return slices.Contains(e.queue.entries[:e.queue.sent], e) }

func (p *pool) empty() bool { return len(p.entries) == 0 }

func (p *pool) submissions() uint64 { return p.serial }

func (p *pool) ownBytes() int { return p.own.bytes }

// bytesCommitted only grows. A block that is small and costly counts for more than its size.
func (p *pool) bytesCommitted() int { return p.committedBytes }

func (p *pool) enterEpoch(voters int) { p.window = limits.Window(voters) }

func (p *pool) unsentBytes() int {
	bytes := p.own.bytes - p.own.sentBytes
	for _, q := range p.foreign {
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

// renew counts an entry as submitted just now, if it waits here already as this replica's own.
func (p *pool) renew(entry chain.Hash) bool {
	held := p.entries[entry]
	if held == nil || held.queue != p.own {
		return false
	}
	p.serial++
	held.serial = p.serial
	return true
}

// addOwn takes the entry over, if it is held for another.
func (p *pool) addOwn(entry chain.Entry, now time.Duration) {
	if held := p.entries[entry.Hash]; held != nil {
		p.remove(held)
		p.compact()
	}
	p.add(p.own, entry, now)
}

// add drops an entry that no block can hold, so that nobody waits for it, or blames a leader for its absence.
func (p *pool) add(q *queue, entry chain.Entry, now time.Duration) {
	if p.refused[entry.Hash] {
		return
	}
	e := &pooled{Entry: entry, work: p.weigh(entry.Bytes), queue: q, addedAt: now}
	if !e.work.Fits() {
		if len(p.refused) == maxRecentEntries {
			clear(p.refused)
		}
		p.refused[entry.Hash] = true
		return
	}
	if q == p.own {
		p.serial++
		e.serial = p.serial
	}
	if q.sent == len(q.entries) {
		// The head start puts a small entry before large ones whose turns have all come at once.
		q.served = max(q.served, p.turn-smallRelay)
	}
	p.entries[entry.Hash], q.entries = e, append(q.entries, e)
	q.bytes += charge(entry)
}

// next is the unsent entry of the queue that is furthest behind its share, so a
// flood from one source cannot hold up another's.
func (p *pool) next(withOwn bool) *pooled {
	var best *pooled
	consider := func(q *queue) {
		if q.sent < len(q.entries) {
			if e := q.entries[q.sent]; best == nil || q.served+e.share() < best.queue.served+best.share() {
				best = e
			}
		}
	}
	if withOwn {
		consider(p.own)
	}
	for _, q := range p.foreign {
		consider(q)
	}
	return best
}

// nextToRelay is by turns the fairest and the newest small one that is ready. Where more is shown than may
// be relayed, the oldest are about to commit anyway, and timing only those would say nothing of the leader.
func (p *pool) nextToRelay(ready func(*pooled) bool) *pooled {
	var newest *pooled
	for _, q := range p.foreign {
		if p.relays%2 == 1 && q.sent < len(q.entries) {
			if e := q.entries[q.sent]; e.share() <= smallRelay/4 && (newest == nil || e.addedAt > newest.addedAt) && ready(e) {
				newest = e
			}
		}
	}
	if newest == nil {
		return p.next(false)
	}
	return newest
}

// outstanding gives the entries that have been sent on.
func (p *pool) outstanding(yield func(*pooled) bool) {
	for _, q := range append([]*queue{p.own}, p.foreign...) {
		for _, e := range q.entries[:q.sent] {
			if !yield(e) {
				return
			}
		}
	}
}

// sentIn gives those of the blocks' entries that were sent on from here, and by no relay. The
// oldest come first, or a leader would be judged by whichever it chose to put first.
func (p *pool) sentIn(blocks []*chain.Block) (sent []*pooled) {
	for _, b := range blocks {
		for _, entry := range b.Entries {
			if e := p.entries[entry.Hash]; e != nil && e.sentAt > 0 && !e.handed && e.isSent() {
				sent = append(sent, e)
			}
		}
	}
	slices.SortStableFunc(sent, func(a, b *pooled) int { return cmp.Compare(a.first.at, b.first.at) })
	return sent
}

// markSent takes the first unsent entry of its queue.
func (p *pool) markSent(e *pooled) {
	q := e.queue
	if e.laps = 0; q != p.own {
		p.relays++
	}
	q.sent, q.sentBytes, q.served = q.sent+1, q.sentBytes+charge(e.Entry), q.served+e.share()
	// Time passes for all that wait, or head starts alone could keep it still.
	p.turn = max(p.turn+e.share()/(len(p.foreign)+1), q.served)
}

// take gives the entries of a block of about size bytes, less those that are on their way already.
// It overshoots rather than stop short of the size at which a block is striped.
func (p *pool) take(size int, onItsWay func(chain.Hash) bool) (entries []chain.Entry) {
	var work chain.Work
	for bytes := 0; bytes < size && len(entries) < chain.MaxBlockEntries; {
		e := p.next(true)
		if e == nil || !work.Plus(e.work).Fits() || bytes+len(e.Bytes) > chain.MaxBlockBytes || bytes >= minBlockBytes && bytes+len(e.Bytes)/2 > size {
			break
		}
		if p.markSent(e); !onItsWay(e.Hash) {
			entries, bytes, work = append(entries, e.Entry), bytes+len(e.Bytes), work.Plus(e.work)
		}
	}
	return entries
}

// settle drops the entries of committed blocks. One that was submitted here after
// the commit began goes round again, since its client may have missed the outcome.
// It reports whether the oldest work is done.
func (p *pool) settle(blocks []*chain.Block, submitted uint64) (oldestDone bool) {
	for _, b := range blocks {
		p.remember(b)
		p.committedBytes += max(b.Size, workOf(b, p.weigh).Own/workPerCredit)
	}
	return p.dropCommitted(blocks, submitted)
}

func (p *pool) dropCommitted(blocks []*chain.Block, submitted uint64) (oldestDone bool) {
	var again []*pooled
	for _, b := range blocks {
		for _, entry := range b.Entries {
			if e := p.entries[entry.Hash]; e != nil {
				if e.queue == p.own {
					p.committedOwn += e.share()
				}
				if p.remove(e); e.serial > submitted {
					again = append(again, e)
				}
			}
		}
	}
	oldestDone = len(p.own.entries) == 0 || p.own.entries[0].settled
	p.compact()
	for _, e := range again {
		p.add(p.own, e.Entry, e.addedAt)
	}
	return oldestDone
}

func (p *pool) remove(e *pooled) {
	e.settled = true
	delete(p.entries, e.Hash)
}

// compact closes the gaps that remove leaves.
func (p *pool) compact() {
	p.own.compact()
	p.foreign = slices.DeleteFunc(p.foreign, func(q *queue) bool {
		q.compact()
		return len(q.entries) == 0
	})
}

func (q *queue) compact() {
	sent, i := q.sent, 0
	q.entries = slices.DeleteFunc(q.entries, func(e *pooled) bool {
		if i++; e.settled {
			q.bytes -= charge(e.Entry)
			if i <= sent {
				q.sent, q.sentBytes = q.sent-1, q.sentBytes-charge(e.Entry)
			}
		}
		return e.settled
	})
}

func (p *pool) remember(b *chain.Block) {
	hashes := make([]chain.Hash, len(b.Entries))
	for i, entry := range b.Entries {
		hashes[i], p.heights[entry.Hash] = entry.Hash, b.Height
	}
	p.recent, p.recentEntries = append(p.recent, recentBlock{b.Height, hashes}), p.recentEntries+len(hashes)
	for p.recentEntries > maxRecentEntries || len(p.recent) > maxTreeBlocks {
		oldest := p.recent[0]
		for _, entry := range oldest.entries {
			if p.heights[entry] == oldest.height {
				delete(p.heights, entry)
			}
		}
		p.recentEntries -= len(oldest.entries)
		p.recent[0], p.recent = recentBlock{}, p.recent[1:]
	}
}

// committedAbove reports whether the entry is known to be in a block above the height.
func (p *pool) committedAbove(height uint64, entry chain.Hash) bool { return p.heights[entry] > height }

// restart makes everything unsent for a new view. Only its leader keeps others'
// entries: their sources forward them again.
func (p *pool) restart(leading bool) {
	if !leading {
		for _, q := range p.foreign {
			for _, e := range q.entries {
				p.remove(e)
			}
		}
		p.foreign = nil
	}
	p.own.sent, p.own.sentBytes = 0, 0
	for _, q := range p.foreign {
		q.sent, q.sentBytes = 0, 0
	}
}
