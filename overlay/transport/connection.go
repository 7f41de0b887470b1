package transport

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/kauri-ledger/kauri/overlay/gauge"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// Why a connection was closed.
const (
	codeClosing quic.ApplicationErrorCode = iota
	codeDuplicate
	codeUnknown
	codeViolation
	codeOtherProtocol
)

// A connection is an authenticated QUIC connection and its lanes.
type connection struct {
	transport *Transport
	quic      *quic.Conn
	// run differs each time that the peer starts.
	run      string
	software Software
	// wire is the version of the connection.
	wire int
	// mismatch is set if the ends share no protocol, so that no frame may pass.
	mismatch error
	dialled  bool
	began    time.Time
	outboxes [lanes.Count]outbox
	inboxes  [lanes.Count]inbox
	opened   [lanes.Count]atomic.Bool
	spares   spares

	sent atomic.Uint64
	// gauge belongs to keepGauges, which publishes its figures.
	gauge   gauge.Gauge
	figures atomic.Pointer[Figures]
}

func newConnection(t *Transport, conn *quic.Conn, dialled bool) *connection {
	state := conn.ConnectionState().TLS
	c := &connection{transport: t, quic: conn, dialled: dialled, began: time.Now()}
	c.wire, c.mismatch = t.credentials.offer.agreed(state)
	c.software = softwareOf(state.PeerCertificates[0].Subject)
	c.run = state.PeerCertificates[0].SerialNumber.String()
	for lane := range lanes.Count {
		c.outboxes[lane].connection, c.outboxes[lane].lane = c, lane
		c.inboxes[lane].turn.L = &c.inboxes[lane].mu
	}
	for i := range c.spares.slots {
		c.spares.slots[i].wake = make(chan struct{}, 1)
	}
	c.figures.Store(new(Figures))
	return c
}

// backlog is the longest that any waiting frame has waited.
func (c *connection) backlog() (longest time.Duration) {
	for lane := range c.outboxes {
		longest = max(longest, c.outboxes[lane].backlog())
	}
	return longest
}

// fail ends the connection, since a lane that has ended cannot be opened again on it.
func (c *connection) fail(p *peer, err error) {
	if errors.Is(err, errViolation) {
		c.transport.config.Log.Warn("peer broke the transport's rules", "peer", p.id, "error", err)
	}
	c.close(codeViolation, err.Error())
}

func (c *connection) close(code quic.ApplicationErrorCode, reason string) {
	_ = c.quic.CloseWithError(code, reason) // It never fails.
}

// serve reads the peer's lanes until the connection ends or the peer is removed.
func (c *connection) serve(p *peer, welcome *quic.ReceiveStream) error {
	defer func() {
		c.close(codeClosing, "closing")
		for lane := range c.outboxes {
			c.outboxes[lane].close()
			c.inboxes[lane].close()
			c.transport.arriving.abandon(&c.inboxes[lane].frame)
		}
	}()
	read := func(stream *quic.ReceiveStream) {
		c.transport.running.Go(func() { c.fail(p, c.readLane(c.quic.Context(), p, bufio.NewReaderSize(stream, 2<<10))) })
	}
	if welcome != nil {
		read(welcome)
	} else {
		c.outboxes[lanes.Control].open()
	}
	// PeerUp may block, and must not keep the connection from closing.
	c.transport.running.Go(func() { c.transport.config.PeerUp(p.id) })
	for {
		stream, err := c.quic.AcceptUniStream(p.ctx)
		if err != nil {
			return err
		}
		read(stream)
	}
}

// readLane reads a stream: the lane's number, and then frames or their pieces.
func (c *connection) readLane(ctx context.Context, from *peer, stream *bufio.Reader) error {
	number, err := stream.ReadByte()
	if err != nil {
		return err
	}
	lane := lanes.Lane(number)
	if lane >= lanes.Count || c.opened[lane].Swap(true) {
		return fmt.Errorf("%w: lane %d is unknown or already open", errViolation, number)
	}
	if inPieces(lane) {
		return c.readPieces(ctx, from, stream)
	}
	release, err := from.claimLane(ctx, lane)
	if err != nil {
		return err
	}
	defer release()
	for err == nil {
		err = c.readFrame(from, stream, lane, true)
	}
	return err
}

func (c *connection) readFrame(from *peer, stream io.Reader, lane lanes.Lane, last bool) error {
	t, frame := c.transport, &c.inboxes[lane].frame
	dropped, err := t.arriving.readFrame(frame, &from.account, stream, lane.MaxFrame(), last, func(whole []byte) {
		t.traffic[lane].received.Add(uint64(len(whole)))
		t.config.Receive(from.id, lane, whole)
	})
	t.traffic[lane].dropped.Add(uint64(dropped))
	return err
}
