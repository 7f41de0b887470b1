package wan

import (
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

// testModel's hosts are 100 ms apart. At 8 Mbit/s, a link takes 1 ms for each of post's packets.
func testModel(loss float64, mbps ...float64) *model {
	return newModel(Plan{Mbps: mbps, RoundTrip: func(int, int) time.Duration { return 100 * ms }, Loss: loss, Queue: 10 * ms, MTU: 1500}, 1)
}

func (m *model) post(now time.Duration, from, to, packets int) {
	bytes := make([]byte, 1000)
	for i := range packets {
		bytes[0] = byte(i)
		m.send(now, from, to, bytes)
	}
}

func (m *model) arrivals(by time.Duration) (times []time.Duration, labels []byte) {
	m.advance(by, func(p *packet) { times, labels = append(times, p.due), append(labels, p.bytes[0]) })
	return times, labels
}

func TestAPacketTakesBothLinksAndHalfTheRoundTrip(t *testing.T) {
	for _, c := range []struct {
		up, down float64
		want     []time.Duration
	}{
		{8, 8, []time.Duration{52 * ms, 53 * ms, 54 * ms}},
		{2, 8, []time.Duration{55 * ms, 59 * ms, 63 * ms}},
		{8, 2, []time.Duration{55 * ms, 59 * ms, 63 * ms}},
	} {
		m := testModel(0, c.up, c.down)
		m.post(0, 0, 1, 3)
		if early, _ := m.arrivals(c.want[0] - 1); len(early) > 0 {
			t.Errorf("%+v: arrived early, at %v", c, early)
		}
		if times, labels := m.arrivals(time.Second); !slices.Equal(times, c.want) || !slices.Equal(labels, []byte{0, 1, 2}) {
			t.Errorf("%+v: packets %v arrived at %v", c, labels, times)
		}
	}
}

func TestAFullUplinkDropsTheLatest(t *testing.T) {
	m := testModel(0, 8, 8, 8)
	m.post(0, 0, 1, 8)
	m.post(0, 0, 2, 8)
	m.arrivals(time.Second)
	got := []Traffic{m.sites[0].Traffic, m.sites[1].Traffic, m.sites[2].Traffic}
	if want := []Traffic{{SentBytes: 11_000, DroppedPackets: 5}, {ReceivedBytes: 8000}, {ReceivedBytes: 3000}}; !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestSendersShareADownlink(t *testing.T) {
	m := testModel(0, 8, 8, 8)
	for now := time.Duration(0); now < time.Second; now += ms {
		m.post(now, 0, 2, 1)
		m.post(now, 1, 2, 1)
		m.arrivals(now)
	}
	m.arrivals(time.Minute)
	// It carries a second's worth, and then its queue.
	if got := m.sites[2].Traffic; got != (Traffic{ReceivedBytes: 1_010_000, DroppedPackets: 990}) {
		t.Errorf("got %+v", got)
	}
	if len(m.spare) > 120 {
		t.Errorf("it made %d packets, for 60 ms of traffic", len(m.spare))
	}
}

func TestLossTakesItsShare(t *testing.T) {
	m := testModel(0.01, 8, 8)
	for i := range 50_000 {
		m.post(time.Duration(i)*ms, 0, 1, 1)
		m.arrivals(time.Duration(i) * ms)
	}
	m.arrivals(time.Hour)
	if lost := (m.sites[0].SentBytes - m.sites[1].ReceivedBytes) / 1000; lost < 430 || lost > 570 {
		t.Errorf("lost %d of 50,000", lost)
	}
}

func TestANewRateHoldsBothWays(t *testing.T) {
	m := testModel(0, 8, 8)
	m.setRate(0, 4)
	m.post(0, 0, 1, 1)
	m.post(0, 1, 0, 1)
	if times, _ := m.arrivals(time.Second); !slices.Equal(times, []time.Duration{53 * ms, 53 * ms}) {
		t.Errorf("arrived at %v", times)
	}
}

func TestIsolatedHostsReachOnlyEachOther(t *testing.T) {
	m := testModel(0, 8, 8, 8, 8)
	m.isolate([]int{0, 1})
	for from := range 4 {
		for to := range 4 {
			m.post(0, from, to, 1)
			if times, _ := m.arrivals(time.Second); (len(times) == 1) != (from/2 == to/2) {
				t.Errorf("from %d to %d, %d arrived", from, to, len(times))
			}
		}
	}
}
