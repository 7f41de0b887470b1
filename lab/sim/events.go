package sim

import "time"

// An Action is something that is to happen. A model that schedules millions keeps its own, and so allocates none.
type Action interface{ Happen() }

type call func()

func (c call) Happen() { c() }

// An event is an action, or else a packet's arrival.
type event struct {
	action   Action
	from, to *Node
	packet   *Packet
	life     int32
}

// An eventQueue is a four-way heap. Large runs spend most of their time here, so
// it moves small keys without pointers and avoids container/heap's interface calls.
type eventQueue struct {
	keys   []eventKey
	events []event
	free   []uint32
	serial uint32
}

type eventKey struct {
	at time.Duration
	// serial keeps simultaneous events in order.
	serial, slot uint32
}

func (k eventKey) before(o eventKey) bool {
	return k.at < o.at || k.at == o.at && int32(k.serial-o.serial) < 0
}

func (q *eventQueue) push(at time.Duration, e event) {
	q.serial++
	key := eventKey{at, q.serial, uint32(len(q.events))}
	if last := len(q.free) - 1; last >= 0 {
		key.slot, q.free = q.free[last], q.free[:last]
		q.events[key.slot] = e
	} else {
		q.events = append(q.events, e)
	}
	i := len(q.keys)
	q.keys = append(q.keys, key)
	for ; i > 0 && key.before(q.keys[(i-1)/4]); i = (i - 1) / 4 {
		q.keys[i] = q.keys[(i-1)/4]
	}
	q.keys[i] = key
}

// popBy takes the first event, if it happens by the given time.
func (q *eventQueue) popBy(end time.Duration) (time.Duration, event, bool) {
	if len(q.keys) == 0 || q.keys[0].at > end {
		return 0, event{}, false
	}
	first, n := q.keys[0], len(q.keys)-1
	last, i := q.keys[n], 0
	for child := 1; child < n; child = 4*i + 1 {
		least := child
		for other := child + 1; other < min(child+4, n); other++ {
			if q.keys[other].before(q.keys[least]) {
				least = other
			}
		}
		if !q.keys[least].before(last) {
			break
		}
		q.keys[i], i = q.keys[least], least
	}
	q.keys[i], q.keys = last, q.keys[:n]
	e := q.events[first.slot]
	q.events[first.slot], q.free = event{}, append(q.free, first.slot)
	return first.at, e, true
}
