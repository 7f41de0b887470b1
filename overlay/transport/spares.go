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
	"github.com/kauri-ledger/kauri/overlay/limits"
)

// quic-go's only congestion control is Reno, which takes every lost packet for a full
// queue. One connection so carries about 1 Mbit/s at 150 ms and 1% loss, whatever the
// link. Spare connections carry pieces beside it, for as long as the gauge asks for them.
const (
	maxSpares = gauge.MaxSpares
	// spareIdle is how long one that is not wanted stays open, to be wanted again.
	spareIdle = 30 * time.Second
	// spareRetry is the wait after a dial that failed.
	spareRetry = 2 * time.Second
)

// spares is the further connections that belong to one connection. Each carries one
// stream, from the end that dialled it. If one fails, all end: its pieces may be lost.
type spares struct {
	// wanted is how many of this end's may send, and sending how many do.
	wanted, sending atomic.Int32
	// slots holds a signal for each of this end's, and running is set while it has a goroutine.
	slots [maxSpares]struct {
		wake    chan struct{}
		running atomic.Bool
	}
	accepted atomic.Int32
}

func (s *spares) wake() {
	for i := range s.wanted.Load() {
		select {
		case s.slots[i].wake <- struct{}{}:
		default:
		}
	}
}

// spareName is the TLS server name by which a spare says whose it is. Both ends
// derive it from the connection's keys, so a spare of an earlier one fits no later one.
func (c *connection) spareName() string {
	state := c.quic.ConnectionState().TLS
	label, _ := state.ExportKeyingMaterial("kauri spare", nil, 16) // TLS 1.3 always exports.
	return fmt.Sprintf("%x.%s", label, serverName)
}

func (c *connection) wantSpares(p *peer, count int) {
	t := c.transport
	c.spares.wanted.Store(int32(count))
	for i := range count {
		slot := &c.spares.slots[i]
		if t.spares.Load() < gauge.MaxSparesInAll && !slot.running.Swap(true) {
			t.spares.Add(1)
			t.running.Go(func() {
				defer t.spares.Add(-1)
				defer slot.running.Store(false)
				c.runSpare(p, i)
			})
		}
	}
	c.spares.wake()
}

func (c *connection) runSpare(p *peer, slot int) {
	ctx := c.quic.Context()
	conn, err := c.dialSpare(ctx, p)
	if err != nil {
		c.transport.config.Log.Debug("no spare connection", "peer", p.id, "error", err)
		select {
		case <-time.After(spareRetry):
		case <-ctx.Done():
		}
		return
	}
	closeSpare := func() { _ = conn.CloseWithError(codeClosing, "closing") }
	defer closeSpare()
	defer context.AfterFunc(ctx, closeSpare)()
	if err := c.feedSpare(conn, slot); err != nil {
		c.close(codeClosing, "a spare connection failed")
	}
}

func (c *connection) dialSpare(ctx context.Context, p *peer) (*quic.Conn, error) {
	t, tuning := c.transport, c.transport.tuning()
	ctx, cancel := context.WithTimeout(ctx, 3*tuning.HandshakeIdleTimeout)
	defer cancel()
	credentials := t.credentials.client(p.identity)
	// An older peer would take it for a new connection.
	credentials.ServerName, credentials.NextProtos = c.spareName(), []string{t.credentials.offer.name(c.wire)}
	// The peer sends nothing on it but its welcome.
	tuning.MaxIncomingUniStreams, tuning.InitialStreamReceiveWindow = 1, leastPiece
	conn, err := t.quic.Dial(ctx, c.quic.RemoteAddr(), credentials, tuning)
	if err != nil {
		return nil, err
	}
	if _, err := conn.AcceptUniStream(ctx); err != nil {
		_ = conn.CloseWithError(codeClosing, "no welcome")
		return nil, err
	}
	return conn, nil
}

// feedSpare sends pieces of any lane while the slot is wanted. It gives nil once it has retired.
func (c *connection) feedSpare(conn *quic.Conn, slot int) error {
	stream, err := conn.OpenUniStream()
	if err != nil {
		return err
	}
	c.spares.sending.Add(1)
	defer c.spares.sending.Add(-1)
	idle := time.NewTicker(c.transport.config.spareIdle)
	defer idle.Stop()
	for used := false; ; {
		sent, err := c.sendPieces(conn, stream, slot)
		if used = used || sent; err != nil {
			return err
		} else if sent {
			continue
		}
		select {
		case <-c.spares.slots[slot].wake:
		case <-conn.Context().Done():
			return context.Cause(conn.Context())
		case <-idle.C:
			if !used && slot >= int(c.spares.wanted.Load()) {
				// The peer hangs up once it has read everything, and ends all if it cannot.
				err := stream.Close()
				<-conn.Context().Done()
				return err
			}
			used = false
		}
	}
}

func (c *connection) sendPieces(conn *quic.Conn, stream io.Writer, slot int) (sent bool, _ error) {
	for lane := lanes.Control + 1; lane < lanes.Count && slot < int(c.spares.wanted.Load()); lane++ {
		o := &c.outboxes[lane]
		if pieces := o.take(pieceBudget(conn), false); len(pieces) > 0 {
			if err := o.write(stream, pieces); err != nil {
				return true, err
			}
			sent = true
		}
	}
	return sent, nil
}

// acceptSpare reads a peer's spare until it retires, or the connection that it belongs to ends.
func (p *peer) acceptSpare(spare *connection, name string) {
	c := p.current.Load()
	if c == nil || c.spareName() != name {
		spare.close(codeUnknown, "a spare of no connection")
		return
	}
	defer c.spares.accepted.Add(-1)
	count, shared := c.spares.accepted.Add(1), int32(0)
	if t := p.transport; count > 1 && t.crowded() {
		shared = t.sharedSpares.Add(1)
		defer t.sharedSpares.Add(-1)
	}
	if count > maxSpares || shared > limits.SharedSpares {
		spare.close(codeDuplicate, "too many spares")
		return
	}
	defer spare.close(codeClosing, "closing")
	defer context.AfterFunc(c.quic.Context(), func() { spare.close(codeClosing, "closing") })()
	welcome, err := spare.quic.OpenUniStream()
	if err != nil || welcome.Close() != nil {
		return
	}
	stream, err := spare.quic.AcceptUniStream(p.ctx)
	if err != nil {
		return // If the peer has sent any piece, it ends the connection itself.
	}
	p.transport.running.Go(func() {
		if _, err := spare.quic.AcceptUniStream(p.ctx); err == nil {
			c.fail(p, fmt.Errorf("%w: a second stream on a spare", errViolation))
		}
	})
	if err := c.readPieces(c.quic.Context(), p, bufio.NewReaderSize(stream, 2<<10)); !errors.Is(err, io.EOF) {
		c.fail(p, err)
	}
}
