package consensus

import (
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// never is a time long before any other.
const never = -1000 * time.Hour

// A process is what every part of a replica needs of its host: a clock, workers and the network.
type process struct {
	config Config
	host   *gate
	clock  clock
	// step lets every part act on what a piece of work has changed.
	step func()
	// height is the last committed one.
	height func() uint64

	diskFull, halted bool
	suspectedAt      map[report.Suspected]time.Duration
	// worked is the time for which the host has had some work of this replica's, as of workedAt.
	worked, workedAt time.Duration
	jobs             int
}

// A clock runs only while its process does. A replica that was paused or starved
// has not read its messages yet, and must not blame the leader for that.
type clock struct{ last, elapsed, maxStep time.Duration }

func (p *process) now() time.Duration {
	c, real := &p.clock, p.host.Now()
	c.elapsed += min(real-c.last, c.maxStep)
	c.last = real
	return c.elapsed
}

// run gives work to the host. If it fails, the replica halts.
func (p *process) run(queue contract.Queue, work func() error, done func()) {
	var err error
	p.countJobs(queue, 1)
	p.host.Run(queue, func() { err = work() }, func() {
		p.countJobs(queue, -1)
		switch {
		case p.halted:
		case err != nil:
			p.halt(err)
		default:
			done()
			p.step()
		}
	})
}

// countJobs leaves out what is done for peers, who could otherwise buy the leader time.
func (p *process) countJobs(queue contract.Queue, change int) {
	if queue == contract.Serving {
		return
	}
	now := p.now()
	if p.jobs > 0 {
		p.worked += now - p.workedAt
	}
	p.jobs, p.workedAt = p.jobs+change, now
}

func (p *process) compute(work, done func()) {
	p.run(contract.Compute, func() error { work(); return nil }, done)
}

func (p *process) halt(err error) {
	if !p.halted {
		p.halted = true
		p.host.Notify(report.Halted{Err: fmt.Errorf("halted at height %d: %w", p.height(), err)})
	}
}

func (p *process) misbehaved(peer chain.ID, err error) {
	p.host.Notify(report.PeerMisbehaved{Peer: peer, Err: err})
}

// suspect tells the host of a cause once in Config.Timeout, however often it is found.
func (p *process) suspect(peer chain.ID, why report.Why, detail string) {
	e := report.Suspected{Peer: peer, Why: why, Detail: detail}
	if at, told := p.suspectedAt[e]; !told || p.now()-at >= p.config.Timeout {
		p.suspectedAt[e] = p.now()
		p.host.Notify(e)
	}
}

func (p *process) send(to chain.ID, m message.Message) { p.host.sendControl(to, m) }
