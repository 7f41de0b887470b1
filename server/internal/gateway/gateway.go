// Package gateway gathers the transactions that clients send to one replica into
// entries, hands those to consensus, and wakes the clients when they commit.
// What the network cannot take yet waits here, where clients take turns.
package gateway

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/server/internal/fair"
)

const (
	// smallFlights is how many entries may await a commit before small ones wait to grow.
	// So an idle gateway adds no delay, and a busy one batches.
	smallFlights = 4
	// worthSending is the size at which an entry's own costs no longer matter.
	worthSending = 16 << 10
	// fullEntry keeps entries small enough for the leader to size blocks finely, and for a
	// gateway to send one to everyone in a fraction of a second.
	fullEntry = 32 << 10
	// fullWork does the same for entries that are costly to execute.
	fullWork = chain.MaxBlockWork / 16

	defaultMaxPendingBytes = 16 << 20
)

// The reasons for which Submit takes nothing.
var (
	ErrFull   = errors.New("too many transactions are pending")
	ErrClosed = errors.New("the replica is stopping")
)

// Config is what a Gateway works with.
type Config struct {
	Chain chain.Hash
	// Build packs and signs an entry.
	Build func(...*envelope.Submission) chain.Entry
	// Signer gives the key that Build now signs with.
	Signer func() chain.Identity
	// Submit hands an entry to consensus. After consensus.ErrOverloaded it is
	// offered again at the next commit.
	Submit func(chain.Entry) error
	// MaxPendingBytes is where Submit starts to refuse the clients that hold the most.
	MaxPendingBytes int
}

// A Gateway is safe for concurrent use.
type Gateway struct {
	config  Config
	wake    chan struct{}
	stopped chan struct{}

	mu     sync.Mutex
	lanes  lanes
	room   room
	window window
	crowd  crowd
	// alarm ends the wait for the crowd.
	alarm   *time.Timer
	sent    map[chain.Hash][]*flight
	pending map[chain.Hash]Ticket
	// rejected holds the outcomes that the ledger keeps no trace of.
	rejected rejections
	// count covers the transactions of every parcel, queued or sent.
	count int
	// overtaking counts the flights that left while the window was full.
	overtaking int
	closed     bool
}

// A flight is an entry that is out with consensus.
type flight struct {
	// signer is the key that signed its entry.
	signer chain.Identity
	departure
	parcels   []*parcel
	calls     int
	overtakes bool
}

// New starts a Gateway, which Close stops.
func New(config Config) *Gateway {
	if config.MaxPendingBytes <= 0 {
		config.MaxPendingBytes = defaultMaxPendingBytes
	}
	g := &Gateway{
		config: config, wake: make(chan struct{}, 1), stopped: make(chan struct{}),
		lanes: lanes{byClient: map[fair.Client]*lane{}}, room: room{size: config.MaxPendingBytes, most: config.MaxPendingBytes}, window: window{bytes: firstWindow},
		sent: map[chain.Hash][]*flight{}, pending: map[chain.Hash]Ticket{},
	}
	g.alarm = time.AfterFunc(longestLinger, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.nudge()
	})
	g.alarm.Stop()
	go g.run()
	return g
}

// Submit takes all of the submissions or none, and gives a Ticket for each. One
// that is pending already is not sent again, and one whose nonce is pending with other content is rejected.
func (g *Gateway) Submit(client fair.Client, submissions []*envelope.Submission) ([]Ticket, error) {
	tickets := make([]Ticket, len(submissions))
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return nil, ErrClosed
	}
	amount := 0
	for _, s := range submissions {
		if !g.pending[s.ID].stands(s) {
			amount += s.Size() + bookkeeping
		}
	}
	admitted, borrows := g.admits(client, amount)
	if amount > 0 && !admitted {
		return nil, ErrFull
	} else if amount > 0 {
		g.window.hear(client)
	}
	var last *parcel
	for i, s := range submissions {
		switch tickets[i] = g.pending[s.ID]; {
		case tickets[i].parcel == nil:
			l := g.lanes.of(client)
			g.room.take(l, s.Size()+bookkeeping, borrows)
			if tickets[i] = g.lanes.push(l, s); tickets[i].index == 0 {
				tickets[i].parcel.freedBefore = g.room.freed
			}
			g.pending[s.ID], g.count, last = tickets[i], g.count+1, tickets[i].parcel
			l.count++
		case !tickets[i].stands(s):
			tickets[i] = nonceTaken
		}
	}
	if last != nil {
		last.calls++
		g.crowd.arrive()
	}
	if !g.lingers() {
		g.nudge()
	}
	return tickets, nil
}

