package gateway

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/server/internal/fair"
)

var tenKilobytes = strings.Repeat("v", 10_000)

// load is new transactions of about so many bytes in all.
func (r *rig) load(bytes int) (batch []*envelope.Submission) {
	for ; bytes > 0; bytes -= len(tenKilobytes) {
		r.nonces++
		batch = append(batch, put("load-"+strconv.Itoa(r.nonces), tenKilobytes[:min(bytes, len(tenKilobytes))]))
	}
	return batch
}

// fill submits batches until one is refused.
func (r *rig) fill(client fair.Client, batchBytes int) (tickets []Ticket) {
	for !r.Full(client, batchBytes*11/10) {
		tickets = append(tickets, r.submitAs(client, r.load(batchBytes)...)...)
	}
	return tickets
}

func (r *rig) commitOldest() {
	oldest := r.taken[0]
	r.taken = r.taken[1:]
	r.commit(oldest)
}

func settled(tickets []Ticket) (count int) {
	for _, t := range tickets {
		if t.parcel.outcomes != nil {
			count++
		}
	}
	return count
}

func TestAModestClientPassesTheQueuesOfGreedyOnes(t *testing.T) {
	for _, greedy := range []int{1, 400} {
		withRig(t, 0, func(r *rig) {
			r.submitAs(another, r.load(1)...)
			for i := range greedy {
				r.fill(fair.Account(strconv.Itoa(i)), 150_000)
			}
			if r.room.used < r.room.size/2 || r.room.used+r.room.borrowed > r.room.size*3/2+200_000 {
				t.Fatalf("%d greedy clients hold %d and have borrowed %d", greedy, r.room.used, r.room.borrowed)
			}
			for range 5 {
				r.commitOldest()
				r.submitAs(another, r.load(250)...)
				ahead, ticket := r.window.out, r.submitAs(another, r.load(250)...)
				if len(ticket[0].parcel.submissions) > 0 || ahead > r.window.limit()+fullEntry {
					t.Fatalf("among %d greedy clients it waits here, or behind %d bytes", greedy, ahead)
				}
				for settled(ticket) == 0 {
					time.Sleep(20 * time.Millisecond)
					r.commitOldest()
				}
			}
		})
	}
}

func TestClientsThatWaitAreServedEqualBytesInTheirOwnOrder(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		early := r.submit(r.load(12 << 20)...)
		late := r.submitAs(another, r.load(3<<20)...)
		for range len(r.taken) {
			r.commitOldest()
		}
		before := settled(early)
		for settled(late) < len(late) {
			r.commitOldest()
		}
		if meanwhile := settled(early) - before; meanwhile < len(late)*9/10 || meanwhile > len(late)*11/10 {
			t.Errorf("one had %d served while the other had %d", meanwhile, len(late))
		}
		for len(r.taken) > 0 {
			r.commitOldest()
		}
		for i := range early[1:] {
			if early[i].Wait(t.Context()).Receipt.Version >= early[i+1].Wait(t.Context()).Receipt.Version {
				t.Fatalf("transaction %d was overtaken by its own client's next", i)
			}
		}
		if r.Load().Clients != 0 || r.room.used != 0 || r.room.borrowed != 0 || r.window.out != 0 {
			t.Errorf("it still holds %+v", r.Load())
		}
	})
}

func TestParcelsThatShareAnEntryGetTheirOwnOutcomes(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		for range smallFlights {
			r.submit(r.load(1)...)
		}
		longer, shorter := r.submit(put("a", "v"), put("b", "v")), r.submitAs(another, put("c", "v"))
		for range smallFlights + 1 {
			r.commitOldest()
		}
		for i, ticket := range append(shorter, longer...) {
			if got := ticket.Wait(r.t.Context()).Receipt.Version; got != uint64(smallFlights+1+i) {
				t.Errorf("ticket %d has version %d", i, got)
			}
		}
	})
}

func TestRoomIsKeptForABatchTooLargeForTheReserve(t *testing.T) {
	withRig(t, 4<<20, func(r *rig) {
		if r.fill(someone, 100_000); r.room.used < 4<<20 {
			t.Fatalf("a lone client got only %d", r.room.used)
		}
		if !r.Full(another, 2<<20) {
			t.Fatal("the reserve took a large batch")
		}
		r.commitOldest()
		r.commitOldest()
		if more := r.fill(someone, 100_000); len(more) > 0 || r.Full(another, 2<<20) {
			t.Errorf("the client that holds everything got %d more", len(more))
		}
	})
}

