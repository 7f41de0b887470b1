package attest

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// Gather has the validators of an epoch sign the answer to a subject. They begin while answer works out this replica's own.
func (s *Service) Gather(
	ctx context.Context, v *chain.Validators, subject *proofcore.Subject, needed int, answer func() (*proofcore.Statement, error),
) (*proofcore.Attested, error) {
	replies, awaited, end := s.ask(v, &message{kind: kindQuestion, subject: *subject})
	defer end()
	statement, err := answer()
	if err != nil {
		return nil, err
	}
	a, signed := &proofcore.Attested{Statement: *statement, Chain: s.Chain}, statement.Signed(s.Chain)
	if self := s.position(v); self >= 0 && s.Ledger.Validators().Epoch == subject.Epoch {
		a.Signatures = append(a.Signatures, proofcore.Signature{Signer: self, Bytes: ed25519.Sign(s.KeyIn(v), signed)})
	}
	for ; ctx.Err() == nil && len(a.Signatures) < needed && len(a.Signatures)+awaited >= needed; awaited-- {
		select {
		case r := <-replies:
			if len(r.signature) > 0 && ed25519.Verify(v.Voters[r.position].Identity[:], signed, r.signature) {
				a.Signatures = append(a.Signatures, proofcore.Signature{Signer: r.position, Bytes: r.signature})
			}
		case <-ctx.Done():
		}
	}
	if len(a.Signatures) < needed {
		return nil, fmt.Errorf("%w: %d of the %d that it takes", ErrCannotAttest, len(a.Signatures), needed)
	}
	slices.SortFunc(a.Signatures, func(x, y proofcore.Signature) int { return cmp.Compare(x.Signer, y.Signer) })
	return a, nil
}
