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
	// leastRent is that of a peer which is only slow: an eighth of a mebibyte, all the time.
	leastRent = 128 << 10 * float64(rentMemory/time.Second)
)

// unread holds a crowd to one total for what waits to be sent, since each peer's own limits would add up to gigabytes.
// As at the dock, faulty peers must keep it full to do harm, and so come to owe more rent than a correct one.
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

// queueAnswer makes room at the cost of peers that owe far more rent than this one, or else drops the answer.
func (t *Transport) queueAnswer(to *peer, o *outbox, frame []byte) bool {
	t.unread.mu.Lock()
	defer t.unread.mu.Unlock()
	return t.makeRoom(len(frame), 2*to.debtor.rentAt(t.config.now())+leastRent) && o.add(frame)
}

// collectRent also ends the connections that have gone stale beyond the total.
func (t *Transport) collectRent() {
	t.unread.mu.Lock()
	defer t.unread.mu.Unlock()
	t.makeRoom(0, -1)
}

// makeRoom ends the connections of those that owe most, and more than the given rent. It needs the lock.
func (t *Transport) makeRoom(bytes int, above float64) bool {
	for now := t.config.now(); ; {
		var worst *connection
		total, most := bytes, above
		for _, p := range t.roster.Load().byID {
			c, debtor := p.current.Load(), &p.debtor
			if debtor.rent, debtor.at, debtor.bytes = debtor.rentAt(now), now, 0; c != nil {
				debtor.bytes = c.unreadBytes()
			}
			if total += debtor.bytes; debtor.bytes > 0 && debtor.rent > most {
				worst, most = c, debtor.rent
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
