package proofcore

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Subject is what validators are asked to sign the answer to.
type Subject struct {
	// Epoch is the signers'. A validator signs only for the one that it is in.
	Epoch uint64
	// Height is the block as of which they answer, and whose rights they apply.
	Height uint64
	// Account is who asks, or empty. If it asks with an issued token, Credential stands for that, and is otherwise zero.
	Account    string
	Credential chain.Hash
	Question   Question
}

// CredentialOf stands for a token, so that a client which knows only that can tell its own account's answers from another's.
func CredentialOf(tokenHash chain.Hash) chain.Hash {
	return chain.Sum("kauri/credential/v1", tokenHash[:])
}

// Append encodes the subject as it is hashed and sent.
func (s *Subject) Append(b []byte) []byte {
	return s.Question.Append(chain.AppendHash(wire.Bytes(wire.Uvarint(wire.Uvarint(b, s.Epoch), s.Height), s.Account), s.Credential))
}

// ReadSubject decodes what Append wrote.
func ReadSubject(r *wire.Reader) Subject {
	return Subject{r.Counter(), r.Counter(), string(r.Bytes(txn.MaxNameBytes)), chain.ReadHash(r), ReadQuestion(r)}
}

// A Statement is an answer, and all that it depends on.
type Statement struct {
	Subject
	// Time is that of the block at Height.
	Time   int64
	Answer Answer
}

// Signed is what a validator's identity key signs.
func (s *Statement) Signed(chainID chain.Hash) []byte {
	body := s.Answer.Append(wire.Uint64(s.Append(make([]byte, 0, s.Answer.size())), uint64(s.Time)))
	return chain.AppendHash(chain.AppendHash(chain.Tagged("kauri/attestation/v1"), chainID), chain.Sum("kauri/statement/v1", body))
}

// A Signature is by the validator at a position in its epoch's set.
type Signature struct {
	Signer int      `json:"signer"`
	Bytes  hexBytes `json:"signature"`
}

// MaxRound is the most challenges that share a round of pledges.
const MaxRound = 32

// A Round is the digests of the challenges that a replica puts to the validators at once.
type Round []chain.Hash

// ChallengeDigest stands for a challenge in a Round, where other clients see it.
func ChallengeDigest(challenge string) chain.Hash {
	return chain.Sum("kauri/challenge/v1", []byte(challenge))
}

// Digest stands for the round.
func (r Round) Digest() chain.Hash {
	return chain.Sum("kauri/round/v1", wire.List(nil, r, chain.AppendHash))
}

// A Pledge is a validator's word that, when it saw a round, the highest certificate that it held had its tip at Height.
//
// A block commits only once a quorum holds a certificate for it, and every later certificate extends it. So
// among any quorum of pledges, some correct validator's is at least as high as whatever had committed before the round.
type Pledge struct {
	Signer int      `json:"signer"`
	Height uint64   `json:"height"`
	Bytes  hexBytes `json:"signature"`
}

// PledgeSigned is what a validator's identity key signs for a Pledge.
func PledgeSigned(chainID chain.Hash, epoch uint64, round chain.Hash, height uint64) []byte {
	return wire.Uint64(chain.AppendHash(wire.Uint64(chain.AppendHash(chain.Tagged("kauri/pledge/v1"), chainID), epoch), round), height)
}

// Freshness shows that a statement is no older than a challenge.
type Freshness struct {
	Challenge string   `json:"challenge"`
	Round     Round    `json:"round"`
	Pledges   []Pledge `json:"pledges"`
}

// An Attested is a statement with validators' signatures. It means nothing until a Verifier has accepted it.
type Attested struct {
	Statement
	Chain      chain.Hash
	Signatures []Signature
	// Freshness is nil without a challenge.
	Freshness *Freshness
	// Epochs leads to the signers' epoch, from genesis or from one that the client has checked.
	Epochs []Handover
	// Transaction and Sender may come with a claim of kind Transaction. Its receipt's hashes bear them out.
	Transaction *txn.Transaction
	Sender      string
}

