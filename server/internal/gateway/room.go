package gateway

import "time"

const (
	// bookkeeping is about the memory that a pending transaction takes beside its bytes.
	bookkeeping = 256
	// standing is how long a client's queue may have waited before more of it only adds delay.
	standing = 2 * time.Second
	// keptFor is how long room is kept for a client that was refused its share. It outlasts Retry-After.
	keptFor = 3 * time.Second
	// longestWait is half of the time for which a request waits by default. More than commits in that is not taken.
	longestWait = 5 * time.Second
	leastRoom   = 512 << 10
)

// A room bounds the pending transactions. Any client may fill it, and what has been accepted cannot be
// taken back. So there is a reserve of half as much again, for the clients that hold little.
type room struct {
	// size is less than most while commits are slow.
	size, most     int
	used, borrowed int
	// freed counts all that has been given back.
	freed int64
	// jammed is set while consensus takes no more.
	jammed    bool
	keptUntil time.Time
}

// admits says whether a lane, which is one of so many, may have more, and whether that is from the reserve.
// One call may overshoot the room, or a large batch would never find a place among small ones.
func (r *room) admits(l *lane, clients, amount int) (admitted, borrows bool) {
	now := time.Now()
	kept := now.Before(r.keptUntil) && l.held > r.size/(clients+1)
	stands := l.held > r.size/2 && len(l.queue) > 0 && now.Sub(l.queue[0].queuedAt) > standing
	if kept || stands {
		return false, false
	}
	if r.used < r.size && !r.jammed {
		return true, false
	}
	// Nobody gets more than a quarter of what is left, so there is always some for one who asks less.
	if l.held+amount <= min(r.size/clients, (r.most/2-r.borrowed)/4) {
		return true, true
	}
	if l.held == 0 {
		r.keptUntil = now.Add(keptFor)
	}
	return false, false
}

func (r *room) take(l *lane, amount int, borrows bool) {
	if l.held += amount; borrows {
		l.borrowed, r.borrowed = l.borrowed+amount, r.borrowed+amount
	} else {
		r.used += amount
	}
}

func (r *room) give(l *lane, amount int) {
	repaid := min(amount, l.borrowed)
	l.held, l.borrowed = l.held-amount, l.borrowed-repaid
	r.used, r.borrowed = r.used-(amount-repaid), r.borrowed-repaid
	r.freed += int64(amount)
}

// steer takes a parcel that has committed. What was freed while it waited gives the rate.
func (r *room) steer(p *parcel) {
	waited := max(time.Since(p.queuedAt), time.Millisecond)
	fits := int(min(float64(r.freed-p.freedBefore)*longestWait.Seconds()/waited.Seconds(), float64(r.most)))
	// A quick commit of little says nothing against a large room.
	if fits > r.size || waited > longestWait {
		r.size = max(fits, min(leastRoom, r.most))
	}
}
