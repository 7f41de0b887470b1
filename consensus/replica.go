// Package consensus is HotStuff over Kauri's tree: rounds, voting rules, view
// change, the pipeline, and catching up. A Replica is a state machine with no
// I/O, clock or goroutine of its own, so the same code runs on sockets and in
// the simulator. It orders opaque entries, and a Ledger gives them meaning.
//
// Each job has a part, in a file of its name: a type that lists first what it needs of
// the rest, and then the state that it alone changes. parts.go joins them, and this file
// routes messages and timers to them. docs/architecture.md has the map.
package consensus

import (
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A Replica is one validator or observer. Its host calls it from one goroutine.
type Replica struct {
	*seat
	parts
}

// New resumes a replica from what it has stored. It may call the host at once.
func New(config Config, host contract.Host, stored contract.Stored) (*Replica, error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	r := assemble(config, host, stored)
	if err := r.resume(stored); err != nil {
		return nil, err
	}
	r.step()
	return r, nil
}

// Receive handles a message from a peer that the transport has authenticated.
func (r *Replica) Receive(from chain.ID, m message.Message) {
	if r.halted {
		return
	}
	switch m := m.(type) {
	case *message.Wave:
		r.listener.onWave(from, m)
	case waves.Message:
		// Shards and votes change nothing here until the overlay calls back.
		r.tree.receive(from, m)
		return
	case *message.Complaint:
		r.complaints.onComplaint(from, m)
	case *message.Plea:
		r.pleas.onPlea(from, m)
	case *message.NewView:
		r.newViews.onNewView(from, m)
	case *message.Report:
		r.reports.onReport(from, m)
	case *message.Query:
		r.standings.onQuery(from, m)
		r.enrolments.heardQuery(from)
	case *message.Standing:
		r.standings.onStanding(from, m)
	case *message.Evidence:
		r.witnesses.onEvidence(from, m)
	case *message.Forward:
		r.forwarder.onForward(from, m)
	case *message.FetchBlocks:
		r.serving.onFetchBlocks(from, m)
	case *message.Blocks:
		r.fetcher.onBlocks(m)
	case *message.FetchSpan:
		r.serving.onFetchSpan(from, m)
	case *message.Span:
		r.catchUp.onSpan(from, m)
	case *message.Payload:
		r.spreader.onPayload(from, m)
	case *message.Have:
		r.supply.onHave(from, m)
	case *message.FetchEntries:
		r.supply.onFetchEntries(from, m)
	case *message.Entries:
		r.assembler.onEntries(m)
		r.seeker.onEntries(from, m)
	case *message.Vote:
		r.tally.onVote(from, m)
	case *message.Survey:
		r.surveyor.onSurvey(from, m)
	case *message.Preference:
		r.mover.onPreference(from, m)
	case *message.Preview:
		r.previews.keep(from, m.Entry)
		return
	case *message.Sketch:
		r.previews.onSketch(from, m)
	case *message.Enrol:
		r.roll.onEnrol(from, m)
	case *message.Bundle:
		r.enrolments.onBundle(m.Tokens)
	}
	r.step()
}

// step does whatever has become possible.
func (r *Replica) step() {
	if r.halted {
		return
	}
	r.newViews.gather()
	if r.isRoot() {
		r.forwarder.forward()
	}
	r.leader.lead()
	r.follower.voteOnRounds()
	r.committer.feedLedger()
	r.forwarder.forward()
	r.spreader.pump()
	r.supply.tell()
}

// TickInterval is how often the host must call Tick.
func (r *Replica) TickInterval() time.Duration { return r.timing.tick() }

// Tick applies the timers.
func (r *Replica) Tick() {
	if r.halted {
		return
	}
	r.timing.measureLinks(r.seat)
	r.tree.tick()
	r.leader.tick()
	r.watch.tick()
	r.auditor.tick()
	r.stopwatch.tick()
	r.pleas.tick()
	r.complaints.tick()
	r.newViews.sendOwn()
	r.surveyor.tick()
	r.mover.tick()
	r.spreader.tick()
	r.supply.tick()
	r.assembler.tick()
	r.seeker.tick()
	r.fetcher.fetchMissing()
	r.catchUp.requestSpan()
	r.serving.serveWaitingSpans()
	r.reads.tick()
	r.roll.tick()
	r.recovery.tick()
	r.reads.finishPoll()
	r.readiness.tick()
	r.step()
}

// PeerUp tells the replica of a new connection. Frames sent before it may be lost.
func (r *Replica) PeerUp(peer chain.ID) {
	if r.halted {
		return
	}
	r.standings.greet(peer)
	r.complaints.peerUp(peer)
	r.surveyor.peerUp(peer)
	r.spreader.peerUp(peer)
	if peer == r.view.leader {
		r.reports.leaderReconnected()
		r.newViews.leaderReconnected()
		r.forwarder.leaderReconnected()
		r.supply.leaderReconnected()
	}
	r.step()
}

// Submit accepts an entry, and sees to it that it gets into a committed block,
// through any number of leaders, unless this process stops first.
func (r *Replica) Submit(entry chain.Entry) error {
	added, err := r.forwarder.submit(entry)
	if !added {
		return err
	}
	// The leader must have it first, and everyone else before the round.
	if !r.isRoot() {
		r.step()
	}
	r.previews.show(entry)
	r.step()
	return nil
}

// Barrier calls done once this replica has committed all that any replica had
// committed when Barrier was called. It writes nothing. Without a quorum it waits
// until cancel is called, on the loop.
func (r *Replica) Barrier(done func()) (cancel func()) { return r.reads.begin(done) }

// Certified gives the height of its highest certificate's tip. Whatever has committed is no higher than that at some correct
// validator in every quorum. It gives false if this replica does not vote, or may have forgotten a certificate.
func (r *Replica) Certified() (epoch, height uint64, known bool) {
	return r.epoch.Epoch, r.voter.high.Tip().Height, r.epoch.self >= 0 && !r.recovering && !r.halted
}

// SetDiskFull stops, or resumes, everything that writes.
func (r *Replica) SetDiskFull(full bool) {
	r.diskFull = full
	r.step()
}

// Resign hands over at once if this replica leads.
func (r *Replica) Resign() { r.complaints.resign("it is stopping") }

// adopt tells the parts of a valid certificate of this epoch.
func (r *Replica) adopt(c *chain.Certificate) {
	r.verifier.remember(c)
	r.standings.remember(c)
	r.voter.observe(c)
	if c.View > r.view.number {
		r.enterView(c.View, fmt.Sprintf("view %d has a certificate", c.View))
	}
	if c.View == r.view.number {
		r.leader.learn(c)
		r.witnesses.compare(c.Tip())
	}
	if r.decisions.advancedBy(c) {
		if r.decisions.add(c); c.View == r.view.number {
			r.watch.progressed()
		}
	}
	r.recovery.check(c)
}

// committed tells the parts of blocks that the Ledger has stored.
func (r *Replica) committed(c commit) {
	r.decisions.markApplied(c.certificate)
	if len(c.blocks) > 0 {
		r.voter.committed(c.blocks)
		r.blocks.advance(c.blocks[len(c.blocks)-1], c.certificate.Checkpoint)
	}
	sent := r.pool.sentIn(c.blocks)
	if r.pool.settle(c.blocks, c.submitted) {
		r.timing.forgive(r.now())
	}
	// A replica that lags learns of its entries late, through no fault of the leader's.
	if r.decisions.lag() <= maxStretch {
		for _, e := range sent {
			r.auditor.delivered(e)
		}
	}
	r.stopwatch.committed(sent)
	r.supply.committed(c.blocks)
	r.spreader.committed()
	if c.next != nil {
		r.endEpoch(c.next)
	}
	r.reads.release()
	r.serving.serveWaitingSpans()
}

// answered tells the parts of an answer to a poll.
func (r *Replica) answered(from chain.ID, m *message.Standing) {
	r.reads.countAnswer(from, m)
	r.recovery.countAnswer(from, m)
	r.readiness.countAnswer(from, m)
	r.reads.finishPoll()
}

// neededTips is the blocks that some part is working towards.
func (r *Replica) neededTips() []chain.Ref {
	tips := append(r.fetcher.certifiedTips(), r.voter.lastTip)
	if round := r.follower.first(); round != nil {
		tips = append(tips, round.Tip)
	}
	if tip, leads := r.leader.proposedTip(); leads {
		tips = append(tips, tip)
	}
	return tips
}
