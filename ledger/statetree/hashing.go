package statetree

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain/hashbatch"
)

// foldedAtOnce is about as many buckets as fit a core's cache, and fill the lanes of a batch at every level.
const foldedAtOnce = 48

// A plan is the hashing that a change to the tree calls for. It is done a level at a
// time, since the nodes of one level can be hashed side by side.
type plan struct {
	buckets []bucketJob
	// forks is indexed by depth.
	forks [][]forkJob
	// changes backs those of the buckets.
	changes []Leaf
}

// In a job, out may be one of the nodes that it is made from.
type (
	forkJob   struct{ out, left, right *Node }
	bucketJob struct {
		out     *Node
		page    page
		changes []Leaf
		// found is set for each of sought that is in the page.
		sought []Leaf
		found  []bool
		// keep, unless it is empty, gets a copy of the page.
		keep []byte
	}
)

var plans = sync.Pool{New: func() any { return new(plan) }}

func newPlan() *plan { return plans.Get().(*plan) }

func (p *plan) addBucket(out *Node, page page, changes []Leaf) *bucketJob {
	start := len(p.changes)
	p.changes = append(p.changes, changes...)
	p.buckets = append(p.buckets, bucketJob{out: out, page: page, changes: p.changes[start:]})
	return &p.buckets[len(p.buckets)-1]
}

func (p *plan) addFork(depth int, job forkJob) {
	for len(p.forks) <= depth {
		p.forks = append(p.forks, nil)
	}
	p.forks[depth] = append(p.forks[depth], job)
}

// run uses the plan up.
func (p *plan) run(from *pages) error {
	if err := p.foldBuckets(from); err != nil {
		return err
	}
	f := folders.Get().(*folder)
	defer folders.Put(f)
	for depth := len(p.forks) - 1; depth >= 0; depth-- {
		for _, job := range p.forks[depth] {
			switch {
			case job.left.isEmpty():
				*job.out = *job.right
			case job.right.isEmpty():
				*job.out = *job.left
			default:
				job.out.joinIn(&f.batch, job.left, job.right)
			}
		}
		f.batch.Flush()
		clear(p.forks[depth])
		p.forks[depth] = p.forks[depth][:0]
	}
	clear(p.buckets) // The pool must not point into a tree, whose memory may be unmapped.
	p.buckets, p.changes = p.buckets[:0], p.changes[:0]
	plans.Put(p)
	return nil
}

// foldBuckets shares them out among the cores.
func (p *plan) foldBuckets(from *pages) error {
	var taken atomic.Int64
	var prefetching sync.Once
	// A disk answers many reads in the time of one, but asking ahead doubles the cost of a read from the system's cache.
	slow := func() {
		prefetching.Do(func() {
			for _, job := range p.buckets[min(max(int(taken.Load())-2*foldedAtOnce, 0), len(p.buckets)):] {
				from.prefetch(job.page)
			}
		})
	}
	work := func() (err error) {
		f := folders.Get().(*folder)
		defer folders.Put(f)
		for err == nil {
			start := int(taken.Add(foldedAtOnce)) - foldedAtOnce
			if start >= len(p.buckets) {
				break
			}
			err = f.foldBuckets(from, p.buckets[start:min(start+foldedAtOnce, len(p.buckets))], slow)
		}
		return err
	}
	errs := make([]error, max(min(runtime.GOMAXPROCS(0), len(p.buckets)/(4*foldedAtOnce)), 1))
	var others sync.WaitGroup
	for i := 1; i < len(errs); i++ {
		others.Go(func() { errs[i] = work() })
	}
	errs[0] = work()
	others.Wait()
	return errors.Join(errs...)
}

// A folder hashes runs of sorted leaves in place, each into its first.
type folder struct {
	batch  hashbatch.Batch
	room   pageRoom
	leaves []Node
	// joins is indexed by the height above the leaves.
	joins [][][2]int32
	open  []subtree
}

// A subtree is a run of leaves whose joins are planned.
type subtree struct {
	first  int32
	height int
	// shared counts the bits that it has in common with the leaf before it.
	shared int
}

var folders = sync.Pool{New: func() any { return new(folder) }}

// foldBuckets calls slow if the pages seem to be coming from the disk. It takes two slow
// reads to say so, since one may only have lost its core for a while.
func (f *folder) foldBuckets(from *pages, jobs []bucketJob, slow func()) error {
	const sampled = 8
	var starts [foldedAtOnce + 1]int
	f.leaves = f.leaves[:0]
	began, slowReads := time.Now(), 0
	for i, job := range jobs {
		page, err := from.read(&f.room, job.page)
		if err != nil {
			return err
		}
		if i < sampled {
			now := time.Now()
			if now.Sub(began) > slowRead {
				slowReads++
			}
			if began = now; slowReads == 2 {
				slow()
			}
		}
		f.leaves = appendLeaves(f.leaves, page, job.changes)
		copy(job.keep, page)
		for j := range job.sought {
			job.found[j] = job.found[j] || holds(page, &job.sought[j].Path)
		}
		starts[i+1] = len(f.leaves)
	}
	for i := range jobs {
		f.planJoins(starts[i], starts[i+1])
	}
	for height, joins := range f.joins {
		for _, join := range joins {
			f.leaves[join[0]].joinIn(&f.batch, &f.leaves[join[0]], &f.leaves[join[1]])
		}
		f.batch.Flush()
		f.joins[height] = joins[:0]
	}
	for i, job := range jobs {
		if *job.out = (Node{}); starts[i] < starts[i+1] {
			*job.out = f.leaves[starts[i]]
		}
	}
	return nil
}

// planJoins joins two neighbours once they share more bits with each other than with the next leaf.
func (f *folder) planJoins(from, to int) {
	open := f.open[:0]
	for i := from; i <= to; i++ {
		next := subtree{first: int32(i), shared: -1}
		if from < i && i < to {
			next.shared = shared(&f.leaves[i-1].Prefix, &f.leaves[i].Prefix)
		}
		for last := len(open) - 1; last > 0 && open[last].shared > next.shared; last-- {
			left, right := &open[last-1], open[last]
			height := max(left.height, right.height)
			if height == len(f.joins) {
				f.joins = append(f.joins, nil)
			}
			f.joins[height] = append(f.joins[height], [2]int32{left.first, right.first})
			left.height, open = height+1, open[:last]
		}
		open = append(open, next)
	}
	f.open = open
}
