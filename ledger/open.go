package ledger

import (
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// An openEntry is an entry whose signatures have been checked. That needs no
// state, so a whole block's are checked together before any of it runs.
type openEntry struct {
	envelope.Entry
	// unvouched is set unless a member signed the entry as its gateway.
	unvouched bool
	// signed holds the client-signed items, by index, if there are any.
	signed []signedItem
	// proven holds the token keys that signed it.
	proven map[txn.Key]bool
}

type signedItem struct {
	// Submission is nil for a leaf, which is parsed only as it runs. That has its payload and its run's signature in leaf.
	*envelope.Submission
	leaf *txn.Signed
	// forged is shared by the leaves of a run.
	forged *bool
}

var (
	malformed    = effects.Reject(effects.Malformed, "the transaction is malformed")
	badSignature = effects.Reject(effects.Unauthenticated, "a signature does not match the chain, the account and the payload")
	badGateway   = effects.Reject(effects.GatewayNotAllowed, "the replica that forwarded the transaction is not a member")
)

// maxExpectedItems bounds what a block of tiny, malformed items makes us allocate.
const maxExpectedItems = 1 << 14

// openEntries also gives the number of transactions to make room for.
func openEntries(chainID chain.Hash, validators *chain.Validators, block *chain.Block) (entries []openEntry, items int) {
	entries = make([]openEntry, len(block.Entries))
	var batch signatureBatch
	forgedProofs := make([][]bool, len(entries))
	for i := range entries {
		e := &entries[i]
		e.Entry = envelope.DecodeEntry(block.Entries[i].Bytes)
		items += len(e.Items)
		if gateway, isMember := validators.Member(e.Gateway); isMember && e.Signature != nil {
			batch.add(gateway.Identity, envelope.GatewayMessage(chainID, e.Unsigned), e.Signature, &e.unvouched)
		} else {
			e.unvouched = true
		}
		if len(e.TokenProofs) > 0 && validators.Protocol.ProvesTokens() {
			forgedProofs[i] = make([]bool, len(e.TokenProofs))
			message := envelope.TokenMessage(chainID, e.Unproven)
			for j := range e.TokenProofs {
				batch.add(e.TokenProofs[j].Key.Point, message, e.TokenProofs[j].Signature[:], &forgedProofs[i][j])
			}
		}
		e.openSigned(chainID, validators.Protocol, &batch)
	}
	batch.flush()
	for i := range entries {
		entries[i].keepProofs(forgedProofs[i])
	}
	return entries, min(items, maxExpectedItems)
}

// openSigned decodes the items that clients have signed, and has the batch check their signatures.
func (e *openEntry) openSigned(chainID chain.Hash, v protocol.Version, batch *signatureBatch) {
	for j, item := range e.Items {
		if item[0] != envelope.KindSigned && item[0] != envelope.KindRun {
			continue
		}
		if e.signed == nil {
			e.signed = make([]signedItem, len(e.Items))
		}
		if item[0] == envelope.KindRun {
			if v.HasOrganisations() {
				e.openRun(chainID, j, batch)
			}
		} else if s, err := envelope.DecodeSubmission(chainID, item); err == nil && (v.HasOrganisations() || !s.Signed.HasP256()) {
			e.signed[j] = signedItem{Submission: s, forged: new(bool)}
			batch.addSigned(chainID, s.Signed, e.signed[j].forged)
		}
	}
}

// openRun gives a run's signature to the leaves that follow it, if they are all that it names.
func (e *openEntry) openRun(chainID chain.Hash, at int, batch *signatureBatch) {
	r := wire.NewReader(e.Items[at][1:])
	run, forged := txn.ReadRun(r), new(true)
	if r.Finish() != nil {
		return
	}
	// A run that names more leaves than follow it must not make us allocate for them.
	count := 0
	for j := at + 1; j < len(e.Items) && count < run.Count && (e.Items[j][0] == envelope.KindLeaf || e.Items[j][0] == envelope.KindClaim); j++ {
		count++
	}
	payloads, leaves := make([][]byte, 0, count), make([]txn.Signed, 0, count)
	signatures := []txn.Signature{run.Signature}
	for j := at + 1; j < len(e.Items) && len(payloads) < count; j++ {
		if e.Items[j][0] == envelope.KindClaim {
			continue
		}
		payload, isLeaf := envelope.LeafPayload(e.Items[j], run.Account)
		if !isLeaf {
			return
		}
		leaves = append(leaves, txn.Signed{Account: run.Account, Payload: payload, Signatures: signatures})
		e.signed[j], payloads = signedItem{leaf: &leaves[len(leaves)-1], forged: forged}, append(payloads, payload)
	}
	if run.Complete(payloads) {
		*forged = false
		batch.addBatch(chainID, &run.Batch, forged)
	}
}

func (e *openEntry) keepProofs(forged []bool) {
	if len(forged) > 0 {
		e.proven = make(map[txn.Key]bool, len(forged))
	}
	for i := range forged {
		if !forged[i] {
			e.proven[e.TokenProofs[i].Key] = true
		}
	}
}

// open gives an item whose form and signatures are good. It may decode into reuse.
func (e *openEntry) open(chainID chain.Hash, i int, reuse *envelope.Submission) (*envelope.Submission, *effects.Rejection) {
	s, item := reuse, e.Items[i]
	switch {
	case item[0] == envelope.KindSigned || item[0] == envelope.KindLeaf:
		if e.signed == nil {
			return nil, malformed
		}
		signed := &e.signed[i]
		if signed.forged != nil && *signed.forged {
			return nil, badSignature
		}
		if signed.leaf == nil {
			s = signed.Submission
		} else if s.DecodeLeaf(chainID, item, signed.leaf) != nil {
			s = nil
		}
	case item[0] == envelope.KindBearer && e.unvouched:
		return nil, badGateway
	case s.Decode(chainID, item) != nil:
		s = nil
	}
	if s == nil || e.Flags&envelope.FlagMembership == 0 && s.Transaction.EndsEpoch() {
		return nil, malformed
	}
	return s, nil
}
