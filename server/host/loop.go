package host

import (
	"runtime"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// smallFrame is the largest message that may wait in the loop's own queue.
// Larger ones wait in their connection, where they hold back their sender.
const smallFrame = 16 << 10

// A loop is one Replica's goroutine, and the contract.Host that it sees.
type loop struct {
	host    *Host
	replica *consensus.Replica
	began   time.Time
	queues  [contract.Serving + 1]*workQueue
	// tasks is the replica's own business, which no flood of messages can crowd out.
	tasks, small, large chan func()

	running            sync.WaitGroup
	stopOnce           sync.Once
	stopping, finished chan struct{}
	// replaced closes once the Host has another loop, or is closed.
	replaced chan struct{}
}

func startLoop(h *Host, stored contract.Stored) (*loop, error) {
	l := &loop{
		host: h, began: time.Now(),
		tasks: make(chan func(), 256), small: make(chan func(), 256), large: make(chan func()),
		stopping: make(chan struct{}), finished: make(chan struct{}), replaced: make(chan struct{}),
	}
	for i := range l.queues {
		l.queues[i] = newWorkQueue()
	}
	var err error
	if l.replica, err = consensus.New(h.config.Consensus, l, stored); err != nil {
		return nil, err
	}
	workers := [...]int{contract.Compute: runtime.GOMAXPROCS(0), contract.Votes: 1, contract.Execution: 1, contract.Serving: 2}
	for i, queue := range l.queues {
		for range workers[i] {
			l.running.Go(func() { queue.serve(l.post) })
		}
	}
	l.running.Go(l.run)
	return l, nil
}

func (l *loop) run() {
	defer close(l.finished)
	tick := time.NewTimer(l.replica.TickInterval())
	defer tick.Stop()
	for {
		select {
		case task := <-l.tasks:
			task()
		case receive := <-l.small:
			receive()
		case receive := <-l.large:
			receive()
		case <-tick.C:
			// What has arrived counts before any timer does.
			for range len(l.small) {
				(<-l.small)()
			}
			l.replica.Tick()
			tick.Reset(l.replica.TickInterval())
		case <-l.stopping:
			return
		}
	}
}

func (l *loop) stop() {
	l.stopOnce.Do(func() { close(l.stopping) })
	for _, queue := range l.queues {
		queue.close()
	}
	l.running.Wait()
}

func (l *loop) send(to chan func(), f func()) {
	select {
	case to <- f:
	case <-l.stopping:
	}
}

// post runs a task on the loop, unless the loop stops first.
func (l *loop) post(task func()) { l.send(l.tasks, task) }

func (l *loop) deliver(size int, receive func()) {
	if size <= smallFrame {
		l.send(l.small, receive)
	} else {
		l.send(l.large, receive)
	}
}

// call is post, and waits to say whether the task ran.
func (l *loop) call(task func()) bool {
	done, ran := make(chan struct{}), false
	l.post(func() {
		task()
		ran = true
		close(done)
	})
	select {
	case <-done:
	case <-l.finished:
	}
	return ran
}

func (l *loop) Now() time.Duration { return time.Since(l.began) }

func (l *loop) Wall() time.Time { return time.Now() }

func (l *loop) Link(peer chain.ID) contract.Link {
	link := l.host.Link(peer)
	return contract.Link{
		Up: link.Up, RoundTrip: link.RoundTrip, MinRoundTrip: link.MinRoundTrip,
		Queued: link.Queued[lanes.Forward], Backlog: link.Backlog[lanes.Forward], Answering: link.Queued[lanes.CatchUp] > 0, Capacity: link.Capacity, Rate: link.Rate,
	}
}

func (l *loop) Run(queue contract.Queue, work, done func()) { l.queues[queue].add(job{work, done}) }

func (l *loop) Notify(event report.Event) { l.host.config.Notify(event) }
