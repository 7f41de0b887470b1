// Package multisig is the paper's cryptographic collections: votes that are
// combined into one signature, whatever the scheme.
package multisig

import (
	"bytes"
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// An Aggregate is one signature that stands for all its signers' votes.
type Aggregate struct {
	Signers   bitmap.Set
	Signature []byte
}

// Append encodes the aggregate.
func (a Aggregate) Append(b []byte) []byte { return wire.Bytes(a.Signers.Append(b), a.Signature) }

// ReadAggregate decodes an aggregate, which has at least one signer.
func ReadAggregate(r *wire.Reader) Aggregate {
	a := Aggregate{bitmap.Read(r), r.Bytes(chain.MaxSignatureBytes)}
	if len(a.Signers) == 0 {
		r.Fail("aggregate has no signer")
	}
	return a
}

// A Scheme adds and checks the signatures of one validator set. It is safe for
// concurrent use.
type Scheme interface {
	chain.Verifier
	// Sum is the signature of all the collection's signers.
	Sum(Collection) ([]byte, error)
}

// A Collection is aggregates of one message with no signer in common, in the
// order of their bitmaps' bytes. They are kept apart until they are needed,
// because a sum cannot be taken apart again.
type Collection []Aggregate

// ErrOverlap means that two aggregates share some signers but not all. Their sum
// would count those twice.
var ErrOverlap = errors.New("aggregates overlap")

// Combine is the paper's ⊕: commutative, associative and idempotent. Where one
// aggregate holds all the signers of another, it replaces it.
func (c Collection) Combine(other Collection) (Collection, error) {
	combined := slices.Clone(c)
next:
	for _, a := range other {
		for _, held := range combined {
			switch {
			case !held.Signers.Overlaps(a.Signers) || a.replaces(held):
			case held.Signers.Contains(a.Signers):
				continue next
			default:
				return c, ErrOverlap
			}
		}
		combined = slices.DeleteFunc(combined, a.replaces)
		at, _ := slices.BinarySearchFunc(combined, a, func(x, y Aggregate) int { return bytes.Compare(x.Signers, y.Signers) })
		combined = slices.Insert(combined, at, a)
	}
	return combined, nil
}

// replaces breaks a tie by signature, so that the order of arrival never matters.
func (a Aggregate) replaces(held Aggregate) bool {
	if bytes.Equal(a.Signers, held.Signers) {
		return bytes.Compare(a.Signature, held.Signature) < 0
	}
	return a.Signers.Contains(held.Signers)
}

// Signers is everyone whose vote the collection claims to hold.
func (c Collection) Signers() bitmap.Set {
	var all bitmap.Set
	for _, a := range c {
		for signer := range a.Signers.All() {
			all.Add(signer)
		}
	}
	return all
}

// Seal sums the collection and verifies the sum, once. Only if that fails does it
// check each aggregate; it then gives the sum of the good ones, and the bad ones.
// A valid sum does not prove each part valid, so no part is ever used alone unchecked.
func (c Collection) Seal(scheme Scheme, message []byte) (sum Aggregate, bad Collection) {
	if sum, err := c.sum(scheme); err == nil && scheme.Verify(message, sum.Signers, sum.Signature) {
		return sum, nil
	}
	var good Collection
	for _, a := range c {
		if scheme.Verify(message, a.Signers, a.Signature) {
			good = append(good, a)
		} else {
			bad = append(bad, a)
		}
	}
	// Nor do valid parts make a valid sum: keys can be chosen to cancel. With proofs
	// of possession, none of those that do is a correct replica's.
	if sum, err := good.sum(scheme); err == nil && len(bad) > 0 && scheme.Verify(message, sum.Signers, sum.Signature) {
		return sum, bad
	}
	return Aggregate{}, c
}

func (c Collection) sum(scheme Scheme) (Aggregate, error) {
	signature, err := scheme.Sum(c)
	return Aggregate{c.Signers(), signature}, err
}

// Without drops the aggregates that share a signer with the set.
func (c Collection) Without(signers bitmap.Set) Collection {
	return slices.DeleteFunc(slices.Clone(c), func(a Aggregate) bool { return a.Signers.Overlaps(signers) })
}
