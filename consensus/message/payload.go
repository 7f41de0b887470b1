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
	return chain.AppendEntry(wire.Bool(start(kindPayload, m.Height), m.Relay), m.Entry)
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
func (m *Entries) Frame() []byte { return wire.List(start(kindEntries), m.Entries, chain.AppendEntry) }

func readEntries(r *wire.Reader) Message {
	return &Entries{wire.ReadList(r, MaxHashes, chain.ReadEntry)}
}

func appendHashes(b []byte, hashes []chain.Hash) []byte {
	return wire.List(slices.Grow(b, 2+len(hashes)*len(chain.Hash{})), hashes, func(b []byte, h chain.Hash) []byte { return append(b, h[:]...) })
}

func readHashes(r *wire.Reader) []chain.Hash { return wire.ReadList(r, MaxHashes, chain.ReadHash) }
