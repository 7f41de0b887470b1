// Package logqueue keeps a daemon's work from waiting for its output. Whoever reads a
// pipe or a terminal may stop at any time, and a write to it then blocks for ever.
package logqueue

import (
	"bytes"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxQueuedBytes is room for several thousand lines.
	maxQueuedBytes = 1 << 20
	// exitWait is how long a process that is ending waits for its last lines to be read.
	exitWait = 2 * time.Second
)

// The queues of a process are known here, since whatever ends it must flush them, and any replica in it reports their losses.
var (
	queues  sync.Map
	dropped atomic.Uint64
)

// Dropped counts the lines that this process has failed to write.
func Dropped() uint64 { return dropped.Load() }

// Flush waits briefly until every queue is empty. Call it before the process exits.
func Flush() {
	timeout := time.After(exitWait)
	for busy := true; busy; {
		busy = false
		for q := range queues.Range {
			// One queue may report its losses through another, so all are looked at again after any wait.
			if idle := q.(*Queue).whenIdle(); idle != nil {
				busy = true
				select {
				case <-idle:
				case <-timeout:
					return
				}
			}
		}
	}
}

// A Queue is a writer that never blocks and never fails. Each write must be whole lines.
type Queue struct {
	out io.Writer
	// report is told of lost lines once the output takes lines again.
	report func(lines int)

	mu      sync.Mutex
	waiting [][]byte
	bytes   int
	// unreported counts the lines that were lost since the last report.
	unreported int
	// idle is nil unless a goroutine is draining the queue. It closes when that has finished.
	idle chan struct{}
}

// New makes a queue that lasts as long as the process. It reports its losses, under a name, to the default log.
func New(name string, out io.Writer) *Queue {
	q := &Queue{out: out, report: func(lines int) {
		slog.Error("lines were dropped while the output was blocked or closed", "output", name, "lines", lines)
	}}
	queues.Store(q, nil)
	return q
}

// Write makes room by dropping the oldest lines, since the last ones say why a process ended.
func (q *Queue) Write(text []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting) > 0 && q.bytes+len(text) > maxQueuedBytes {
		q.drop(q.pop())
	}
	q.waiting, q.bytes = append(q.waiting, bytes.Clone(text)), q.bytes+len(text)
	if q.idle == nil {
		q.idle = make(chan struct{})
		go q.drain()
	}
	return len(text), nil
}

func (q *Queue) pop() []byte {
	text := q.waiting[0]
	q.waiting[0] = nil
	q.waiting, q.bytes = q.waiting[1:], q.bytes-len(text)
	return text
}

func (q *Queue) drop(text []byte) {
	lines := bytes.Count(text, []byte("\n"))
	q.unreported += lines
	dropped.Add(uint64(lines))
}

// drain holds the lock except while it writes or reports.
func (q *Queue) drain() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting) > 0 {
		text := q.pop()
		q.mu.Unlock()
		written, err := q.out.Write(text)
		q.mu.Lock()
		if err != nil {
			q.drop(text[written:])
		} else if lines := q.unreported; lines > 0 && len(q.waiting) == 0 {
			q.unreported = 0
			q.mu.Unlock()
			q.report(lines)
			q.mu.Lock()
		}
	}
	close(q.idle)
	q.idle = nil
}

func (q *Queue) whenIdle() <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.idle
}
