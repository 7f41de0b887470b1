package ledger

import (
	"slices"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/cache"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// zip215 is the one rule set under which a signature is valid in a batch exactly
// when it is valid alone, so replicas agree however they group their checks.
var zip215 = &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215}

// verifier keeps recent keys decompressed.
var verifier = cache.NewVerifier(cache.NewLRUCache(1024))

// maxBatch bounds a batch's memory, and the work that one bad signature wastes.
const maxBatch = 128

// A signatureBatch checks many signatures for about half the cost of each alone.
type signatureBatch struct {
	batch  *ed25519.BatchVerifier
	forged []*bool
}

// add sets *forged, by the time that flush returns, if the signature is invalid.
func (b *signatureBatch) add(key [32]byte, message, signature []byte, forged *bool) {
	if b.batch == nil {
		b.batch = ed25519.NewBatchVerifier()
	}
	verifier.AddWithOptions(b.batch, key[:], message, signature, zip215)
	if b.forged = append(b.forged, forged); len(b.forged) == maxBatch {
		b.flush()
	}
}

func (b *signatureBatch) addSigned(chainID chain.Hash, s *txn.Signed, forged *bool) {
	message := s.Message(chainID)
	for i := range s.Signatures {
		switch sig := &s.Signatures[i]; {
		case s.Assumes(*sig):
		case sig.Key.IsP256():
			*forged = *forged || !s.Holds(chainID, *sig)
		default:
			b.add(sig.Key.Point, message, sig.Signature[:], forged)
		}
	}
}

func (b *signatureBatch) addBatch(chainID chain.Hash, signed *txn.Batch, forged *bool) {
	if sig, message := &signed.Signature, signed.Message(chainID); sig.Key.IsP256() {
		*forged = !sig.Key.Verifies(message, sig.Signature)
	} else {
		b.add(sig.Key.Point, message, sig.Signature[:], forged)
	}
}

func (b *signatureBatch) flush() {
	if len(b.forged) == 0 {
		return
	}
	_, valid := b.batch.Verify(nil)
	for i, forged := range b.forged {
		*forged = *forged || !valid[i]
	}
	b.batch.Reset()
	b.forged = b.forged[:0]
}

// isForged checks signatures by the rules that a block's are checked by.
func isForged(chainID chain.Hash, s *txn.Signed) (forged bool) {
	var batch signatureBatch
	batch.addSigned(chainID, s, &forged)
	batch.flush()
	return forged
}

// hasUnusableKey looks at the keys of an account's tokens too. Under ZIP 215, any gateway could sign for one of small order.
func hasUnusableKey(a *txn.Account) bool {
	return slices.ContainsFunc(a.Keys, unusableKey) || slices.ContainsFunc(a.TokenKeys, func(t txn.TokenKey) bool { return unusableKey(t.Key) })
}

// unusableKey refuses what is not a point, and points for which anyone can sign.
// It also refuses the other spellings of a key, which one holder could pass off
// as several approvers.
func unusableKey(key txn.Key) bool {
	if key.IsP256() {
		return key.P256() == nil
	}
	compressed := curve.CompressedEdwardsY(key.Point)
	point, err := curve.NewEdwardsPoint().SetCompressedY(&compressed)
	return err != nil || !compressed.IsCanonicalVartime() || point.IsSmallOrder() || !point.IsTorsionFree()
}
