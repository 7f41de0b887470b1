package transport

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/quic-go/quic-go"

	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// inPieces reports whether a lane's frames travel in numbered pieces, so that several
// QUIC connections can carry the lane and keep its order.
func inPieces(lane lanes.Lane) bool { return lane != lanes.Control }

const (
	leastPiece = 2 << 10
	mostPiece  = 1 << 20
	// lastPiece marks, in the lane's byte, the piece that ends a frame.
	lastPiece = 0x80
)

type piece struct {
	lane   lanes.Lane
	number uint32
	last   bool
	data   []byte
}

// pieceBudget is what a connection can send in half a round trip. A slow one
// that took more would hold up the pieces behind.
func pieceBudget(conn *quic.Conn) int {
	return int(min(max(conn.ConnectionStats().CongestionWindow/2, leastPiece), mostPiece))
}

// appendHeader writes the lane, the number and the length.
func (p piece) appendHeader(b []byte) []byte {
	lane := byte(p.lane)
	if p.last {
		lane |= lastPiece
	}
	return appendHeader(binary.BigEndian.AppendUint32(append(b, lane), p.number), p.data)
}

// An inbox joins a lane's pieces. One that is early stays in its QUIC stream,
// under flow control, so a peer can fill no memory by leaving a gap.
type inbox struct {
	mu           sync.Mutex
	turn         sync.Cond
	next         uint32
	busy, closed bool
	// frame belongs to the reader whose turn it is.
	frame partial
}

func (in *inbox) awaitTurn(number uint32) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	for !in.closed && (in.busy || int32(number-in.next) > 0) {
		in.turn.Wait()
	}
	switch {
	case in.closed:
		return net.ErrClosed
	case number != in.next:
		return fmt.Errorf("%w: piece %d came twice", errViolation, number)
	}
	in.busy = true
	return nil
}

func (in *inbox) endTurn() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.next, in.busy = in.next+1, false
	in.turn.Broadcast()
}

func (in *inbox) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.closed = true
	in.turn.Broadcast()
}

// readPieces gives io.EOF only if the stream ends between two pieces.
func (c *connection) readPieces(ctx context.Context, from *peer, stream io.Reader) error {
	for {
		var header [5]byte
		if _, err := io.ReadFull(stream, header[:]); err != nil {
			return err
		}
		lane := lanes.Lane(header[0] &^ lastPiece)
		if lane >= lanes.Count || !inPieces(lane) {
			return fmt.Errorf("%w: a piece of lane %d", errViolation, lane)
		}
		in := &c.inboxes[lane]
		if err := in.awaitTurn(binary.BigEndian.Uint32(header[1:])); err != nil {
			return err
		}
		// After a failure the turn is never ended, since the frame has a hole.
		if err := c.readPiece(ctx, from, stream, lane, header[0]&lastPiece != 0); errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		} else if err != nil {
			return err
		}
		in.endTurn()
	}
}

func (c *connection) readPiece(ctx context.Context, from *peer, stream io.Reader, lane lanes.Lane, last bool) error {
	release, err := from.claimLane(ctx, lane)
	if err != nil {
		return err
	}
	defer release()
	return c.readFrame(from, stream, lane, last)
}
