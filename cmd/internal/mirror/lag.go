package mirror

import (
	"slices"
	"sync"
	"time"
)

// Lag says how far the tables are behind the ledger.
type Lag struct {
	Version uint64 `json:"version"`
	// Behind counts versions up to the latest that the mirror has heard of, under any prefix.
	Behind uint64 `json:"versions_behind"`
	// Seconds is how long ago the tables last held all that had committed, or nil if that is not known.
	Seconds *float64 `json:"lag_seconds"`
	// Changes counts the rows of history that this process has written.
	Changes int `json:"changes"`
}

// A sample is the ledger's latest version at a moment.
type sample struct {
	chain   string
	version uint64
	at      time.Time
}

// A gauge measures lag by samples, since an idle ledger has no recent block to take a time from.
type gauge struct {
	mu       sync.Mutex
	position position
	changes  int
	// goal is the oldest sample that the tables had not reached when the newest was taken.
	goal, newest sample
}

func (g *gauge) saw(head sample) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if head.chain != g.position.chain {
		return
	}
	g.position.asOf = latest(g.position.asOf, g.reached(g.position.version))
	if g.newest = head; g.goal.version <= g.position.version {
		g.goal = head
	}
}

func (g *gauge) moved(to position, changes int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.position, g.changes = to, g.changes+changes
}

// asOf gives the latest moment at which the ledger is known to have had nothing past a version.
func (g *gauge) asOf(version uint64) time.Time {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.reached(version)
}

func (g *gauge) reached(version uint64) time.Time {
	for _, s := range []sample{g.newest, g.goal} {
		if s.version <= version {
			return s.at
		}
	}
	return time.Time{}
}

func (g *gauge) lag(now time.Time) (lag Lag, known bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	at := g.position
	lag = Lag{Version: at.version, Behind: max(g.newest.version, at.version) - at.version, Changes: g.changes}
	if asOf := latest(at.asOf, g.reached(at.version)); !asOf.IsZero() {
		lag.Seconds = new(float64(max(now.Sub(asOf).Milliseconds(), 0)) / 1000)
	}
	// Until the ledger has said where it is, nothing shows that the tables are not behind.
	return lag, at.chain != "" && g.newest.chain == at.chain
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }
