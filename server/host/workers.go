package host

import "sync"

// A job is work to do off the loop, and what to do on the loop afterwards.
type job struct{ work, done func() }

// A workQueue starts jobs in order. Consensus bounds how many it holds.
type workQueue struct {
	mu     sync.Mutex
	ready  sync.Cond
	jobs   []job
	closed bool
}

func newWorkQueue() *workQueue {
	q := &workQueue{}
	q.ready.L = &q.mu
	return q
}

func (q *workQueue) add(j job) {
	q.mu.Lock()
	q.jobs = append(q.jobs, j)
	q.mu.Unlock()
	q.ready.Signal()
}

// serve does jobs until the queue closes, and hands each one's end to finish.
func (q *workQueue) serve(finish func(done func())) {
	for j, ok := q.next(); ok; j, ok = q.next() {
		j.work()
		if j.done != nil {
			finish(j.done)
		}
	}
}

func (q *workQueue) next() (job, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.jobs) == 0 && !q.closed {
		q.ready.Wait()
	}
	if q.closed {
		return job{}, false
	}
	j := q.jobs[0]
	q.jobs[0], q.jobs = job{}, q.jobs[1:]
	return j, true
}

func (q *workQueue) len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.jobs)
}

// close drops the jobs not yet begun, as a crash would.
func (q *workQueue) close() {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.ready.Broadcast()
}
