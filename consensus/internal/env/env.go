// Package env is what every part of a replica knows: its settings, its clock, its links,
// and the epoch and view in which it stands. Every frame and every piece of work leaves
// through it. Parts may read it freely, and only the holder of its Owner can move it on.
package env

import (
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// Never is a time long before any other.
const Never = -1000 * time.Hour

// An Env is one replica's host, as its parts see it.
type Env struct {
	Config Config

	host  contract.Host
	clock clock
	// step lets every part act on what a piece of work has changed.
	step func()
	// height gives the last committed one.
	height func() uint64
	// jobs counts the pieces of work that the host has not finished.
	jobs        int
	suspectedAt map[report.Suspected]time.Duration

	epoch   *Epoch
	view    *View
	timing  Timing
	contact Contact

	recovering, diskFull, halted bool
}

// An Owner moves an Env on. Only the package that joins the parts holds one.
type Owner struct{ env *Env }

// New gives an Env that is in no epoch yet.
func New(config Config, host contract.Host, step func(), height func() uint64) (*Env, Owner) {
	e := &Env{
		Config: config, host: host, clock: clock{last: host.Now(), maxStep: config.Timeout / 4}, step: step, height: height, view: new(View),
		suspectedAt: map[report.Suspected]time.Duration{}, timing: Timing{Base: config.Timeout, phases: config.Phases},
	}
	return e, Owner{e}
}

// SetDiskFull stops, or resumes, everything that writes.
func (o Owner) SetDiskFull(full bool) { o.env.diskFull = full }

// SetRecovering stops, or resumes, everything that signs.
func (o Owner) SetRecovering(recovering bool) { o.env.recovering = recovering }

// DiskFull reports whether the replica must write nothing.
func (e *Env) DiskFull() bool { return e.diskFull }

// Recovering reports whether the replica may have forgotten a vote, and so must not sign.
func (e *Env) Recovering() bool { return e.recovering }

// Halted reports whether the replica has stopped for good.
func (e *Env) Halted() bool { return e.halted }

// MaySign reports whether the replica may sign, and so store, anything now.
func (e *Env) MaySign() bool { return e.epoch.Votes() && !e.recovering && !e.diskFull && !e.halted }

// A clock runs only while its process does. A replica that was paused or starved
// has not read its messages yet, and must not blame the leader for that.
type clock struct{ last, elapsed, maxStep time.Duration }

// Now is the time by which every timer runs.
func (e *Env) Now() time.Duration {
	c, real := &e.clock, e.host.Now()
	c.elapsed += min(real-c.last, c.maxStep)
	c.last = real
	return c.elapsed
}

// Since is the time that has passed since a reading of Now.
func (e *Env) Since(then time.Duration) time.Duration { return e.Now() - then }

// Wall is the time of day.
func (e *Env) Wall() time.Time { return e.host.Wall() }

// Run gives work to the host, and calls done on the loop. If the work fails, the replica halts.
func (e *Env) Run(queue contract.Queue, work func() error, done func()) {
	var err error
	// What is done for peers does not count, since they could make a replica look busy with it.
	own := 1
	if queue == contract.Serving {
		own = 0
	}
	e.jobs += own
	e.host.Run(queue, func() { err = work() }, func() {
		e.jobs -= own
		switch {
		case e.halted:
		case err != nil:
			e.Halt(err)
		default:
			done()
			e.step()
		}
	})
}

// Compute is Run for work that cannot fail.
func (e *Env) Compute(work, done func()) {
	e.Run(contract.Compute, func() error { work(); return nil }, done)
}

// ComputeInView drops the result if the view has ended meanwhile.
func (e *Env) ComputeInView(work, done func()) {
	v := e.view
	e.Compute(work, func() {
		if e.In(v) {
			done()
		}
	})
}

// Halt stops the replica for good.
func (e *Env) Halt(err error) {
	if !e.halted {
		e.halted = true
		e.host.Notify(report.Halted{Err: fmt.Errorf("halted at height %d: %w", e.height(), err)})
	}
}

// Notify tells the host of an event.
func (e *Env) Notify(event report.Event) { e.host.Notify(event) }

// Misbehaved tells the host of input that no correct replica sends.
func (e *Env) Misbehaved(peer chain.ID, err error) {
	e.host.Notify(report.PeerMisbehaved{Peer: peer, Err: err})
}

// Suspect tells the host of a cause once in Config.Timeout, however often it is found.
func (e *Env) Suspect(peer chain.ID, why report.Why, detail string) {
	event := report.Suspected{Peer: peer, Why: why, Detail: detail}
	if at, told := e.suspectedAt[event]; !told || e.Since(at) >= e.Config.Timeout {
		e.suspectedAt[event] = e.Now()
		e.host.Notify(event)
	}
}

// Weigh gives an entry's work under this epoch's protocol.
func (e *Env) Weigh(entry chain.Entry) chain.Work { return e.Config.Work(entry, e.epoch.Protocol) }
