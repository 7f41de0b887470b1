package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// A budget is bytes that may be spent. It may go into debt, so that the largest thing fits.
type budget struct {
	spent int
	// at and committed are the time, and the count of committed bytes, of the last refill.
	at        time.Duration
	committed int
}

// An allowance is how a budget refills: with time, and as the ledger grows.
type allowance struct {
	burst, perTimeout int
	perCommitted      float64
}

func (b *budget) open(a allowance, p *process, committed int) bool {
	return b.openAt(p.now(), p.config.Timeout, a, committed)
}

// openAt is for a pass over many entries, which must ask at one time. A refill rounds up
// to a byte, so a running clock would open the budget in mid-pass, for whichever came next.
func (b *budget) openAt(now, timeout time.Duration, a allowance, committed int) bool {
	earned := float64(a.perTimeout)*float64(now-b.at)/float64(timeout) + a.perCommitted*float64(committed-b.committed)
	b.spent, b.at, b.committed = int(max(float64(b.spent)-earned, 0)), now, committed
	return b.spent <= a.burst
}

func (b *budget) spend(bytes int) { b.spent += bytes }

// answers holds each peer to a budget for all that it fetches: spans, blocks and entries. One that
// is catching up asks its peers in turn, and one that follows needs each committed byte once.
type answers struct {
	*process
	pool interface{ bytesCommitted() int }

	budgets map[chain.ID]*budget
}

var answerAllowance = allowance{burst: 16 << 20, perTimeout: 8 << 20, perCommitted: 2}

func (a *answers) within(peer chain.ID) bool {
	return a.budgets[peer] == nil || a.budgets[peer].open(answerAllowance, a.process, a.pool.bytesCommitted())
}

// may also queues no answer behind one that is still waiting.
func (a *answers) may(peer chain.ID) bool {
	return a.host.admits(peer) && a.within(peer) && !a.host.Link(peer).Answering
}

func (a *answers) give(peer chain.ID, frame []byte) {
	a.charge(peer, frame)
	a.host.Send(peer, lanes.CatchUp, frame)
}

func (a *answers) charge(peer chain.ID, frame []byte) {
	if a.budgets[peer] == nil {
		a.budgets[peer] = &budget{at: a.now(), committed: a.pool.bytesCommitted()}
	}
	// Reading the store costs something, however little it finds.
	a.budgets[peer].spend(max(len(frame), 8<<10))
}
