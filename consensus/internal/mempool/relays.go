package mempool

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/report"
)

// leastHanded is what any relay may have of a gateway's uncommitted entries: enough to show that it works.
const leastHanded = 64 << 10

// relays chooses the validators that spread a busy gateway's entries for it, which costs a hop and no bytes.
// Each is trusted with as much as it gets committed in time, so a slow or faulty one holds up little.
type relays struct {
	*Mempool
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

// overShare reports whether so many bytes are twice what the median peer is spreading. Faulty ones cannot move that.
func (r *relays) overShare(sent int) bool {
	var loads []int
	for _, peer := range r.Epoch().Others {
		if r.Link(peer).Up {
			loads = append(loads, r.store.bytes[peer])
		}
	}
	slices.Sort(loads)
	return len(loads) > 0 && sent > 2*loads[len(loads)/2]
}

// hand gives the entry to the validator that has least to spread, if any has room.
func (r *relays) hand(d *dispatch) {
	least := 0
	for position, peer := range r.Epoch().Others {
		record := r.records[position]
		fit := roomy(r.Link(peer)) && record.handed < record.window && r.Now() >= record.restsUntil && !r.hooks.Behind(position)
		if load := record.handed + r.store.bytes[peer]; fit && (d.relay < 0 || load < least) {
			d.relay, least = position, load
		}
	}
	if d.relay >= 0 {
		r.records[d.relay].handed += storeCharge(d.Entry)
	}
}

// timely is how long a relayed entry may take to commit before its relay counts as full:
// two trips and the carry of its copies, or half as long again as the quickest entry.
func (r *relays) timely(d *dispatch) time.Duration {
	return max(2*r.Timing().Trip()+r.Timing().Carry(d.Size()*len(r.records)), r.quickest*3/2)
}

// committed takes each of this replica's entries, relayed or not.
func (r *relays) committed(d *dispatch) {
	took := r.Since(d.at)
	r.overtakenAt, r.committedAt, r.quickest = max(r.overtakenAt, d.at), r.Now(), min(took, r.quickest+(took-r.quickest)/16)
	if d.relay < 0 {
		return
	}
	record, size := &r.records[d.relay], storeCharge(d.Entry)
	if took > r.timely(d) {
		record.window = max(record.window-size/2, leastHanded)
	} else if 2*record.handed > record.window {
		record.window = min(record.window+size/2, r.window()/3)
	}
	record.handed, d.relay = record.handed-size, -1
}

// recall takes back an entry that its relay may have held up. It leaves the relay out for a term if much later
// entries have committed, and blames nobody if none has for long, since that is more likely the leader's doing.
func (r *relays) recall(d *dispatch) bool {
	record := &r.records[d.relay]
	switch {
	case r.overtakenAt-d.at > 2*r.timely(d):
		r.Suspect(r.Epoch().ID(d.relay), report.FailedRelay, "entries that it was to pass on have not committed")
		record.restsUntil = r.Now() + r.Timing().Term()
	case r.Since(max(d.at, r.committedAt)) <= r.timely(d)+r.Config.Timeout:
		return false
	}
	record.window, record.handed, d.relay = leastHanded, record.handed-storeCharge(d.Entry), -1
	return true
}
