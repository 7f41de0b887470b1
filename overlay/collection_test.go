package overlay

import (
	"errors"
	"math/big"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// A committee has real BLS keys, and everyone's vote for one message.
type committee struct {
	*bls.KeySet
	votes [][]byte
}

var ballot = []byte("ballot")

func newCommittee(t *testing.T, n int) *committee {
	c, voters := &committee{}, make([]chain.Member, n)
	for i := range voters {
		key := bls.DeriveKey([32]byte{byte(i)})
		voters[i].VoteKey, c.votes = key.Public(), append(c.votes, key.Sign(ballot))
	}
	var err error
	if c.KeySet, err = bls.NewKeySet(voters); err != nil {
		t.Fatal(err)
	}
	return c
}

func (*committee) Sum(votes multisig.Collection) ([]byte, error) {
	var signatures [][]byte
	for _, a := range votes {
		signatures = append(signatures, a.Signature)
	}
	return bls.Sum(signatures)
}

func (c *committee) aggregate(positions ...int) multisig.Aggregate {
	var signatures [][]byte
	for _, p := range positions {
		signatures = append(signatures, c.votes[p])
	}
	sum, _ := bls.Sum(signatures)
	return multisig.Aggregate{Signers: bitmap.Of(positions...), Signature: sum}
}

func TestCollectionLaws(t *testing.T) {
	const n = 15
	c, tree, random := newCommittee(t, n), topology.NewShape(n, 2).Plan(1), rand.New(rand.NewPCG(3, 3))
	// Any two aggregates of a tree are apart or nested. A stale copy with another signature is in there too.
	var pieces []multisig.Aggregate
	for position := range n {
		pieces = append(pieces, c.aggregate(position))
		if position != tree.Root() {
			pieces = append(pieces, c.aggregate(slices.Collect(tree.Subtree(position).All())...))
		}
	}
	sound := len(pieces)
	pieces = append(pieces, multisig.Aggregate{Signers: pieces[3].Signers, Signature: c.votes[9]})
	combine := func(a, b multisig.Collection) multisig.Collection {
		sum, err := a.Combine(b)
		if err != nil {
			t.Fatal(err)
		}
		return sum
	}
	draw := func(among int) (collection multisig.Collection) {
		for range 1 + random.IntN(5) {
			collection = combine(collection, multisig.Collection{pieces[random.IntN(among)]})
		}
		return collection
	}
	for range 2000 {
		x, y, z := draw(len(pieces)), draw(len(pieces)), draw(len(pieces))
		switch {
		case !reflect.DeepEqual(combine(x, y), combine(y, x)):
			t.Fatalf("not commutative for %v and %v", x, y)
		case !reflect.DeepEqual(combine(combine(x, y), z), combine(x, combine(y, z))):
			t.Fatalf("not associative for %v, %v and %v", x, y, z)
		case !reflect.DeepEqual(combine(x, x), x):
			t.Fatalf("not idempotent for %v", x)
		}
	}
	// Integrity: a collection proves the votes of exactly those who cast them.
	for range 40 {
		x, y := draw(sound), draw(sound)
		sum, bad := combine(x, y).Seal(c, ballot)
		if bad != nil || !slices.Equal(sum.Signers, x.Signers().Union(y.Signers())) || !c.Verify(ballot, sum.Signers, sum.Signature) {
			t.Fatalf("%v and %v sealed to %v, refusing %v", x, y, sum, bad)
		}
		for absent := range n {
			if !sum.Signers.Has(absent) {
				if c.Verify(ballot, sum.Signers.Union(bitmap.Of(absent)), sum.Signature) {
					t.Fatalf("%v also proves a vote by %d", sum, absent)
				}
				break
			}
		}
	}
}

func TestOverlappingAggregatesAreRefused(t *testing.T) {
	c := newCommittee(t, 3)
	held := multisig.Collection{c.aggregate(0, 1)}
	if got, err := held.Combine(multisig.Collection{c.aggregate(1, 2)}); !errors.Is(err, multisig.ErrOverlap) || !reflect.DeepEqual(got, held) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestSealFindsTheBadAggregates(t *testing.T) {
	c := newCommittee(t, 5)
	forged, garbage := multisig.Aggregate{Signers: bitmap.Of(2), Signature: c.votes[0]}, multisig.Aggregate{Signers: bitmap.Of(4), Signature: []byte("garbage")}
	sum, bad := multisig.Collection{c.aggregate(0, 1), forged, c.aggregate(3), garbage}.Seal(c, ballot)
	if !reflect.DeepEqual(sum, c.aggregate(0, 1, 3)) || !reflect.DeepEqual(bad, multisig.Collection{forged, garbage}) {
		t.Errorf("sealed to %v, refusing %v", sum, bad)
	}
}

func TestSealNeverGivesASumThatCancels(t *testing.T) {
	order, _ := new(big.Int).SetString("73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001", 16)
	key := bls.DeriveKey([32]byte{1})
	opposite, err := bls.ParseSecretKey(order.Sub(order, new(big.Int).SetBytes(key.Bytes())).FillBytes(make([]byte, bls.SecretKeySize)))
	if err != nil {
		t.Fatal(err)
	}
	keys, _ := bls.NewKeySet([]chain.Member{{VoteKey: key.Public()}, {VoteKey: opposite.Public()}, {VoteKey: bls.DeriveKey([32]byte{2}).Public()}})
	c := &committee{keys, [][]byte{key.Sign(ballot), opposite.Sign(ballot), []byte("garbage")}}
	pair := multisig.Collection{c.aggregate(0), c.aggregate(1)}
	for _, votes := range []multisig.Collection{pair, append(pair, multisig.Aggregate{Signers: bitmap.Of(2), Signature: c.votes[2]})} {
		if sum, bad := votes.Seal(c, ballot); sum.Signers != nil || len(bad) != len(votes) {
			t.Errorf("sealed to %v, refusing %d of %d", sum, len(bad), len(votes))
		}
	}
}
