package topology

import "time"

// A Backoff keeps something out of use for a time that doubles when it recurs,
// so that a faulty member can have it tried again only rarely.
type Backoff struct {
	until time.Duration
	count int
}

// Impose starts from first again after a quiet spell as long as longest.
func (s *Backoff) Impose(now, first, longest time.Duration) {
	if now > s.until+longest {
		s.count = 0
	}
	s.until = now + min(first<<min(s.count, 16), longest)
	s.count++
}

// Holds reports whether it is still out of use.
func (s *Backoff) Holds(now time.Duration) bool { return now < s.until }
