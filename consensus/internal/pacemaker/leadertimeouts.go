package pacemaker

import (
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// leaderTimeouts is the hard timers: those that allow for the worst that a correct leader may meet, so that one which
// runs out shows a fault. Their formulas are in env.Timing. A leader that is only slow is left to terms.
type leaderTimeouts struct {
	*Pacemaker
	// waitingSince is when the wait for a commit began, if waiting is set, and peakLoad the most that was in flight since.
	waitingSince time.Duration
	waiting      bool
	peakLoad     int
	owed         debt
	// sharedAt is when this replica last showed everyone its highest certificate.
	sharedAt time.Duration
}

// A debt is a certified rank, which the leader must commit. Reads wait for that, so
// commits of the blocks beneath it, one by one, are not enough.
type debt struct {
	rank  chain.Rank
	since time.Duration
	// committedBytes is the chain's count at that time.
	committedBytes int
}

// hasWork reports whether the leader owes this replica a commit.
func (w *leaderTimeouts) hasWork() bool {
	decided := w.Decisions.Rank()
	_, entryWaits := w.hooks.OldestEntry()
	return decided.Below(w.Voter.High().Rank()) || w.View().Number > max(1, decided.View) || entryWaits && decided.Height == w.Height()
}

// debtAge is how long the oldest debt has stood, less the credit that a busy leader earns.
func (w *leaderTimeouts) debtAge() time.Duration {
	if !w.Decisions.Rank().Below(w.owed.rank) {
		w.owed = debt{w.Voter.High().Rank(), w.Now(), w.Blocks.CommittedBytes()}
	}
	return w.Since(w.owed.since) - w.Timing().Credit(w.Blocks.CommittedBytes()-w.owed.committedBytes)
}

func (w *leaderTimeouts) tick() {
	if work := w.hasWork(); !work || !w.waiting {
		w.waiting, w.waitingSince, w.peakLoad = work, w.Now(), 0
	}
	w.peakLoad = max(w.peakLoad, w.Contact().Load)
	waited, progress := w.Since(w.waitingSince), w.Timing().Progress(w.peakLoad)
	if w.IsRoot() {
		w.watchSelf(waited > progress)
	} else {
		w.watchLeader(waited, progress)
	}
}

// watchLeader asks the root directly halfway to each deadline, so that a faulty inner
// node cannot turn its subtree against a correct leader, and complains at the end.
func (w *leaderTimeouts) watchLeader(waited, progress time.Duration) {
	t, contact, indebted := w.Timing(), w.Contact(), w.debtAge()
	readSince, readWaits := w.hooks.OldestRead()
	cutOff := w.Since(contact.TreeAt) > t.Silence()/2
	w.reports.report(cutOff, !contact.Heard || cutOff || waited > progress/2 || readWaits && w.Since(readSince) > t.Trip())
	if (waited > progress/2 || indebted > progress) && w.Since(w.sharedAt) > progress && w.Decisions.Rank().Below(w.Voter.High().Rank()) {
		// The leader may have shown this certificate to nobody else.
		w.sharedAt = w.Now()
		w.Broadcast(lanes.Control, w.hooks.Peers.Standing())
	}
	// A leader that is not even connected cannot be one that is only slow.
	silence := t.Silence()
	if w.Link(w.View().Leader).Up {
		silence = t.Grown(silence)
	}
	switch {
	case w.Since(contact.HeardAt) > silence:
		w.complaints.accuse("the leader is silent")
	case waited > progress:
		w.complaints.accuse("nothing commits")
	case indebted > 2*progress:
		w.complaints.accuse("a certified block stays uncommitted")
	}
}

func (w *leaderTimeouts) watchSelf(stuck bool) {
	// Where no quorum could do better, as when every disk is full, leaders would resign in turn without pause.
	replaceable := len(w.reports.fit) >= w.Epoch().Quorum
	switch {
	case w.DiskFull() && replaceable:
		w.Resign("its disk is full")
	case w.FarBehind() && replaceable:
		w.Resign("it is catching up")
	case stuck:
		w.Resign("it cannot commit")
	}
}
