package prune

import (
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// pinTime is how long pruning waits for a peer that is loading a snapshot to ask again.
	pinTime = time.Minute
	// longestHold is how long it waits in all, since a faulty peer may ask for ever.
	longestHold = time.Hour
	maxPins     = 256
)

// pins are the heights that pruning spares, for peers that load a snapshot.
type pins struct {
	mu     sync.Mutex
	expiry map[uint64]time.Time
	// Pruning has waited to reach owed since owedSince.
	owed      uint64
	owedSince time.Time
}

// Pin keeps the state at a height, and the blocks above it, for a while.
func (p *pins) Pin(height uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.expiry == nil {
		p.expiry = map[uint64]time.Time{}
	}
	p.expiry[height] = time.Now().Add(pinTime)
	if p.dropExpired(); len(p.expiry) > maxPins {
		delete(p.expiry, slices.Max(slices.Collect(maps.Keys(p.expiry)))) // The lower ones cover it for now.
	}
}

// Follow pins the blocks that a peer asks for, if a snapshot below them is pinned.
func (p *pins) Follow(height uint64) {
	p.mu.Lock()
	loading := p.lowest(height+1) <= height
	p.mu.Unlock()
	if loading {
		p.Pin(height)
	}
}

// Unpinned is how far pruning may go from its floor towards a target. No pin keeps
// it for more than longestHold from what was its target when it began to wait.
func (p *pins) Unpinned(floor, target uint64) uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	if floor >= p.owed {
		p.owed, p.owedSince = target, time.Now()
	}
	if time.Since(p.owedSince) >= longestHold {
		return max(p.lowest(target), p.owed)
	}
	return p.lowest(target)
}

// lowest lowers a height to the lowest that is pinned.
func (p *pins) lowest(height uint64) uint64 {
	p.dropExpired()
	for pinned := range p.expiry {
		height = min(height, pinned)
	}
	return height
}

func (p *pins) dropExpired() {
	now := time.Now()
	maps.DeleteFunc(p.expiry, func(_ uint64, expiry time.Time) bool { return now.After(expiry) })
}
