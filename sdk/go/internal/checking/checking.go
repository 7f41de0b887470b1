// Package checking joins the client, which needs no cgo, to the verifier, which does.
package checking

import (
	"errors"
	"net/url"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// A Request is one for any replica.
type Request struct {
	Path  string
	Query url.Values
	Token string
	// Body makes it a POST.
	Body []byte
}

// An Ask puts a request to one replica.
type Ask func(Request) ([]byte, error)

// A Checker stands between the client and a replica, for every request but a write.
type Checker interface {
	// Read gives what an honest replica would answer, from proofs that it asks for.
	Read(r Request, ask Ask) ([]byte, error)
	// Ancestors gives the chains that this one was refounded from, once a read has succeeded.
	Ancestors() []chain.Hash
}

// ErrUnproved is for an answer that is false, or that nothing shows to be true.
var ErrUnproved = errors.New("the replica's answer is not proved")

// Hearsay is a failure for which there is only one replica's word, so another may answer.
type Hearsay struct{ Err error }

func (h Hearsay) Error() string { return h.Err.Error() }

func (h Hearsay) Unwrap() error { return h.Err }
