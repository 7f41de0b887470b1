package measure

import (
	"cmp"
	"slices"
	"time"
)

type commit struct {
	at, latency time.Duration
	ops         int
}

// A commitLog is in order of time.
type commitLog []commit

func (l commitLog) since(start time.Duration) commitLog {
	i, _ := slices.BinarySearchFunc(l, start+1, func(c commit, at time.Duration) int { return cmp.Compare(c.at, at) })
	return l[i:]
}

func (l commitLog) until(end time.Duration) commitLog { return l[:len(l)-len(l.since(end))] }

func (l commitLog) ops() (ops int) {
	for _, c := range l {
		ops += c.ops
	}
	return ops
}

// span is from the first commit to the last.
func (l commitLog) span() time.Duration {
	if len(l) == 0 {
		return 0
	}
	return l[len(l)-1].at - l[0].at
}

// rate is the slope of the line that best fits the count committed by each commit's time. Commits
// come in bunches, so the first and the last alone would give a rate that is off by a bunch.
func (l commitLog) rate() float64 {
	var n, ops, sumT, sumOps, sumTT, sumTOps float64
	for i, c := range l {
		if ops += float64(c.ops); i == len(l)-1 || l[i+1].at > c.at {
			t := (c.at - l[0].at).Seconds()
			n, sumT, sumOps, sumTT, sumTOps = n+1, sumT+t, sumOps+ops, sumTT+t*t, sumTOps+t*ops
		}
	}
	return (n*sumTOps - sumT*sumOps) / (n*sumTT - sumT*sumT)
}

func (l commitLog) blockOps() int { return l.ops() / len(l) }

// latency is a quantile over operations, in milliseconds.
func (l commitLog) latency(quantile float64) float64 {
	if len(l) == 0 {
		return 0
	}
	sorted := slices.SortedFunc(slices.Values(l), func(a, b commit) int { return cmp.Compare(a.latency, b.latency) })
	rest := int(quantile * float64(l.ops()))
	for len(sorted) > 1 && rest >= sorted[0].ops {
		rest, sorted = rest-sorted[0].ops, sorted[1:]
	}
	return float64(sorted[0].latency) / float64(time.Millisecond)
}

// sustains is the time of the first commit after which the rate is reached over
// the next second, or three blocks' time if that is longer, and over three times that.
// The longer span sees through commits that were under way when a fault struck.
func (l commitLog) sustains(rate float64) time.Duration {
	short := max(time.Second, time.Duration(3*float64(l.blockOps())/rate*float64(time.Second)))
	for _, c := range l {
		later := l.since(c.at)
		reaches := func(span time.Duration) bool { return float64(later.until(c.at+span).ops()) >= rate*span.Seconds() }
		if reaches(short) && reaches(3*short) {
			return c.at
		}
	}
	return l[len(l)-1].at
}

func (l commitLog) perSecond(start, end time.Duration) (ops []int) {
	for ; start+time.Second <= end; start += time.Second {
		ops = append(ops, l.since(start).until(start+time.Second).ops())
	}
	return ops
}
