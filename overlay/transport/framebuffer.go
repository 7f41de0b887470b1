package transport

import (
	"io"
	"math"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/overlay/limits"
)

const (
	// chunkBytes is the most memory that a lane can take without counting.
	chunkBytes = limits.Chunk
	// usageMemory is how long it counts against a peer that it has taken room.
	usageMemory = 30 * time.Second
)

type chunk = [chunkBytes]byte

var chunks = sync.Pool{New: func() any { return new(chunk) }}

// A frameBuffer holds large frames while they arrive. When it is full it drops one, of the peer that has lately taken the most
// room for the longest. Faulty peers must keep it full to do harm, and so outrank a correct one whose frame is passing.
type frameBuffer struct {
	now func() time.Time

	mu       sync.Mutex
	limit    int
	bytes    int
	partials map[*partial]bool
}

// An account is what one peer holds, and has lately held.
type account struct {
	bytes int
	// usage is in bytes times seconds, as of at.
	usage float64
	at    time.Time
}

func (t *account) usageAt(now time.Time) float64 {
	kept := math.Exp(-now.Sub(t.at).Seconds() / usageMemory.Seconds())
	return t.usage*kept + float64(t.bytes)*usageMemory.Seconds()*(1-kept)
}

// A partial is the frame that a lane is reading.
type partial struct {
	// size and tail belong to the lane's reader.
	size int
	tail *chunk

	// The rest is under the frameBuffer's lock.
	account         *account
	full            []*chunk
	dropped, closed bool
}

func (d *frameBuffer) setLimit(bytes int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.limit = bytes
}

func (d *frameBuffer) charge(t *account, bytes int) {
	now := d.now()
	t.usage, t.at, t.bytes = t.usageAt(now), now, t.bytes+bytes
	d.bytes += bytes
}

func (d *frameBuffer) free(p *partial) {
	if len(p.full) > 0 {
		d.charge(p.account, -len(p.full)*chunkBytes)
	}
	for _, c := range p.full {
		chunks.Put(c)
	}
	p.full = nil
	delete(d.partials, p)
}

// read adds so many bytes to a frame.
func (d *frameBuffer) read(p *partial, from *account, r io.Reader, size int) error {
	for size > 0 {
		if p.tail == nil {
			p.tail = chunks.Get().(*chunk)
		}
		at := p.size % chunkBytes
		n, err := io.ReadFull(r, p.tail[at:min(at+size, chunkBytes)])
		if err != nil {
			return err
		}
		if p.size, size = p.size+n, size-n; p.size%chunkBytes == 0 {
			d.keepChunk(p, from)
		}
	}
	return nil
}

func (d *frameBuffer) keepChunk(p *partial, from *account) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if p.dropped || p.closed {
		return
	}
	p.account, p.full, p.tail, d.partials[p] = from, append(p.full, p.tail), nil, true
	for d.charge(from, chunkBytes); d.bytes > d.limit && len(d.partials) > 0; {
		var worst *partial
		most, now := -1.0, d.now()
		for other := range d.partials {
			if usage := other.account.usageAt(now); usage > most {
				worst, most = other, usage
			}
		}
		worst.dropped = true
		d.free(worst)
	}
}

// finish hands on the frame unless it was dropped, and counts it until that is done.
func (d *frameBuffer) finish(p *partial, deliver func(frame []byte)) (whole bool) {
	d.mu.Lock()
	full, account := p.full, p.account
	whole = !p.dropped && !p.closed
	p.full, p.dropped = nil, false
	delete(d.partials, p)
	d.mu.Unlock()

	var frame []byte
	if whole {
		frame = make([]byte, 0, p.size)
	}
	for _, c := range full {
		frame = append(frame, c[:]...)
		chunks.Put(c)
	}
	if p.tail != nil {
		if whole {
			frame = append(frame, p.tail[:p.size%chunkBytes]...)
		}
		chunks.Put(p.tail)
	}
	if p.size, p.tail = 0, nil; whole {
		deliver(frame)
	}
	if len(full) > 0 {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.charge(account, -len(full)*chunkBytes)
	}
	return whole
}

// abandon is for a lane whose connection has ended. Its reader may not know yet.
func (d *frameBuffer) abandon(p *partial) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p.closed = true
	if d.partials[p] {
		d.free(p)
	}
}
