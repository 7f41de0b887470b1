package transport

import (
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

const (
	// staleAfter is how long a queue must stand before it counts. Until then, its frames are mostly those that other peers get too.
	staleAfter = 5 * time.Second
	// leastUsage is that of a peer which is only slow: an eighth of a mebibyte, all the time.
	leastUsage = 128 << 10 * float64(usageMemory/time.Second)
)

// unread holds a crowd to one total for what waits to be sent, since each peer's own limits would add up to gigabytes.
// As at the frameBuffer, faulty peers must keep it full to do harm, and so come to have used more of it than a correct one.
type unread struct{ mu sync.Mutex }

func isAnswer(lane lanes.Lane) bool { return lane == lanes.CatchUp || lane == lanes.Snapshot }

// unreadBytes counts answers at once, because each is made for one peer.
func (c *connection) unreadBytes() (bytes int) {
	for lane := range lanes.Count {
		if o := &c.outboxes[lane]; (isAnswer(lane) || o.backlog() > staleAfter) && !o.isClosed() {
			bytes += int(o.held.Load())
		}
	}
	return bytes
}

func (t *Transport) peers() int { return max(len(t.roster.Load().byID), t.config.Crowd) }

func (t *Transport) crowded() bool { return t.peers() > limits.Crowd }

// queueAnswer makes room at the cost of peers that have used far more of it than this one, or else drops the answer.
func (t *Transport) queueAnswer(to *peer, o *outbox, frame []byte) bool {
	t.unread.mu.Lock()
	defer t.unread.mu.Unlock()
	return t.makeRoom(len(frame), 2*to.unread.usageAt(t.config.now())+leastUsage) && o.add(frame)
}

// dropWorstReaders also ends the connections that have gone stale beyond the total.
func (t *Transport) dropWorstReaders() {
	t.unread.mu.Lock()
	defer t.unread.mu.Unlock()
	t.makeRoom(0, -1)
}

// makeRoom ends the connections of those whose usage is highest, and above the given one. It needs the lock.
func (t *Transport) makeRoom(bytes int, above float64) bool {
	for now := t.config.now(); ; {
		var worst *connection
		total, most := bytes, above
		for _, p := range t.roster.Load().byID {
			c, unread := p.current.Load(), &p.unread
			if unread.usage, unread.at, unread.bytes = unread.usageAt(now), now, 0; c != nil {
				unread.bytes = c.unreadBytes()
			}
			if total += unread.bytes; unread.bytes > 0 && unread.usage > most {
				worst, most = c, unread.usage
			}
		}
		if total <= limits.Unread || worst == nil {
			return total <= limits.Unread
		}
		for lane := range worst.outboxes {
			worst.outboxes[lane].close()
		}
		// Closing waits for QUIC, and Send must not.
		t.running.Go(func() { worst.close(codeClosing, "too much is unread") })
	}
}
