package transport

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// withSpares connects two nodes, of which the first keeps as many spares as the test says.
func withSpares(t *testing.T, count *atomic.Int32) (a, b *node) {
	a, b = newPair(t)
	a.config.spares, a.config.spareIdle = func(int) int { return int(count.Load()) }, 50*time.Millisecond
	b.start(t, Peer{ID: a.ID, Identity: a.Identity})
	a.start(t, b.Peer)
	reach(t, a, b)
	return a, b
}

func TestLanesKeepTheirOrderAsSparesComeAndGo(t *testing.T) {
	var count atomic.Int32
	a, b := withSpares(t, &count)
	first, random := a.connection(b.ID), rand.NewChaCha8([32]byte{})
	for _, spares := range []int{3, maxSpares, 0, 1} {
		count.Store(int32(spares))
		eventually(t, "the spares are as wanted", func() bool { return a.Link(b.ID).Connections == 1+spares })
		before, total := first.quic.ConnectionStats().BytesSent, 0
		var frames [][]byte
		for i := range 12 {
			frame := make([]byte, []int{0, 900_000, 1, 2500}[i%4])
			_, _ = random.Read(frame)
			frames, total = append(frames, frame), total+2*len(frame)
			a.Send(b.ID, lanes.Bulk, frame)
			a.Send(b.ID, lanes.CatchUp, frame)
		}
		for i, want := range frames {
			if !bytes.Equal(b.next(t, lanes.Bulk), want) || !bytes.Equal(b.next(t, lanes.CatchUp), want) {
				t.Fatalf("with %d spares, frame %d differs", spares, i)
			}
		}
		if main := int(first.quic.ConnectionStats().BytesSent - before); (main < total) != (spares > 0) {
			t.Errorf("with %d spares, the main connection carried %d bytes of %d", spares, main, total)
		}
	}
	if a.connection(b.ID) != first {
		t.Error("a spare that retired ended the connection")
	}
}

func TestASpareIsHeldToItsRules(t *testing.T) {
	frame := func(p piece) []byte { return append(p.appendHeader(nil), p.data...) }
	one := frame(piece{lane: lanes.Bulk, last: true, data: []byte("x")})
	for complaint, sent := range map[string][]byte{
		"piece 0 came twice":    slices.Concat(one, one),
		"a piece of lane 0":     frame(piece{lane: lanes.Control}),
		"a piece of lane 9":     frame(piece{lane: 9}),
		"over the lane's limit": slices.Concat(frame(piece{lane: lanes.Forward, data: make([]byte, 2<<20)}), frame(piece{lane: lanes.Forward, number: 1, data: make([]byte, 2<<20)})),
	} {
		t.Run(complaint, func(t *testing.T) {
			a, b := connected(t)
			stream, err := dialSpare(t, a, b).OpenUniStream()
			if err != nil {
				t.Fatal(err)
			}
			_, _ = stream.Write(sent)
			b.awaitLog(t, complaint)
			reach(t, a, b)
		})
	}
}

func dialSpare(t *testing.T, from, to *node) (conn *quic.Conn) {
	eventually(t, "a spare is let in", func() bool {
		conn, _ = from.connection(to.ID).dialSpare(t.Context(), from.roster.Load().byID[to.ID])
		return conn != nil
	})
	return conn
}

func TestSparesAreCappedAndBelongToOneConnection(t *testing.T) {
	a, b := connected(t)
	c, p := a.connection(b.ID), a.roster.Load().byID[b.ID]
	var spares []*quic.Conn
	for range maxSpares {
		spares = append(spares, dialSpare(t, a, b))
	}
	if _, err := c.dialSpare(t.Context(), p); err == nil {
		t.Error("one spare too many was let in")
	}
	c.close(codeClosing, "closing")
	for _, spare := range spares {
		<-spare.Context().Done()
	}
	reach(t, a, b)
	if _, err := c.dialSpare(t.Context(), p); err == nil {
		t.Error("a spare of the last connection was let in")
	}
}
