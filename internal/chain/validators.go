package chain

import (
	"cmp"
	"math"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// Bounds on a validator set.
const (
	MaxMembers = bitmap.MaxPositions
	// MaxTextBytes bounds a member's name and its address.
	MaxTextBytes = 300
)

// An ID names a replica for ever. It is not a position in a validator set.
type ID uint32

// An Identity is a replica's Ed25519 public key.
type Identity [32]byte

// A VoteKey is a replica's compressed BLS public key.
type VoteKey [48]byte

// A Member is a validator or an observer. Whoever admits one checks its proof
// of possession of the vote key.
type Member struct {
	ID       ID
	Name     string
	Address  string
	Identity Identity
	VoteKey  VoteKey
}

// Validators is the membership of one epoch. It never changes once made.
type Validators struct {
	// Epoch counts from 1.
	Epoch uint64
	// Fanout is that of the tree; 0 picks the default for the number of voters.
	Fanout int
	// Voters is sorted by id. An index into it is a position.
	Voters []Member
	// Observers is sorted by id. They follow, serve and forward, but do not vote.
	Observers []Member
	// Protocol is the epoch's. The ledger's state holds it, and it is no part of the
	// set's encoding or hash, which verifiers of the first release recompute.
	Protocol protocol.Version
}

// Faults is f, the most Byzantine validators that n tolerate.
func Faults(n int) int { return (n - 1) / 3 }

// Quorum is n − f. Two sets of 2f+1 need not share an honest member at n = 5 or 6.
func Quorum(n int) int { return n - Faults(n) }

// Position finds a voter.
func (v *Validators) Position(id ID) (int, bool) { return find(v.Voters, id) }

// Member finds a voter or an observer.
func (v *Validators) Member(id ID) (Member, bool) {
	for _, members := range [][]Member{v.Voters, v.Observers} {
		if i, ok := find(members, id); ok {
			return members[i], true
		}
	}
	return Member{}, false
}

// Identified finds the voter or the observer that has an identity.
func (v *Validators) Identified(identity Identity) (Member, bool) {
	for _, m := range slices.Concat(v.Voters, v.Observers) {
		if m.Identity == identity {
			return m, true
		}
	}
	return Member{}, false
}

func find(members []Member, id ID) (int, bool) {
	if int(id) < len(members) && members[id].ID == id {
		return int(id), true
	}
	return slices.BinarySearchFunc(members, id, func(m Member, id ID) int { return cmp.Compare(m.ID, id) })
}

// Append encodes the set as it is hashed.
func (v *Validators) Append(b []byte) []byte {
	b = wire.Uvarint(wire.Uvarint(b, v.Epoch), uint64(v.Fanout))
	for _, members := range [][]Member{v.Voters, v.Observers} {
		b = wire.Uvarint(b, uint64(len(members)))
		for _, m := range members {
			b = wire.Bytes(wire.Bytes(wire.Uvarint(b, uint64(m.ID)), m.Name), m.Address)
			b = append(append(b, m.Identity[:]...), m.VoteKey[:]...)
		}
	}
	return b
}

// ReadValidators decodes a set.
func ReadValidators(r *wire.Reader) *Validators {
	v := &Validators{Epoch: r.Uvarint(), Fanout: r.Int(MaxMembers), Voters: readMembers(r), Observers: readMembers(r)}
	if len(v.Voters) == 0 {
		r.Fail("validator set has no voter")
	}
	return v
}

func readMembers(r *wire.Reader) []Member {
	var members []Member
	for i := range r.Count(MaxMembers) {
		m := Member{ID: ID(r.Int(math.MaxInt32)), Name: string(r.Bytes(MaxTextBytes)), Address: string(r.Bytes(MaxTextBytes))}
		r.Fill(m.Identity[:])
		r.Fill(m.VoteKey[:])
		if i > 0 && m.ID <= members[i-1].ID {
			r.Fail("members are not in order of id")
		}
		members = append(members, m)
	}
	return members
}

// Hash is what a checkpoint holds of the set.
func (v *Validators) Hash() Hash { return Sum("kauri/validators/v1", v.Append(nil)) }
