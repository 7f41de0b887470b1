package overlay

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/limits"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// Striping spreads the work of sending a large wave over every uplink: the root
// sends each of many relays one erasure-coded shard, which it passes to everyone.
const (
	// MinStripedBytes is the least bulk that is worth it.
	MinStripedBytes = 12 << 10
	// maxShardBytes bounds the shards held for all unfinished waves.
	maxShardBytes = limits.Shards
)

var errBadShard = errors.New("it sent a shard that the root did not sign")

func (o *Overlay) sendStriped(w *waves.Wave, tree *topology.Tree, bulk []byte, relays []int) {
	var frames [][]byte
	var err error
	o.host.Compute(func() {
		var shards [][]byte
		if shards, err = o.Coder.Encode(w.Stripe, bulk); err == nil {
			frames = w.SealShards(shards)
		}
	}, func() {
		if err != nil {
			w.Stripe, w.Teams, w.Bulk, relays = waves.Stripe{}, waves.Teams{}, bulk, nil
		}
		w.Seal(o.Chain, o.Sign)
		o.relay(w, tree)
		for i, relay := range relays {
			// The relay holds its shard until the tree brings the wave to check it against.
			// A copy of that for each relay would take a fifth of the root's link.
			o.host.Send(relay, lanes.Bulk, frames[i])
		}
	})
}

// A reassembly is the shards that have come for one wave.
type reassembly struct {
	wave *waves.Wave
	// teams is nil if each relay passes its shard to everyone.
	teams  *roster
	shards [][]byte // nil once they are being decoded, or given up
	held   int
	// relayed has a bit for each shard that has been passed on.
	relayed uint64
}

func (o *Overlay) takeShard(p *passage, from int, shard *waves.Shard) {
	r := p.stripe
	if r == nil {
		return
	}
	if !r.wave.Holds(shard) {
		o.host.Misbehaved(from, errBadShard)
		return
	}
	o.passShard(r, from, shard)
	if r.shards == nil || r.shards[shard.Index] != nil || o.shardBytes+len(shard.Data) > maxShardBytes {
		return
	}
	r.shards[shard.Index] = shard.Data
	r.held++
	o.shardBytes += len(shard.Data)
	if r.held == r.wave.Stripe.Needed {
		o.reassemble(p)
	}
}

// passShard sends a shard on once. Without teams, a relay is whoever the root sends one, and takes only the first.
func (o *Overlay) passShard(r *reassembly, from int, shard *waves.Shard) {
	switch bit := uint64(1) << shard.Index; {
	case r.teams != nil && r.relayed&bit == 0:
		r.relayed |= bit
		for to := range r.teams.recipients(shard.Index, o.Self) {
			o.host.Send(to, lanes.Bulk, shard.Frame())
		}
	case r.teams == nil && r.relayed == 0 && from == o.plan.Root():
		r.relayed = bit
		n := o.Shape.Size()
		for i := 1; i < n; i++ {
			if to := (o.Self + i) % n; to != from {
				o.host.Send(to, lanes.Bulk, shard.Frame())
			}
		}
	}
}

func (o *Overlay) reassemble(p *passage) {
	wave, shards := p.stripe.wave, slices.Clone(p.stripe.shards)
	p.stripe.shards = nil
	var bulk []byte
	var err error
	o.host.Compute(func() { bulk, err = o.Coder.Decode(wave.Stripe, shards, wave.BulkSize) }, func() {
		o.shardBytes -= wave.Stripe.Needed * wave.ShardSize()
		if err != nil {
			o.host.Misbehaved(p.tree.Root(), fmt.Errorf("its shards do not decode: %w", err))
			return
		}
		o.host.Reassembled(wave, bulk)
	})
}

// Abandon frees the shards of a wave whose bulk has come some other way.
func (o *Overlay) Abandon(seq uint64) {
	if p := o.waves[seq]; p != nil {
		o.dropShards(p)
	}
}

func (o *Overlay) dropShards(p *passage) {
	if r := p.stripe; r != nil && r.shards != nil {
		o.shardBytes -= r.held * r.wave.ShardSize()
		r.shards = nil
	}
}
