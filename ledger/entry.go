package ledger

import (
	"crypto/ed25519"
	"math"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/wire"
)

// The flags in an entry's first byte.
const (
	// flagMembership lets consensus see at a glance that an entry may end the
	// epoch. Without it, a change of membership is malformed.
	flagMembership = 1 << iota
	// flagGateway says that a gateway's id follows, and its signature comes last.
	flagGateway
)

// MaxEntryItems bounds the transactions in an entry, and EntryRoom the sum of
// their sizes. Any one Submission fits.
const (
	MaxEntryItems = 10000
	EntryRoom     = chain.MaxEntryBytes - 128
)

// minItemBytes is the size of the smallest transaction, which deletes one key.
const minItemBytes = 10

// A Gateway is the replica that builds an entry. Its key signs only entries that
// hold bearer-token transactions.
type Gateway struct {
	Chain chain.Hash
	ID    chain.ID
	Key   ed25519.PrivateKey
}

// Entry packs submissions, within MaxEntryItems and EntryRoom, for consensus.
func (g Gateway) Entry(submissions ...*Submission) chain.Entry {
	var flags byte
	size := 16 + ed25519.SignatureSize
	for _, s := range submissions {
		size += s.Size()
		if s.token != nil {
			flags |= flagGateway
		}
		if s.Transaction.ChangesMembership() {
			flags |= flagMembership
		}
	}
	b := append(make([]byte, 0, size), flags)
	if flags&flagGateway != 0 {
		b = wire.Uvarint(b, uint64(g.ID))
	}
	b = wire.Uvarint(b, uint64(len(submissions)))
	for _, s := range submissions {
		b = wire.Bytes(b, s.encoded)
	}
	if flags&flagGateway != 0 {
		b = append(b, ed25519.Sign(g.Key, gatewayMessage(g.Chain, b))...)
	}
	return chain.NewEntry(b)
}

func gatewayMessage(chainID chain.Hash, unsigned []byte) []byte {
	digest := chain.Sum("kauri/batch/v1", unsigned)
	return append(append(chain.Tagged("kauri/gateway/v1"), chainID[:]...), digest[:]...)
}

// MayEndEpoch reports whether an entry may hold a change of membership.
func (*Ledger) MayEndEpoch(entry []byte) bool { return len(entry) > 0 && entry[0]&flagMembership != 0 }

// An entry is a chain.Entry taken apart.
type entry struct {
	flags               byte
	gateway             chain.ID
	items               [][]byte
	unsigned, signature []byte
}

// decodeEntry gives an entry with no items if data is malformed.
func decodeEntry(data []byte) entry {
	r := wire.NewReader(data)
	e := entry{flags: r.Byte()}
	if e.flags&flagGateway != 0 {
		e.gateway = chain.ID(r.Int(math.MaxInt32))
	}
	e.items = make([][]byte, r.Count(MaxEntryItems))
	for i := range e.items {
		if e.items[i] = r.Bytes(chain.MaxEntryBytes); len(e.items[i]) < minItemBytes {
			return entry{}
		}
	}
	if e.flags&flagGateway != 0 {
		e.unsigned = data[:len(data)-r.Len()]
		e.signature = r.Take(ed25519.SignatureSize)
	}
	if r.Finish() != nil || e.flags > flagMembership|flagGateway {
		return entry{}
	}
	return e
}
