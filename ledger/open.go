package ledger

import (
	"github.com/kauri-ledger/kauri/internal/chain"
)

// An openEntry is an entry whose signatures have been checked. That needs no
// state, so a whole block's are checked together before any of it runs.
type openEntry struct {
	entry
	// unvouched is set unless a member signed the entry as its gateway.
	unvouched bool
	// signed holds the client-signed items, by index, if there are any.
	signed []signedItem
}

type signedItem struct {
	*Submission
	forged bool
}

var (
	malformed    = reject(Malformed, "the transaction is malformed")
	badSignature = reject(Unauthenticated, "a signature does not match the chain, the account and the payload")
	badGateway   = reject(GatewayNotAllowed, "the replica that forwarded the transaction is not a member")
)

// maxExpectedItems bounds what a block of tiny, malformed items makes us allocate.
const maxExpectedItems = 1 << 14

// openEntries also gives the number of transactions to make room for.
func openEntries(chainID chain.Hash, validators *chain.Validators, block *chain.Block) (entries []openEntry, items int) {
	entries = make([]openEntry, len(block.Entries))
	var batch signatureBatch
	for i := range entries {
		e := &entries[i]
		e.entry = decodeEntry(block.Entries[i].Bytes)
		items += len(e.items)
		if gateway, isMember := validators.Member(e.gateway); isMember && e.signature != nil {
			batch.add(gateway.Identity, gatewayMessage(chainID, e.unsigned), e.signature, &e.unvouched)
		} else {
			e.unvouched = true
		}
		for j, item := range e.items {
			if item[0] != clientSigned {
				continue
			}
			if e.signed == nil {
				e.signed = make([]signedItem, len(e.items))
			}
			if s, err := DecodeSubmission(chainID, item); err == nil {
				e.signed[j].Submission = s
				batch.addSigned(chainID, s.Signed, &e.signed[j].forged)
			}
		}
	}
	batch.flush()
	return entries, min(items, maxExpectedItems)
}

// open gives an item whose form and signatures are good. It may decode into reuse.
func (e *openEntry) open(chainID chain.Hash, i int, reuse *Submission) (*Submission, *Rejection) {
	s, item := reuse, e.items[i]
	switch {
	case item[0] == clientSigned && e.signed[i].forged:
		return nil, badSignature
	case item[0] == clientSigned:
		s = e.signed[i].Submission
	case item[0] == bearer && e.unvouched:
		return nil, badGateway
	case s.decode(chainID, item) != nil:
		s = nil
	}
	if s == nil || e.flags&flagMembership == 0 && s.Transaction.ChangesMembership() {
		return nil, malformed
	}
	return s, nil
}