func (g *Gateway) admits(client fair.Client, amount int) (admitted, borrows bool) {
	if l := g.lanes.byClient[client]; l != nil {
		return g.room.admits(l, len(g.lanes.byClient), amount)
	}
	return g.room.admits(&lane{}, len(g.lanes.byClient)+1, amount)
}

// Full reports whether Submit would now refuse a client about so many bytes, so that a caller need not parse in vain.
func (g *Gateway) Full(client fair.Client, bytes int) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	admitted, _ := g.admits(client, bytes+bookkeeping)
	return !admitted
}

// Load is what a Gateway holds.
type Load struct{ Clients, QueuedBytes, WindowBytes int }

// Load is for metrics.
func (g *Gateway) Load() Load {
	g.mu.Lock()
	defer g.mu.Unlock()
	return Load{len(g.lanes.byClient), g.lanes.queuedBytes, g.window.limit()}
}

// An Unordered is a transaction that this gateway took, and that has no receipt through it.
type Unordered struct {
	Account string
	// Rejected is why its block turned it away, or nil while it is pending.
	Rejected *effects.Rejection
}

// Unordered finds a transaction that is pending, or that has been rejected since it was taken.
func (g *Gateway) Unordered(id chain.Hash) (_ Unordered, found bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if t, held := g.pending[id]; held {
		return Unordered{Account: t.parcel.members[t.index].account}, true
	}
	return g.rejected.find(id)
}

// Holds reports whether Submit would find this very transaction pending.
func (g *Gateway) Holds(s *envelope.Submission) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.pending[s.ID].stands(s)
}

// Count is the number of pending transactions.
func (g *Gateway) Count() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.count
}

// CountOf is one client's part of Count.
func (g *Gateway) CountOf(client fair.Client) int {
	g.mu.Lock()
	defer g.mu.Unlock()
	if l := g.lanes.byClient[client]; l != nil {
		return l.count
	}
	return 0
}

// Committed settles the tickets of whichever of a block's entries are this
// gateway's. It does not block.
func (g *Gateway) Committed(entries []effects.EntryOutcomes) {
	g.mu.Lock()
	defer g.mu.Unlock()
	var last *flight
	calls := 0
	for _, e := range entries {
		for _, f := range g.sent[e.Entry] {
			g.land(f, slices.Clone(e.Outcomes))
			last, calls = f, calls+f.calls
		}
		delete(g.sent, e.Entry)
	}
	if last != nil {
		g.window.steer(last.departure)
		// A transaction that was sent again has waited twice, which says nothing of how fast others commit.
		if first := last.parcels[0]; first.claim == 0 {
			g.room.steer(first)
		}
		g.crowd.leave(calls, time.Since(last.at))
		if linger := g.crowd.linger(); linger > 0 {
			g.alarm.Reset(linger)
		}
	}
	if g.lanes.next() != nil || g.room.jammed {
		g.nudge()
	}
}

func (g *Gateway) land(f *flight, outcomes []effects.Outcome) {
	if g.window.land(f.departure); f.overtakes {
		g.overtaking--
	}
	for _, p := range f.parcels {
		own := min(len(p.members), len(outcomes))
		g.settle(p, outcomes[:own], f.signer != g.config.Signer())
		outcomes = outcomes[own:]
	}
}

