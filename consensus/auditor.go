package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/overlay/topology"
)

const (
	// verdicts is how many of the latest are kept, one for each Config.Timeout in which an entry was sent.
	verdicts = 12
	// lateVerdicts of those depose the leader. A repair, or one pause of its own, spoils fewer.
	lateVerdicts = 7
	// heaviestVerdict is the most of them that one entry counts for.
	heaviestVerdict = 6
	// After wrongedVerdicts a replica shows its small entries to up to maxWitnesses others.
	wrongedVerdicts = 2
	maxWitnesses    = 32
	// ownWork is how much longer the others may take over what this replica has done too.
	ownWork = 4
)

// An auditor judges the leader by what it delivers. The timers must allow for the worst that a correct leader may
// meet, and for its word on the load, so one that stays just inside them would make every write take seconds.
// The auditor allows only for the links, the bytes that did commit, and this replica's own work.
type auditor struct {
	*seat
	pool       *pool
	blocks     *blockTree
	decisions  *decisions
	timing     *timing
	contact    *contact
	complaints complainer
	stopwatch  interface {
		showsEveryone(bytes int) bool
		illServed() bool
	}

	// A leader that is prompt with some replicas' entries must not so hide that it is late with those they relay.
	own, relayed record
	wronged      topology.Backoff
	// lateInTree counts the latest verdicts that were all late, on entries sent since the tree came into use at treeAt.
	lateInTree int
	tree       *topology.Tree
	treeAt     time.Duration
}

// A record is the latest verdicts, and when the entry of the last was sent.
type record struct {
	late     []bool
	judgedAt time.Duration
}

func (r *record) lateCount() (count int) {
	for _, late := range r.late {
		if late {
			count++
		}
	}
	return count
}

func (a *auditor) enterView() {
	a.own, a.relayed, a.wronged = record{judgedAt: never}, record{judgedAt: never}, topology.Backoff{}
}

// excess is by how much an entry is late, were it to commit now.
func (a *auditor) excess(e *pooled) time.Duration {
	// What was in flight ahead of it committed meanwhile, so those bytes cover the queues too.
	bytes := a.pool.committedBytes - e.first.committedBytes
	if a.epoch.spreads() {
		// An entry waits only behind its own gateway's, so a leader gains nothing by filling its blocks from accomplices.
		bytes = min(bytes, (len(a.epoch.Voters)-1)*(a.pool.committedOwn-e.first.committedOwn))
	}
	return a.now() - e.first.at - a.timing.delivery(a.config.Phases, len(e.Bytes), bytes) - ownWork*(a.worked-e.first.worked)
}

// delivered takes an entry that has committed. Clients that are kept waiting send nothing,
// so a late one also stands for the verdicts that there would have been meanwhile.
func (a *auditor) delivered(e *pooled) {
	r, now, t := &a.own, a.now(), a.config.Timeout
	if e.serial == 0 {
		r = &a.relayed
	}
	if a.isRoot() || e.first.at-r.judgedAt < t {
		return
	}
	excess, weight := a.excess(e), 1
	if excess <= 0 {
		a.lateInTree = 0
	} else if e.first.at >= a.treeAt {
		a.lateInTree++
	}
	if excess > 0 {
		weight += min(int(excess/t), heaviestVerdict-1)
	}
	r.late = append(r.late, slices.Repeat([]bool{excess > 0}, weight)...)
	r.late, r.judgedAt = r.late[max(0, len(r.late)-verdicts):], e.first.at+time.Duration(weight-1)*t
	if excess > 0 && a.own.lateCount() >= wrongedVerdicts && !a.wronged.Holds(now) {
		a.wronged.Impose(now, 30*t, longestWait*t)
	}
}

// accruing counts the verdicts that the oldest entry still out has earned so far. The bytes
// ahead of it are not known until they commit, so here the leader's word on the load is taken.
func (a *auditor) accruing() int {
	if !a.epoch.spreads() || a.isRoot() || a.pool.own.sent == 0 || a.pool.own.entries[0].handed || a.decisions.rank().Height > a.blocks.root.Height {
		return 0
	}
	return max(int((a.excess(a.pool.own.entries[0])-a.timing.carry(a.contact.load))/a.config.Timeout), 0)
}

// witnesses is how many others should get an entry of this replica's too, if it is small. One
// replica's complaint deposes nobody, so a leader could be slow to it alone.
func (a *auditor) witnesses(bytes int) int {
	switch {
	case a.stopwatch.showsEveryone(bytes):
		return len(a.epoch.Voters)
	case a.wronged.Holds(a.now()):
		return maxWitnesses
	}
	return 0
}

func (a *auditor) foundSlow() bool {
	return max(a.own.lateCount()+a.accruing(), a.relayed.lateCount()) >= wrongedVerdicts
}

// illServed lets a correct leader replace the inner node that makes it look slow, before it is deposed for that.
func (a *auditor) illServed() bool {
	return (a.lateInTree >= wrongedVerdicts || a.stopwatch.illServed()) && !a.timing.direct()
}

func (a *auditor) tick() {
	if a.view.overlay == nil {
		return // An observer has no leader.
	}
	if tree := a.view.overlay.Tree(); tree != a.tree {
		a.lateInTree, a.tree, a.treeAt = 0, tree, a.now()
	}
	if max(a.own.lateCount()+a.accruing(), a.relayed.lateCount()) >= lateVerdicts {
		a.complaints.accuse("the leader is slower than the links explain")
	}
}
