package ledger

import (
	"bytes"
	"cmp"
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
	// adminKeys is sorted, and has a key once for each admin account that lists it. It is the record until the admins are named.
	adminKeys []txn.Key
	// named is set once the record has the admins' names, as it does from the first admin transaction at protocol 3.
	named bool
	// admins holds their accounts, in order of name.
	admins []*txn.Account
	// byAccount is set once the threshold counts those, and no longer their keys.
	byAccount bool
}

func compareKeys(a, b txn.Key) int {
	return cmp.Or(cmp.Compare(a.Form, b.Form), bytes.Compare(a.Point[:], b.Point[:]))
}

// approvals counts the admins that signed, or their distinct keys.
func (g *governance) approvals(signed *txn.Signed) int {
	if signed == nil {
		return 0
	}
	if g.byAccount {
		return len(g.approvers(signed))
	}
	approvers := map[txn.Key]bool{}
	for _, sig := range signed.Signatures {
		if _, isAdmin := slices.BinarySearchFunc(g.adminKeys, sig.Key, compareKeys); isAdmin {
			approvers[sig.Key] = true
		}
	}
	return len(approvers)
}

// approvers names the admins whose signatures count.
func (g *governance) approvers(signed *txn.Signed) (names []string) {
	for _, admin := range g.admins {
		if admin.HasSigned(signed.Signatures) || !g.byAccount && admin.KeysAmong(signed.Signatures) > 0 {
			names = append(names, admin.Name)
		}
	}
	return names
}

// unit says what the threshold counts.
func (g *governance) unit() string {
	if g.byAccount {
		return "admins"
	}
	return "admin keys"
}

// electorate is the most approvals that there can be.
func (g *governance) electorate() int {
	if g.byAccount {
		return len(g.admins)
	}
	return g.distinctKeys()
}

// attainable reports whether one transaction can hold enough signatures to approve anything.
func (g *governance) attainable() bool {
	if g.electorate() < g.threshold || !g.byAccount {
		return g.electorate() >= g.threshold
	}
	needed := make([]int, len(g.admins))
	for i, admin := range g.admins {
		needed[i] = admin.KeysNeeded()
	}
	slices.Sort(needed)
	signatures := 0
	for _, keys := range needed[:g.threshold] {
		signatures += keys
	}
	return signatures <= txn.MaxSignatures
}

// sharesKey reports whether one signature would count for two admins.
func (g *governance) sharesKey() bool { return g.byAccount && g.distinctKeys() < len(g.adminKeys) }

func (g *governance) majority() int { return txn.MajorityOf(g.electorate()) }

func (g *governance) distinctKeys() int { return len(slices.Compact(slices.Clone(g.adminKeys))) }

func byName(a *txn.Account, name string) int { return cmp.Compare(a.Name, name) }

func (g *governance) add(admin *txn.Account) {
	g.adminKeys = append(g.adminKeys, admin.Keys...)
	slices.SortFunc(g.adminKeys, compareKeys)
	if i, _ := slices.BinarySearchFunc(g.admins, admin.Name, byName); g.named {
		g.admins = slices.Insert(g.admins, i, admin)
	}
}

func (g *governance) remove(admin *txn.Account) {
	for _, key := range admin.Keys {
		if i, found := slices.BinarySearchFunc(g.adminKeys, key, compareKeys); found {
			g.adminKeys = slices.Delete(g.adminKeys, i, i+1)
		}
	}
	if i, found := slices.BinarySearchFunc(g.admins, admin.Name, byName); found {
		g.admins = slices.Delete(g.admins, i, i+1)
	}
}

// name finds the admins among some accounts, which are in order of name.
func (g *governance) name(names []string, find func(name string) *txn.Account) {
	g.named, g.adminKeys = true, nil
	for _, name := range names {
		if account := find(name); account != nil && account.Admin {
			g.admins, g.adminKeys = append(g.admins, account), append(g.adminKeys, account.Keys...)
		}
	}
	slices.SortFunc(g.adminKeys, compareKeys)
}

func (g *governance) append(b []byte) []byte {
	b = wire.Uvarint(wire.Uvarint(b, uint64(g.threshold)), uint64(g.nextID))
	if !g.named {
		return wire.List(b, g.adminKeys, func(b []byte, key txn.Key) []byte { return append(b, key.Point[:]...) })
	}
	b = wire.Bool(wire.Uvarint(b, 0), g.byAccount)
	return wire.List(b, g.admins, func(b []byte, admin *txn.Account) []byte { return wire.Bytes(b, admin.Name) })
}

func decodeGovernance(data []byte, find func(name string) *txn.Account) (governance, error) {
	r := wire.NewReader(data)
	g := governance{threshold: r.Int(math.MaxInt32), nextID: chain.ID(r.Int(math.MaxInt32))}
	for range r.Count(math.MaxInt32) {
		g.adminKeys = append(g.adminKeys, txn.Ed25519Key(chain.ReadHash(r)))
	}
	if r.Len() > 0 {
		g.byAccount = r.Bool()
		g.name(wire.ReadList(r, math.MaxInt32, func(r *wire.Reader) string { return string(r.Bytes(txn.MaxNameBytes)) }), find)
	}
	if err := r.Finish(); err != nil {
		return g, fmt.Errorf("the stored admins: %w", err)
	}
	return g, nil
}
