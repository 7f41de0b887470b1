package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// A watch is a replica's timers on the leader. It finds the causes for complaints.
type watch struct {
	*seat
	voter      *voter
	blocks     *blockTree
	decisions  *decisions
	timing     *timing
	contact    *contact
	complaints complainer
	auditor    interface{ illServed() bool }
	leader     interface{ leading() bool }
	peers      interface{ standing() *message.Standing }
	reads      interface{ waitingLong(long time.Duration) bool }
	pool       interface {
		empty() bool
		bytesCommitted() int
	}
	forwarder interface {
		watchEntries(progress time.Duration) (censored bool)
		showOwnEntries()
	}
	reports interface {
		report(cutOff, ask bool)
		othersFit() int
	}

	// waitingSince is when the wait for a commit began, if waiting is set.
	waitingSince time.Duration
	waiting      bool
	// peakLoad is the most that was in flight during that wait.
	peakLoad int
	owed     debt
	// sharedAt is when this replica last showed everyone its work.
	sharedAt time.Duration
}

// A debt is a certified rank, which the leader must commit. Reads wait for that, so
// commits of the blocks beneath it, one by one, are not enough.
type debt struct {
	rank  chain.Rank
	since time.Duration
	// committedBytes is the pool's count at that time.
	committedBytes int
}

func (w *watch) enterView() {
	w.waitingSince, w.waiting, w.peakLoad, w.owed, w.sharedAt = 0, false, 0, debt{}, never
}

func (w *watch) progressed() { w.waiting, w.peakLoad = false, 0 }

// hasWork reports whether the leader owes this replica a commit.
func (w *watch) hasWork() bool {
	decided := w.decisions.rank()
	return decided.Below(w.voter.high.Rank()) || w.view.number > max(1, decided.View) ||
		!w.pool.empty() && decided.Height == w.blocks.root.Height
}

// debtAge is how long the oldest debt has stood, less the credit that a busy leader earns.
func (w *watch) debtAge() time.Duration {
	owed := &w.owed
	if !w.decisions.rank().Below(owed.rank) {
		*owed = debt{w.voter.high.Rank(), w.now(), w.pool.bytesCommitted()}
	}
	return w.now() - owed.since - w.timing.credit(w.pool.bytesCommitted()-owed.committedBytes)
}

// tick asks the root directly halfway to each deadline, so that a faulty
// inner node cannot turn its subtree against a correct leader, and complains at the end.
func (w *watch) tick() {
	v, now := w.view, w.now()
	if work := w.hasWork(); work != w.waiting {
		w.waiting, w.waitingSince, w.peakLoad = work, now, 0
	}
	w.peakLoad = max(w.peakLoad, w.contact.load)
	progress := w.timing.progress(w.config.Phases, w.peakLoad)
	var waited time.Duration
	if w.waiting {
		waited = now - w.waitingSince
	}
	censored := w.forwarder.watchEntries(progress)
	if w.isRoot() {
		w.watchSelf(waited, progress)
		return
	}

	silence := w.timing.silence()
	if w.host.Link(v.leader).Up {
		silence = w.timing.grown(silence)
	}
	cutOff := now-w.contact.waveAt > w.timing.silence()/2
	indebted := w.debtAge()
	w.reports.report(cutOff || w.auditor.illServed(), !w.contact.heard || cutOff || waited > progress/2 || w.reads.waitingLong(w.timing.trip()))
	if (waited > progress/2 || indebted > progress) && now-w.sharedAt > progress && w.decisions.rank().Below(w.voter.high.Rank()) {
		// The leader may have shown this certificate to nobody else.
		w.sharedAt = now
		w.broadcast(lanes.Control, w.peers.standing())
	}
	switch {
	case w.leaderTooOld():
		w.complaints.accuse("the leader cannot run the protocol")
	case now-w.contact.heardAt > silence:
		w.complaints.accuse("the leader is silent")
	case waited > progress:
		w.complaints.accuse("nothing commits")
	case indebted > 2*progress:
		w.complaints.accuse("a certified block stays uncommitted")
	case censored:
		w.complaints.accuse("the leader leaves a transaction out")
	}
}

// leaderTooOld takes the leader's own word. One that is left behind by an upgrade gets another
// result for that block, so it can never make the certificate that commits it.
func (w *watch) leaderTooOld() bool {
	needed, runs := w.epoch.Protocol, w.host.Link(w.view.leader).Newest
	if tip := w.blocks.find(w.voter.lastTip); tip != nil && tip.upgrades && runs != protocol.Newest {
		needed = needed.Next()
	}
	return runs != 0 && !runs.Includes(needed)
}

// watchSelf is the timers of a view's root.
func (w *watch) watchSelf(waited, progress time.Duration) {
	now := w.now()
	if !w.leader.leading() && waited > progress/4 && now-w.sharedAt > progress/2 {
		// The others may be committing in an earlier view, where it has no leader to forward to.
		w.sharedAt = now
		w.forwarder.showOwnEntries()
	}
	// Where no quorum could do better, as when every disk is full, leaders would resign in turn without pause.
	replaceable := w.reports.othersFit() >= w.epoch.quorum
	switch {
	case w.diskFull && replaceable:
		w.complaints.resign("its disk is full")
	case w.decisions.farBehind() && replaceable:
		w.complaints.resign("it is catching up")
	case waited > progress:
		w.complaints.resign("it cannot commit")
	}
}
