package transport

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/overlay/lanes"
)

func newFrameBuffer(limit int, now *time.Time) *frameBuffer {
	return &frameBuffer{limit: limit, now: func() time.Time { return *now }, partials: map[*partial]bool{}}
}

// A sender is one peer's lane.
type sender struct {
	partial
	account
	got []byte
}

func (k *sender) send(t *testing.T, d *frameBuffer, piece []byte, last bool) (dropped bool) {
	t.Helper()
	wire := bytes.NewReader(append(appendHeader(nil, piece), piece...))
	lost, err := d.readFrame(&k.partial, &k.account, wire, 48<<20, last, func(frame []byte) { k.got = frame })
	if err != nil || wire.Len() > 0 || d.bytes > d.limit {
		t.Fatalf("%v, with %d bytes unread and %d held", err, wire.Len(), d.bytes)
	}
	return lost > 0
}

func TestPeersThatNeverFinishAFrameTakeBoundedRoomAndLoseIt(t *testing.T) {
	now, random := time.Unix(0, 0), rand.NewChaCha8([32]byte{})
	d, faulty, correct := newFrameBuffer(4<<20, &now), make([]sender, 33), new(sender)
	for round := range 20 {
		for i := range faulty {
			// Each starts afresh, with far less than the correct peer will send.
			faulty[i].send(t, d, nil, true)
			faulty[i].send(t, d, make([]byte, 128<<10), false)
		}
		now = now.Add(2 * time.Second)
		frame := make([]byte, 1<<20+round*chunkBytes/2)
		_, _ = random.Read(frame) // It never fails.
		for rest := frame; len(rest) > 0; now = now.Add(10 * time.Millisecond) {
			size := min(len(rest), 1+int(random.Uint64()%(200<<10)))
			if correct.send(t, d, rest[:size], size == len(rest)) {
				t.Fatalf("in round %d the correct peer's frame was dropped", round)
			}
			rest = rest[size:]
		}
		if !bytes.Equal(correct.got, frame) {
			t.Fatalf("in round %d another frame came", round)
		}
	}
	for i := range faulty {
		d.abandon(&faulty[i].partial)
		faulty[i].send(t, d, make([]byte, 128<<10), false)
	}
	if d.bytes != 0 || len(d.partials) != 0 {
		t.Errorf("%d bytes are left", d.bytes)
	}
}

func TestALaneGoesOnAfterItsFrameIsDropped(t *testing.T) {
	a, b := connected(t)
	b.arriving.setLimit(100 << 10)
	next := bytes.Repeat([]byte("next"), 20<<10)
	a.Send(b.ID, lanes.Bulk, make([]byte, 1<<20))
	a.Send(b.ID, lanes.Bulk, next)
	if got := b.next(t, lanes.Bulk); !bytes.Equal(got, next) || b.traffic[lanes.Bulk].dropped.Load() == 0 {
		t.Errorf("a frame of %d bytes came", len(got))
	}
}