// A pipe is a network that commits so many bytes a second, each a delay after it has been carried.
type pipe struct {
	rate  int
	delay time.Duration
}

// run has one client keep its queue full and another send a little, and gives the rate and the mean latency.
func (p pipe) run(r *rig, length time.Duration) (rate int, latency time.Duration) {
	type passage struct{ sent, due time.Time }
	var passages []passage
	var free time.Time
	bytes, entries := 0, 0
	for end := time.Now().Add(length); time.Now().Before(end); entries++ {
		for r.Load().QueuedBytes < 2*fullEntry {
			r.submitAs(another, r.load(fullEntry-11_000)...)
		}
		r.submit(r.load(1)...)
		for _, entry := range r.taken[len(passages):] {
			if now := time.Now(); free.Before(now) {
				free = now
			}
			free = free.Add(time.Duration(len(entry.Bytes)) * time.Second / time.Duration(p.rate))
			passages = append(passages, passage{time.Now(), free.Add(p.delay)})
		}
		time.Sleep(time.Until(passages[0].due))
		bytes, latency, passages = bytes+len(r.taken[0].Bytes), latency+time.Since(passages[0].sent), passages[1:]
		r.commitOldest()
	}
	return int(float64(bytes) / length.Seconds()), latency / time.Duration(entries)
}

func TestTheWindowFillsALinkAndLittleMore(t *testing.T) {
	withRig(t, 64<<20, func(r *rig) {
		// One gateway meets each in turn, so it must follow them up and down.
		for i, p := range []pipe{{8e6, 10 * time.Millisecond}, {3e6, 300 * time.Millisecond}, {2e6, 1500 * time.Millisecond}, {3e5, 300 * time.Millisecond}} {
			unloaded := p.delay + fullEntry*time.Second/time.Duration(p.rate)
			if p.run(r, time.Second+10*unloaded); i == 3 {
				p.run(r, probeAtLeast) // Only a probe finds that the latency has fallen.
			}
			if rate, latency := p.run(r, 40*unloaded); rate < p.rate*85/100 || latency > 3*unloaded+slack {
				t.Errorf("%+v: %d bytes a second, after %v", p, rate, latency)
			}
		}
	})
}

func TestALoneClosedLoopOnSlowLinksIsNeverHeldOrRefused(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		batch := func() (batch []*envelope.Submission) {
			for range 50 {
				batch = append(batch, r.load(250)...)
			}
			return batch
		}
		for range 256 {
			r.submit(batch()...)
		}
		time.Sleep(400 * time.Millisecond)
		for range 300 {
			time.Sleep(3 * time.Second / time.Duration(len(r.taken)))
			r.commitOldest()
			for r.Count() < 256*50 {
				r.submit(batch()...)
			}
			if queued := r.Load().QueuedBytes; queued >= worthSending {
				t.Fatalf("%d bytes are held back", queued)
			}
		}
	})
}

func TestNoMoreIsTakenThanCommitsInTime(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		// drain commits an entry at each interval, under a flood, and gives how long the last one waited.
		drain := func(interval time.Duration, entries int) (waited time.Duration) {
			for range entries {
				r.fill(someone, 30_000)
				time.Sleep(interval)
				waited = time.Since(r.sent[r.taken[0].Hash][0].parcels[0].queuedAt)
				r.commitOldest()
			}
			return waited
		}
		if waited := drain(100*time.Millisecond, 800); waited < longestWait/2 || waited > longestWait*5/4 {
			t.Errorf("on a slow network a write waits %s", waited)
		}
		if r.Full(another, 1000) {
			t.Error("a modest client is refused")
		}
		if drain(time.Millisecond, 200); r.room.size != r.room.most {
			t.Errorf("on a fast one the room is still %d", r.room.size)
		}
	})
}

func TestALoneFloodOnAFastNetworkHasLittleOut(t *testing.T) {
	withRig(t, 0, func(r *rig) {
		for range 500 {
			r.fill(someone, 30_000)
			time.Sleep(15 * time.Millisecond)
			r.commitOldest()
		}
		if out := r.window.out; out < firstWindow-fullEntry || out > loneWindow/2 {
			t.Errorf("%d bytes are out", out)
		}
	})
}
