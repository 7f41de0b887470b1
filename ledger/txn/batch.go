package txn

import (
	"crypto"
	"encoding/base64"
	"encoding/hex"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// A Batch is one key's signature on the root of a Merkle tree of payloads. It stands for that key's signature on each of them, and for nothing more.
type Batch struct {
	Account   string
	Signature Signature
	// Size is the number of payloads. It shapes the tree, and is not signed.
	Size int
	Root chain.Hash
}

// A Leaf is a payload's place in a Batch.
type Leaf struct {
	*Batch
	Index int
	// Beside holds the roots of the subtrees beside the leaf, from left to right. The first Left of them come before it.
	Beside []chain.Hash
	Left   int
}

// Message is the bytes that the key signs, whichever its curve.
func (b *Batch) Message(chainID chain.Hash) []byte {
	return (&Signed{Account: b.Account}).message("kauri/signed-batch/v1\x00", chainID, hex.AppendEncode(nil, b.Root[:]))
}

func leavesOf(payloads [][]byte) []chain.Hash {
	leaves := make([]chain.Hash, len(payloads))
	for i, payload := range payloads {
		leaves[i] = merkle.Leaf(payload)
	}
	return leaves
}

// SignBatch gives the JSON that is posted for some payloads under one signature.
func SignBatch(chainID chain.Hash, account string, signer crypto.Signer, payloads [][]byte) ([]byte, error) {
	key, err := KeyOf(signer.Public())
	if err != nil {
		return nil, err
	}
	signature, err := key.Sign(signer, (&Batch{Account: account, Root: merkle.Root(leavesOf(payloads))}).Message(chainID))
	if err != nil {
		return nil, err
	}
	size := 512
	for _, payload := range payloads {
		size += base64.StdEncoding.EncodedLen(len(payload)) + len(`"",`)
	}
	b := jsonList(field(optional(append(make([]byte, 0, size), '{'), "account", account), "payloads_base64"), payloads, func(b, payload []byte) []byte {
		return append(base64.StdEncoding.AppendEncode(append(b, '"'), payload), '"')
	})
	return append(jsonList(field(b, "signatures"), []Signature{{key, signature}}, appendSignature), '}'), nil
}

// ParseSignedBatch reads what SignBatch gives, as requests that each stand alone. It verifies no signature.
func ParseSignedBatch(data []byte) ([]Request, error) {
	s := scanner{data: data}
	var account string
	var payloads [][]byte
	var signatures []Signature
	s.object([]string{"account", "payloads_base64", "signatures"}, func(name string) {
		switch name {
		case "account":
			account = string(s.text())
		case "payloads_base64":
			s.list(MaxBatchItems, func() { payloads = append(payloads, s.base64()) })
		default:
			s.list(1, func() { signatures = append(signatures, s.signature()) })
		}
	})
	if s.end(); account == "" || len(payloads) == 0 || len(signatures) == 0 {
		s.failAt(0, invalid(`a signed batch needs "account", "payloads_base64" and "signatures", with one signature`))
	}
	if s.err != nil {
		return nil, s.err
	}
	batch, requests := &Batch{Account: account, Signature: signatures[0], Size: len(payloads)}, make([]Request, len(payloads))
	// Most have one or two ops, and one allocation for them all is far quicker than three for each.
	const usualOps = 2
	signed, leaves, ops := make([]Signed, len(payloads)), make([]Leaf, len(payloads)), make([]Op, usualOps*len(payloads))
	batch.Root = merkle.Beside(leavesOf(payloads), func(i int, beside []chain.Hash, left int) {
		r := &requests[i]
		leaves[i] = Leaf{batch, i, beside, left}
		signed[i], r.Signed = Signed{Account: account, Payload: payloads[i], Signatures: signatures, Leaf: &leaves[i]}, &signed[i]
		r.Transaction, r.Err = r.Signed.transaction(ops[usualOps*i : usualOps*i : usualOps*(i+1)])
	})
	return requests, nil
}

// Follows reports whether it is the leaf after another, which may be nil, in the same batch.
func (l *Leaf) Follows(before *Leaf) bool {
	return before != nil && before.Batch == l.Batch && before.Index+1 == l.Index
}

// A Run is what shows that some payloads, which are neighbours in a batch, are under its signature.
type Run struct {
	Batch
	First, Count int
	// Beside holds the roots of the subtrees beside them, from left to right.
	Beside []chain.Hash
}

// RunOf gives the run from one leaf to another of the same batch.
func RunOf(first, last *Leaf) *Run {
	return &Run{*first.Batch, first.Index, last.Index - first.Index + 1, slices.Concat(first.Beside[:first.Left], last.Beside[last.Left:])}
}

// Append encodes the run as it travels in an entry. The root is left out, since the payloads give it.
func (r *Run) Append(b []byte) []byte {
	b = append(r.Signature.Key.append(b, true), r.Signature.Signature[:]...)
	b = wire.Uvarint(wire.Uvarint(wire.Uvarint(wire.Bytes(b, r.Account), uint64(r.Size)), uint64(r.First)), uint64(r.Count))
	return wire.List(b, r.Beside, chain.AppendHash)
}

// maxBeside is two for each level of the tree of the largest batch.
const maxBeside = 2 * 14

// ReadRun decodes what Append wrote.
func ReadRun(r *wire.Reader) *Run {
	run := &Run{Batch: Batch{Signature: Signature{Key: readKey(r, true)}}}
	r.Fill(run.Signature.Signature[:])
	run.Account, run.Size, run.First, run.Count = readName(r), r.Int(MaxBatchItems), r.Int(MaxBatchItems), r.Int(MaxBatchItems)
	run.Beside = wire.ReadList(r, maxBeside, chain.ReadHash)
	return run
}

// Complete works out the root from the run's payloads, and reports whether they fit it.
func (r *Run) Complete(payloads [][]byte) (fits bool) {
	r.Root, fits = merkle.RootOfRun(r.Size, r.First, leavesOf(payloads), r.Beside)
	return fits && len(payloads) == r.Count
}
