package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/report"
)

const (
	// leastHanded is what any relay may have of a gateway's uncommitted entries.
	leastHanded = 64 << 10
	// relayRest is how long a relay that failed is not used, in times Config.Timeout.
	relayRest = 30
)

// relays chooses the voters that spread a busy gateway's entries for it, which costs a hop and no bytes.
// Each is trusted with as much as it gets committed in time, so a slow or faulty one holds up little.
type relays struct {
	*seat
	stock    *stock
	pool     *pool
	timing   *timing
	surveyor interface{ behind(position int) bool }

	// records is by position.
	records []relayRecord
	// overtakenAt is when the latest of this replica's entries to have committed was sent, and committedAt when one last did.
	overtakenAt, committedAt time.Duration
	// quickest is about the least that one has lately taken. Where all are slow, the relays are not the cause.
	quickest time.Duration
}

type relayRecord struct {
	handed, window int
	restsUntil     time.Duration
}

func (r *relays) enterEpoch() {
	r.records = slices.Repeat([]relayRecord{{window: 2 * leastHanded}}, len(r.epoch.Voters))
}

// overShare reports whether so many bytes are twice what the median peer is spreading. Faulty ones cannot move that.
func (r *relays) overShare(sent int) bool {
	var loads []int
	for position, voter := range r.epoch.Voters {
		if position != r.epoch.self && r.reachable(position) {
			loads = append(loads, r.stock.bytes[voter.ID])
		}
	}
	slices.Sort(loads)
	return len(loads) > 0 && sent > 2*loads[len(loads)/2]
}

// hand gives the entry to the voter that has least to spread, if any has room.
func (r *relays) hand(d *dispatch) {
	least := 0
	for position, voter := range r.epoch.Voters {
		record, link := r.records[position], r.host.Link(voter.ID)
		if position == r.epoch.self || !link.Up || !roomy(link) || record.handed >= record.window || r.now() < record.restsUntil || r.surveyor.behind(position) {
			continue
		}
		if load := record.handed + r.stock.bytes[voter.ID]; d.relay < 0 || load < least {
			d.relay, least = position, load
		}
	}
	if d.relay < 0 {
		return
	}
	r.records[d.relay].handed += lotCharge(d.Entry)
	if e := r.pool.entries[d.Hash]; e != nil {
		e.handed = true
	}
}

// timely is how long a relayed entry may take to commit before its relay counts as full.
func (r *relays) timely(d *dispatch) time.Duration {
	return max(2*r.timing.trip()+r.timing.carry(len(d.Bytes)*len(r.epoch.Voters)), r.quickest*3/2)
}

// committed takes each of this replica's entries, relayed or not.
func (r *relays) committed(d *dispatch) {
	took := r.now() - d.at
	r.overtakenAt, r.committedAt, r.quickest = max(r.overtakenAt, d.at), r.now(), min(took, r.quickest+(took-r.quickest)/16)
	if d.relay < 0 {
		return
	}
	record, size := &r.records[d.relay], lotCharge(d.Entry)
	if took > r.timely(d) {
		record.window = max(record.window-size/2, leastHanded)
	} else if 2*record.handed > record.window {
		record.window = min(record.window+size/2, r.pool.window/3)
	}
	r.takeBack(d)
}

func (r *relays) takeBack(d *dispatch) {
	r.records[d.relay].handed -= lotCharge(d.Entry)
	d.relay = -1
}

// recall takes back an entry that its relay may have held up. It blames the relay if much later
// entries have committed, and nobody if none has for long, since that is more likely the leader's doing.
func (r *relays) recall(d *dispatch) bool {
	now, record := r.now(), &r.records[d.relay]
	switch {
	case r.overtakenAt-d.at > 2*r.timely(d):
		r.suspect(r.epoch.id(d.relay), report.FailedRelay, "entries that it was to pass on have not committed")
		record.restsUntil = now + relayRest*r.config.Timeout
	case now-max(d.at, r.committedAt) <= r.timely(d)+r.config.Timeout:
		return false
	}
	record.window = leastHanded
	r.takeBack(d)
	if e := r.pool.entries[d.Hash]; e != nil {
		e.handed, e.first, e.laps = false, r.pool.departure(r.process), 0
	}
	return true
}
