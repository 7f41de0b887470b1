package consensus

import (
	"errors"
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

// ErrOverloaded means that too much is waiting here already. Nothing was accepted.
var ErrOverloaded = errors.New("too many transactions are pending")

// A forwarder takes entries into the pool, sends them to the leader, and times how long each stays out.
type forwarder struct {
	*seat
	pool      *pool
	blocks    *blockTree
	decisions *decisions
	timing    *timing
	contact   *contact
	auditor   interface{ witnesses(bytes int) int }
	spreader  interface {
		spread(entry chain.Entry, uncommitted int) bool
	}
	supply interface {
		offer(source chain.ID, entry chain.Entry)
		widelyHeld(entry chain.Hash) bool
	}

	relayedSmall, relayedLarge, shown, handedOver budget
	// carried is what a leader has spent on each source's burdens.
	carried map[chain.ID]*budget
}

// smallRelay divides the entries that are passed on for others, so that a large one's debt holds up no small one.
const smallRelay = 4 << 10

// mayRelay has a budget, or a flood would take every correct replica's share of the blocks as well as its
// sender's. All replicas together so relay an eighth of what commits, and what the leader can carry on a quarter of its link.
func (f *forwarder) mayRelay(e *pooled) bool {
	voters, b := len(f.epoch.Voters), &f.relayedLarge
	a := allowance{perTimeout: max(f.timing.linkBytes/(8*voters*voters), 256), perCommitted: 1 / float64(16*voters)}
	if e.share() <= smallRelay {
		b, a.burst = &f.relayedSmall, smallRelay
	}
	if !b.open(a, f.process, f.pool.committedBytes) {
		return false
	}
	b.spend(e.share())
	return true
}

// hasTurn spaces out a large network's copies of an entry, or the first that each budget allows would reach
// the leader together and crowd out the votes. They so take half of its link, and most entries commit first.
func (f *forwarder) hasTurn(e *pooled) bool {
	voters := len(f.epoch.Voters)
	ahead := (f.epoch.self + voters - f.view.root - 1) % voters
	return !f.epoch.large() || f.now()-e.addedAt >= 2*time.Duration(ahead)*f.timing.carry(len(e.Bytes))
}

// offerForwarded gives the leader what others have forwarded. Across distance a correct gateway
// forwards little, since carrying costs the leader a copy for each voter, so no source gets much more.
func (f *forwarder) offerForwarded() {
	for _, q := range f.pool.foreign {
		for q.sent < len(q.entries) && f.mayCarry(q, q.entries[q.sent]) {
			e := q.entries[q.sent]
			if f.pool.markSent(e); f.isBurden(e) {
				f.carried[q.source].spend(len(e.Bytes))
			}
			f.forwardEntry(e)
		}
	}
}

// isBurden reports whether a correct gateway would forward the entry only after failing to spread it.
func (f *forwarder) isBurden(e *pooled) bool {
	return f.timing.direct() && len(e.Bytes) > lightBytes(len(f.epoch.Voters)) && !f.supply.widelyHeld(e.Hash)
}

func (f *forwarder) carryAllowance() allowance {
	voters := len(f.epoch.Voters)
	return allowance{burst: f.timing.linkBytes / 2, perTimeout: f.timing.linkBytes / (4 * voters), perCommitted: 1 / float64(8*voters)}
}

// mayCarry allows each source more than mayRelay does, so what a correct replica relays and times is not held up.
func (f *forwarder) mayCarry(q *queue, e *pooled) bool {
	voters, a := len(f.epoch.Voters), f.carryAllowance()
	if f.carried[q.source] == nil {
		f.carried[q.source] = new(budget)
	}
	return !f.timing.direct() || q.sentBytes < 2*lightBytes(voters) && (!f.isBurden(e) || f.carried[q.source].open(a, f.process, f.pool.committedBytes))
}

// promote takes a copy of an entry that waits in another's queue. Its sender times it, so
// a faulty source could otherwise make a correct leader late by burying it under a flood.
func (f *forwarder) promote(e *pooled, from chain.ID) {
	p, left := f.pool, e.queue
	q := p.queueOf(from)
	if left == p.own || left == q || q.sent < len(q.entries) || !f.mayCarry(q, e) || e.isSent() {
		return
	}
	// One that is next in its queue would only lose its turn, again and again.
	if left.entries[left.sent] != e || !f.mayCarry(left, e) {
		p.remove(e)
		left.compact()
		p.add(q, e.Entry, f.now())
	}
}

// submit reports whether the entry is new here.
func (f *forwarder) submit(entry chain.Entry) (added bool, _ error) {
	if size := len(entry.Bytes); size == 0 || size > chain.MaxEntryBytes {
		return false, fmt.Errorf("an entry of %d bytes is not within the limit of %d", size, chain.MaxEntryBytes)
	}
	p, now := f.pool, f.now()
	if p.renew(entry.Hash) {
		return false, nil
	}
	// A standing queue adds delay and no throughput, so it is refused long before it is full.
	standing := p.own.sent < len(p.own.entries) && p.own.bytes >= p.window && now-p.own.entries[p.own.sent].addedAt > f.config.Timeout
	if standing || p.own.bytes > 0 && p.own.bytes+charge(entry) > f.config.MaxPendingBytes {
		return false, ErrOverloaded
	}
	if p.addOwn(entry, now); p.entries[entry.Hash] == nil {
		return false, errors.New("the entry is more work than a block may hold")
	}
	return true, nil
}

// onForward takes an entry on: to propose it at the leader, and elsewhere to pass it there.
func (f *forwarder) onForward(from chain.ID, m *message.Forward) {
	p := f.pool
	if held := p.entries[m.Entry.Hash]; held != nil && f.isRoot() {
		f.promote(held, from)
		return
	} else if held != nil || f.epoch.self < 0 || p.committedAbove(m.Height, m.Entry.Hash) {
		return
	}
	// A correct sender has two windows at most, and may overshoot each by an entry.
	room, surplus := 2*(p.window+chain.MaxEntryBytes), 0
	for _, q := range p.foreign {
		surplus += max(q.bytes-p.window, 0)
	}
	crowded := surplus > limits.Surplus(len(f.epoch.Voters), f.isRoot())
	if crowded {
		room = p.window
	}
	if q := p.queueOf(from); q.bytes+charge(m.Entry) <= room {
		p.add(q, m.Entry, f.now())
	} else if !crowded {
		f.suspect(from, report.Flooding, "it forwards more than its window allows")
	}
}

// A departure is a time, with the counts of the pool and of the process then.
type departure struct {
	at, worked                   time.Duration
	committedBytes, committedOwn int
}

func (p *pool) departure(process *process) departure {
	return departure{process.now(), process.worked, p.committedBytes, p.committedOwn}
}

// forward sends on as much as the windows allow. An entry's timer starts only
// here, so nobody can make a correct leader late with what it never got.
func (f *forwarder) forward() {
	p := f.pool
	if p.empty() || f.isRoot() && !f.epoch.spreads() {
		return // Such a leader takes its blocks straight from the pool.
	}
	for own := p.own; own.sent < len(own.entries) && own.sentBytes < p.window; {
		e := own.entries[own.sent]
		if f.awaitsView(own.sentBytes + len(e.Bytes)) {
			return
		}
		p.markSent(e)
		if e.spread = !e.carried && f.spreader.spread(e.Entry, own.sentBytes); e.spread {
			f.startWait(e)
		} else {
			f.forwardEntry(e)
			f.showWitnesses(e)
		}
	}
	if f.isRoot() {
		f.offerForwarded()
		return
	}
	relayed := 0
	for _, q := range p.foreign {
		relayed += q.sentBytes
	}
	// Others' entries get a small window, or a flood of them would queue at the leader ahead of its own.
	for e := p.nextToRelay(f.hasTurn); e != nil && relayed < p.window/16 && f.hasTurn(e) && f.mayRelay(e); e = p.nextToRelay(f.hasTurn) {
		relayed += charge(e.Entry)
		p.markSent(e)
		f.forwardEntry(e)
	}
}

// awaitsView holds a backlog until a new view has committed. Hundreds at once would fill the leader's link, the new-views
// would be lost there, and it would be left for silent. The wait has an end, since the others may be in an earlier view.
func (f *forwarder) awaitsView(bytes int) bool {
	return f.epoch.large() && f.view.number > max(1, f.decisions.rank().View) &&
		bytes > f.timing.linkBytes/(4*len(f.epoch.Voters)) && f.now()-f.contact.enteredAt < f.timing.silence()+f.timing.trip()
}

// showWitnesses has the next voters pass a small entry to the leader too, and time it.
func (f *forwarder) showWitnesses(e *pooled) {
	count, voters := f.auditor.witnesses(len(e.Bytes)), len(f.epoch.Voters)
	if count == 0 || len(e.Bytes) > smallRelay {
		return
	}
	frame := f.forwardOf(e).Frame()
	for i := range min(count, voters) {
		if position := (f.epoch.self + 1 + i) % voters; position != f.epoch.self && position != f.view.root {
			f.host.Send(f.epoch.id(position), lanes.Forward, frame)
		}
	}
}

// seen takes the entries of a round.
func (f *forwarder) seen(entries []chain.Entry) {
	for _, entry := range entries {
		if e := f.pool.entries[entry.Hash]; e != nil {
			e.named = true
		}
	}
}

func (f *forwarder) forwardEntry(e *pooled) {
	switch f.startWait(e); {
	case !f.isRoot():
		f.host.Send(f.view.leader, lanes.Forward, f.forwardOf(e).Frame())
	case e.queue == f.pool.own:
		f.supply.offer(f.epoch.own, e.Entry)
	default:
		f.supply.offer(e.queue.source, e.Entry)
	}
}

// leaderReconnected sends again what the old connection may have lost. The timers
// run on, or a leader could keep an entry out for good by reconnecting.
func (f *forwarder) leaderReconnected() {
	for e := range f.pool.outstanding {
		if !e.spread {
			f.host.Send(f.view.leader, lanes.Forward, f.forwardOf(e).Frame())
		}
	}
}

func (f *forwarder) forwardOf(e *pooled) *message.Forward {
	return &message.Forward{Height: f.blocks.root.Height, Entry: e.Entry}
}

func (f *forwarder) showOwnEntries() {
	room := f.pool.window
	for _, e := range f.pool.own.entries {
		if f.broadcast(lanes.Forward, f.forwardOf(e)); room <= charge(e.Entry) {
			return
		}
		room -= charge(e.Entry)
	}
}
