// Package envelope wraps each transaction with its sender, and packs them into
// the entries that consensus orders.
package envelope

import (
	"crypto/ed25519"
	"math"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// The flags in an entry's first byte.
const (
	// FlagMembership lets consensus see at a glance that an entry may end the
	// epoch. Without it, a change of membership or an upgrade is malformed.
	FlagMembership = 1 << iota
	// flagGateway says that a gateway's id follows, and its signature comes last.
	flagGateway
)

// MaxEntryItems bounds the transactions in an entry.
const MaxEntryItems = 10000

// minItemBytes is the size of the smallest transaction, which deletes one key.
const minItemBytes = 10

// A Gateway is the replica that builds an entry. Its key signs only entries that
// hold bearer-token transactions.
type Gateway struct {
	Chain chain.Hash
	ID    chain.ID
	Key   ed25519.PrivateKey
}

// Entry packs submissions, within MaxEntryItems and chain.MaxEntryBytes, for consensus. Any one fits.
// Each token that has a key takes one more item.
func (g Gateway) Entry(submissions ...*Submission) chain.Entry {
	var flags byte
	var bodies []chain.Body
	size, items := 16+ed25519.SignatureSize, 0
	runs := runsOf(submissions)
	for _, run := range runs {
		size, items = size+len(run)+2, items+1
	}
	claimChanges := func(i int) bool {
		return i == 0 && submissions[i].Claim > 0 || i > 0 && submissions[i].Claim != submissions[i-1].Claim
	}
	for i, s := range submissions {
		size, items, bodies = size+s.itemSize(), items+1, append(bodies, s.Bodies...)
		if claimChanges(i) {
			items++
		}
		if s.Token != nil {
			flags |= flagGateway
		}
		if s.Transaction.EndsEpoch() {
			flags |= FlagMembership
		}
	}
	seeds := distinctSeeds(submissions)
	size, items = size+len(seeds)*(1+tokenProofBytes), items+len(seeds)
	b := append(make([]byte, 0, size), flags)
	if flags&flagGateway != 0 {
		b = wire.Uvarint(b, uint64(g.ID))
	}
	b = wire.Uvarint(b, uint64(items))
	for i, s := range submissions {
		if run := runs[i]; run != nil {
			b = wire.Bytes(b, run)
		}
		if claimChanges(i) {
			b = wire.Bytes(b, claimItem(s.Claim))
		}
		b = wire.Bytes(b, s.Encoded)
	}
	if flags&flagGateway != 0 {
		b = appendTokenProofs(b, g.Chain, seeds)
		b = append(b, ed25519.Sign(g.Key, GatewayMessage(g.Chain, b))...)
	}
	return chain.NewEntry(b, bodies...)
}

// runsOf gives the item that goes before each submission that begins a run of leaves, by its index.
func runsOf(submissions []*Submission) map[int][]byte {
	var runs map[int][]byte
	for start, end := 0, 1; start < len(submissions); start, end = end, end+1 {
		first := submissions[start].Leaf()
		if first == nil {
			continue
		}
		last := first
		for ; end < len(submissions) && submissions[end].Leaf() != nil && submissions[end].Leaf().Follows(last); end++ {
			last = submissions[end].Leaf()
		}
		if runs == nil {
			runs = map[int][]byte{}
		}
		runs[start] = txn.RunOf(first, last).Append([]byte{KindRun})
	}
	return runs
}

// GatewayMessage is what a gateway signs, given an entry up to its signature.
func GatewayMessage(chainID chain.Hash, unsigned []byte) []byte {
	return entryMessage("kauri/gateway/v1", chainID, unsigned)
}

func entryMessage(tag string, chainID chain.Hash, start []byte) []byte {
	digest := chain.Sum("kauri/batch/v1", start)
	return append(append(chain.Tagged(tag), chainID[:]...), digest[:]...)
}

// An Entry is a chain.Entry taken apart.
type Entry struct {
	Flags               byte
	Gateway             chain.ID
	Items               [][]byte
	Unsigned, Signature []byte
	// TokenProofs were its last items, and are not among Items. Unproven is the entry up to the first of them.
	TokenProofs []txn.Signature
	Unproven    []byte
}

// DecodeEntry gives an entry with no items if data is malformed.
func DecodeEntry(data []byte) Entry {
	r := wire.NewReader(data)
	e := Entry{Flags: r.Byte()}
	if e.Flags&flagGateway != 0 {
		e.Gateway = chain.ID(r.Int(math.MaxInt32))
	}
	e.Items = make([][]byte, r.Count(MaxEntryItems))
	others, end := 0, len(data)-r.Len()
	for i := range e.Items {
		if e.Items[i] = r.Bytes(chain.MaxEntryBytes); len(e.Items[i]) < minItemBytes {
			return Entry{}
		}
		if e.Flags&flagGateway == 0 || !isTokenProof(e.Items[i]) {
			others, end = i+1, len(data)-r.Len()
		}
	}
	for _, item := range e.Items[others:] {
		e.TokenProofs = append(e.TokenProofs, readTokenProof(item))
	}
	e.Items, e.Unproven = e.Items[:others], data[:end]
	if e.Flags&flagGateway != 0 {
		e.Unsigned = data[:len(data)-r.Len()]
		e.Signature = r.Take(ed25519.SignatureSize)
	}
	if r.Finish() != nil || e.Flags > FlagMembership|flagGateway {
		return Entry{}
	}
	return e
}