// settle ends a parcel that has left its lane. With no outcomes, its transactions' fate stays unknown.
// If the replica's keys changed while it was out, the ledger may not have known who vouched for its tokens.
func (g *Gateway) settle(p *parcel, outcomes []effects.Outcome, rekeyed bool) {
	freed, claim := 0, p.claim
	var again []int
	for i, m := range p.members {
		if i < len(outcomes) && outcomes[i].Rejected != nil {
			code := outcomes[i].Rejected.Code
			if code == effects.Overloaded {
				claim = claimAfter(p.claim)
			}
			if code == effects.Overloaded || code == effects.GatewayNotAllowed && rekeyed {
				again = append(again, i)
				continue
			}
			g.rejected.add(m.id, Unordered{m.account, outcomes[i].Rejected})
		}
		delete(g.pending, m.id)
		g.count, freed = g.count-1, freed+m.size+bookkeeping
		p.lane.count--
	}
	if again != nil {
		g.sendAgain(p, again, claim)
	}
	g.room.give(p.lane, freed)
	g.lanes.landed(p)
	p.outcomes = outcomes
	close(p.done)
}

func (g *Gateway) nudge() {
	if g.closed {
		return
	}
	select {
	case g.wake <- struct{}{}:
	default:
	}
}

// Close releases everyone who waits. What consensus has taken may still commit.
func (g *Gateway) Close() {
	g.mu.Lock()
	g.stop()
	g.mu.Unlock()
	<-g.stopped
}

func (g *Gateway) stop() {
	if !g.closed {
		g.closed = true
		close(g.wake)
	}
}

func (g *Gateway) run() {
	defer close(g.stopped)
	var refused *chain.Entry
	for range g.wake {
		refused = g.send(refused)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, flights := range g.sent {
		for _, f := range flights {
			g.land(f, nil)
		}
	}
	for p := g.lanes.next(); p != nil; p = g.lanes.next() {
		g.lanes.pop(p)
		g.settle(p, nil, false)
	}
	clear(g.sent)
}

// send offers entries until none is due, or consensus refuses one, which it returns.
func (g *Gateway) send(entry *chain.Entry) (refused *chain.Entry) {
	for ; ; entry = nil {
		if entry == nil {
			if entry = g.nextEntry(); entry == nil {
				return nil
			}
		}
		err := g.config.Submit(*entry)
		g.mu.Lock()
		g.room.jammed = errors.Is(err, consensus.ErrOverloaded)
		if err != nil && !g.room.jammed {
			g.stop()
		}
		g.mu.Unlock()
		if err != nil {
			return entry
		}
	}
}

func (g *Gateway) nextEntry() *chain.Entry {
	g.mu.Lock()
	f, submissions := g.board()
	g.mu.Unlock()
	if f == nil {
		return nil
	}
	f.signer = g.config.Signer()
	entry := g.config.Build(submissions...)

	g.mu.Lock()
	defer g.mu.Unlock()
	g.sent[entry.Hash] = append(g.sent[entry.Hash], f)
	return &entry
}

func (g *Gateway) lingers() bool { return g.lanes.queuedBytes < fullEntry && g.crowd.linger() > 0 }

// board fills a flight with the parcels whose turn it is, or gives nil if none is due.
// When the window is full, a client that has little pending may still send it.
func (g *Gateway) board() (*flight, []*envelope.Submission) {
	f, most := &flight{overtakes: g.window.out >= g.window.limit()}, fullEntry
	if f.overtakes {
		most = worthSending
	}
	if g.lingers() || g.lanes.queuedBytes < worthSending && len(g.sent) >= smallFlights || f.overtakes && g.overtaking >= smallFlights {
		return nil, nil
	}
	var submissions []*envelope.Submission
	size, load, work := 0, 0, chain.Work{}
	for p := g.lanes.next(); p != nil; p = g.lanes.next() {
		fits := size+p.size <= most && work.Plus(p.work).Total() <= fullWork && len(submissions)+len(p.members) <= envelope.MaxEntryItems
		if f.overtakes && (!fits || p.lane.held > 2*worthSending) || size > 0 && !fits {
			break
		}
		g.lanes.pop(p)
		f.parcels, submissions, size = append(f.parcels, p), append(submissions, p.submissions...), size+p.size
		p.submissions, load, work, f.calls = nil, load+p.load(), work.Plus(p.work), f.calls+p.calls
	}
	if size == 0 {
		return nil, nil
	}
	if f.departure = g.window.depart(load); f.overtakes {
		g.overtaking++
	}
	return f, submissions
}
