package transport

import (
	"bufio"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// frameOverhead is charged for each queued frame, so tiny ones are bounded too.
const frameOverhead = 32

// queueLimit is the most bytes that may wait for one peer on a lane.
func queueLimit(lane lanes.Lane) int64 {
	if lane == lanes.Bulk {
		return 32 << 20 // A whole pipeline of blocks.
	}
	return int64(lane.MaxFrame() + min(3*lane.MaxFrame(), 16<<20))
}

// An outbox is the sending half of a lane. It has a goroutine only while frames wait.
type outbox struct {
	connection *connection
	lane       lanes.Lane
	held       atomic.Int64
	// oldest is the connection's age when the first waiting frame was queued, or 0.
	oldest atomic.Int64

	mu              sync.Mutex
	frames          []queued
	nextPiece       uint32
	writing, closed bool

	// stream belongs to whichever goroutine is writing.
	stream *quic.SendStream
}

// A queued is what is left to send of a frame.
type queued struct {
	rest []byte
	at   time.Duration
}

func (o *outbox) add(frame []byte) bool {
	cost := int64(len(frame) + frameOverhead)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed || o.held.Load()+cost > queueLimit(o.lane) {
		return false
	}
	o.held.Add(cost)
	o.frames = append(o.frames, queued{frame, time.Since(o.connection.began)})
	o.oldest.Store(int64(o.frames[0].at))
	if o.startWriting(); inPieces(o.lane) {
		o.connection.spares.wake()
	}
	return true
}

// backlog is how long the first waiting frame has waited.
func (o *outbox) backlog() time.Duration {
	if oldest := o.oldest.Load(); oldest > 0 {
		return time.Since(o.connection.began) - time.Duration(oldest)
	}
	return 0
}

// open opens the stream before there is anything to send.
func (o *outbox) open() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.startWriting()
}

func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed, o.frames = true, nil
}

func (o *outbox) isClosed() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.closed
}

func (o *outbox) startWriting() {
	if o.writing {
		return
	}
	o.writing = true
	o.connection.transport.running.Go(func() {
		if err := o.drain(); err != nil {
			o.connection.close(codeClosing, "cannot write")
		}
	})
}

// take gives the next pieces, of about budget bytes in all. Giving none to the
// lane's own goroutine ends its turn.
func (o *outbox) take(budget int, own bool) (pieces []piece) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for budget > 0 && len(o.frames) > 0 {
		first := &o.frames[0]
		p := piece{lane: o.lane, number: o.nextPiece, data: first.rest, last: true}
		if inPieces(o.lane) && len(p.data) > budget+leastPiece {
			p.data, p.last, first.rest = p.data[:budget], false, p.data[budget:]
		} else {
			*first, o.frames = queued{}, o.frames[1:]
		}
		pieces, budget = append(pieces, p), budget-len(p.data)-frameOverhead
		o.nextPiece++
	}
	if len(o.frames) > 0 {
		o.oldest.Store(int64(o.frames[0].at))
	} else {
		o.oldest.Store(0)
	}
	if own {
		o.writing = len(pieces) > 0
	}
	return pieces
}

// writers join small frames into full packets. They are shared, because most
// lanes are idle most of the time.
var writers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 32<<10) }}

// write returns once QUIC has sent all but the last packet of the pieces.
func (o *outbox) write(stream io.Writer, pieces []piece) error {
	w := writers.Get().(*bufio.Writer)
	w.Reset(stream)
	defer func() {
		w.Reset(nil)
		writers.Put(w)
	}()
	for _, p := range pieces {
		header := appendHeader(w.AvailableBuffer(), p.data)
		if inPieces(o.lane) {
			header = p.appendHeader(header[:0])
		}
		// A bufio.Writer keeps its first error for Flush.
		_, _ = w.Write(header)
		_, _ = w.Write(p.data)
		o.connection.sent.Add(uint64(len(p.data)))
		if o.held.Add(-int64(len(p.data))); p.last {
			o.held.Add(-frameOverhead)
		}
	}
	return w.Flush()
}

func (o *outbox) drain() (err error) {
	if o.stream == nil {
		if o.stream, err = o.connection.quic.OpenUniStream(); err != nil {
			return err
		}
		// Control goes first. The rest share, so that none of them starves.
		o.stream.SetPriority(int8(min(o.lane, 1)), true)
		if _, err = o.stream.Write([]byte{byte(o.lane)}); err != nil {
			return err
		}
	}
	for {
		pieces := o.take(pieceBudget(o.connection.quic), true)
		if len(pieces) == 0 {
			return nil
		}
		if err := o.write(o.stream, pieces); err != nil {
			return err
		}
	}
}