// Kind is the question's, or Absence for a key that has no value.
func (a *Attested) Kind() Kind {
	if a.Question.Kind == Value && len(a.Answer.Items) == 1 && a.Answer.Items[0].Deleted {
		return Absence
	}
	return a.Question.Kind
}

// VerifyAttested checks an attestation. The caller must check that its subject is what was asked.
//
// A client gives the challenge that it has just made up. A quorum's pledges then show that the epoch is in force, so at most f of its
// validators are faulty, and f+1 signatures are enough. A reader of a saved attestation gives none, and needs a quorum's signatures.
func (v *Verifier) VerifyAttested(a *Attested, challenge string) error {
	if a.Chain != v.chain {
		return fmt.Errorf("the proof is of chain %s, but the genesis is that of %s", a.Chain, v.chain)
	}
	validators, err := v.signersOf(a, challenge != "")
	if err != nil {
		return err
	}
	voters := validators.Voters
	switch f := a.Freshness; {
	case challenge != "" && (f == nil || f.Challenge != challenge):
		return errors.New("it does not answer this client's challenge, so it may be old")
	case f != nil:
		if err := f.verify(v.chain, &a.Subject, voters); err != nil {
			return err
		}
	}
	needed := chain.Quorum(len(voters))
	if challenge != "" {
		needed = chain.Faults(len(voters)) + 1
	}
	signed := a.Signed(v.chain)
	if err := checkSignatures(voters, a.Signatures, needed, func(int) []byte { return signed }); err != nil {
		return fmt.Errorf("the attestation: %w", err)
	}
	if a.Question.Kind == Transaction {
		return checkContent(v.chain, &a.Answer.Receipts[0].Receipt, a.Sender, a.Transaction)
	}
	return nil
}

// signersOf follows the epochs, and gives the validators of the statement's if they may speak of its height.
func (v *Verifier) signersOf(a *Attested, current bool) (*chain.Validators, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	handovers, err := v.leadTo(a.Epoch, a.Epochs)
	if err == nil {
		err = v.followAll(handovers)
	}
	if err != nil {
		return nil, err
	}
	switch e := v.epochs[a.Epoch-1]; {
	case e.end != nil && (current || a.Height >= e.end.Height):
		return nil, fmt.Errorf("epoch %d ended at height %d, so its validators cannot attest this", a.Epoch, e.end.Height)
	case a.Height < e.start.Checkpoint.Height:
		return nil, fmt.Errorf("epoch %d began after height %d, so its validators cannot attest height %d", a.Epoch, e.start.Checkpoint.Height, a.Height)
	default:
		return e.validators, nil
	}
}

func (f *Freshness) verify(chainID chain.Hash, s *Subject, voters []chain.Member) error {
	if len(f.Round) > MaxRound || !slices.Contains(f.Round, ChallengeDigest(f.Challenge)) {
		return errors.New("the challenge is not in the round that was pledged")
	}
	signatures, round := make([]Signature, len(f.Pledges)), f.Round.Digest()
	for i, p := range f.Pledges {
		if signatures[i] = (Signature{p.Signer, p.Bytes}); p.Height > s.Height {
			return fmt.Errorf("the answer is of height %d, and a validator has pledged height %d, so it may be old", s.Height, p.Height)
		}
	}
	signed := func(i int) []byte { return PledgeSigned(chainID, s.Epoch, round, f.Pledges[i].Height) }
	if err := checkSignatures(voters, signatures, chain.Quorum(len(voters)), signed); err != nil {
		return fmt.Errorf("the pledges: %w", err)
	}
	return nil
}

func checkSignatures(voters []chain.Member, signatures []Signature, needed int, signed func(i int) []byte) error {
	if len(signatures) < needed {
		return fmt.Errorf("there are %d signers, and it takes %d", len(signatures), needed)
	}
	for i, s := range signatures {
		if s.Signer < 0 || s.Signer >= len(voters) || i > 0 && s.Signer <= signatures[i-1].Signer {
			return errors.New("signers must be positions in the validator set, in rising order")
		}
		if !ed25519.Verify(voters[s.Signer].Identity[:], signed(i), s.Bytes) {
			return fmt.Errorf("the signature of validator %d does not match", voters[s.Signer].ID)
		}
	}
	return nil
}
