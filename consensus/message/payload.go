package message

import (
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// MaxHashes bounds the entries that one message names.
const MaxHashes = chain.MaxBlockEntries

// A Payload gives the recipient an entry to hold, so that a round need only name it.
type Payload struct {
	// Height is the sender's committed height, as in a Forward.
	Height uint64
	// Relay asks the recipient to pass it to everyone else.
	Relay bool
	Entry chain.Entry
}

// Frame encodes the message.
func (m *Payload) Frame() []byte {
	return wire.Bytes(wire.Bool(start(kindPayload, m.Height), m.Relay), m.Entry.Bytes)
}

func readPayload(r *wire.Reader) Message { return &Payload{r.Counter(), r.Bool(), chain.ReadEntry(r)} }

// A Have tells the leader of entries that the sender holds.
type Have struct {
	Epoch, Height uint64
	Entries       []chain.Hash
}

// Frame encodes the message.
func (m *Have) Frame() []byte { return appendHashes(start(kindHave, m.Epoch, m.Height), m.Entries) }

func readHave(r *wire.Reader) Message { return &Have{r.Counter(), r.Counter(), readHashes(r)} }

// FetchEntries asks for entries that a round has named.
type FetchEntries struct{ Entries []chain.Hash }

// Frame encodes the message.
func (m *FetchEntries) Frame() []byte { return appendHashes(start(kindFetchEntries), m.Entries) }

func readFetchEntries(r *wire.Reader) Message { return &FetchEntries{readHashes(r)} }

// Entries answers FetchEntries with some of them.
type Entries struct{ Entries []chain.Entry }

// Frame encodes the message.
func (m *Entries) Frame() []byte {
	b := start(kindEntries, uint64(len(m.Entries)))
	for _, e := range m.Entries {
		b = wire.Bytes(b, e.Bytes)
	}
	return b
}

func readEntries(r *wire.Reader) Message {
	m := new(Entries)
	for range r.Count(MaxHashes) {
		m.Entries = append(m.Entries, chain.ReadEntry(r))
	}
	return m
}

func appendHashes(b []byte, hashes []chain.Hash) []byte {
	b = wire.Uvarint(slices.Grow(b, 2+len(hashes)*len(chain.Hash{})), uint64(len(hashes)))
	for _, h := range hashes {
		b = append(b, h[:]...)
	}
	return b
}

func readHashes(r *wire.Reader) (hashes []chain.Hash) {
	for range r.Count(MaxHashes) {
		hashes = append(hashes, chain.ReadHash(r))
	}
	return hashes
}
