package ledger

import (
	"bytes"
	"fmt"
	"math"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// governance is who controls the network.
type governance struct {
	threshold int
	// nextID is the id of the next member to join. It only grows.
	nextID chain.ID
	// adminKeys is sorted, and has a key once for each admin account that lists it.
	adminKeys []txn.Key
}

func compareKeys(a, b txn.Key) int { return bytes.Compare(a[:], b[:]) }

// approvals counts the distinct admin keys that signed.
func (g *governance) approvals(signed *txn.Signed) int {
	if signed == nil {
		return 0
	}
	approvers := map[txn.Key]bool{}
	for _, sig := range signed.Signatures {
		if _, isAdmin := slices.BinarySearchFunc(g.adminKeys, sig.Key, compareKeys); isAdmin {
			approvers[sig.Key] = true
		}
	}
	return len(approvers)
}

// attainable reports whether there are enough admin keys to approve anything.
func (g *governance) attainable() bool { return g.distinctKeys() >= g.threshold }

func (g *governance) majority() int { return txn.MajorityOf(g.distinctKeys()) }

func (g *governance) distinctKeys() int { return len(slices.Compact(slices.Clone(g.adminKeys))) }

func (g *governance) addKeys(keys []txn.Key) {
	g.adminKeys = append(g.adminKeys, keys...)
	slices.SortFunc(g.adminKeys, compareKeys)
}

func (g *governance) removeKeys(keys []txn.Key) {
	for _, key := range keys {
		if i, found := slices.BinarySearchFunc(g.adminKeys, key, compareKeys); found {
			g.adminKeys = slices.Delete(g.adminKeys, i, i+1)
		}
	}
}

func (g *governance) append(b []byte) []byte {
	b = wire.Uvarint(wire.Uvarint(b, uint64(g.threshold)), uint64(g.nextID))
	return wire.List(b, g.adminKeys, func(b []byte, key txn.Key) []byte { return append(b, key[:]...) })
}

func decodeGovernance(data []byte) (governance, error) {
	r := wire.NewReader(data)
	g := governance{threshold: r.Int(math.MaxInt32), nextID: chain.ID(r.Int(math.MaxInt32))}
	for range r.Count(math.MaxInt32) {
		g.adminKeys = append(g.adminKeys, txn.Key(chain.ReadHash(r)))
	}
	if err := r.Finish(); err != nil {
		return g, fmt.Errorf("the stored admin keys: %w", err)
	}
	return g, nil
}
