package verified

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/readtoken"
	"github.com/kauri-ledger/kauri/ledger/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/internal/checking"
)

// A checker turns each read into a request for an attestation, and checks what comes back.
type checker struct {
	chain chain.Hash
	// verifier is nil until the genesis is known.
	verifier atomic.Pointer[proofcore.Verifier]
	// account is whom a client with no credential of its own may be taken for, as behind a proxy that adds one.
	account string
	maxAge  time.Duration
	epochs  epochsFile

	mu     sync.Mutex
	height uint64
}

// trust takes a genesis, which a replica may have sent, if it has the chain's id.
func (c *checker) trust(genesis *ledger.Genesis) error {
	if genesis.ChainID() != c.chain {
		return fmt.Errorf("its genesis is that of chain %s, not %s", genesis.ChainID(), c.chain)
	}
	verifier := proofcore.NewVerifier(genesis)
	if err := verifier.Recall(c.epochs.earlier); err != nil {
		return fmt.Errorf("%s: %w", c.epochs.path, err)
	}
	c.verifier.CompareAndSwap(nil, verifier)
	return nil
}

// Ancestors implements checking.Checker.
func (c *checker) Ancestors() []chain.Hash {
	if verifier := c.verifier.Load(); verifier != nil {
		return verifier.Ancestors()
	}
	return nil
}

func (c *checker) floor() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.height
}

// Read implements checking.Checker.
func (c *checker) Read(r checking.Request, ask checking.Ask) ([]byte, error) {
	if isOpinion(r.Path) {
		return ask(r)
	}
	in, err := inquiryOf(r)
	if err != nil {
		return nil, &kauri.Error{Status: 400, Code: "invalid_parameter", Detail: err.Error()}
	}
	a, err := c.attest(in, ask)
	if err != nil {
		return nil, hearsay(err)
	}
	if in.Path == membersRoute {
		text, err := c.members(a, r, ask)
		return text, hearsay(err)
	}
	return in.render(a)
}

func unproved(reason error) error { return fmt.Errorf("%w: %v", ErrUnproved, reason) }

// hearsay keeps a bare refusal from passing for a proved absence, failure or used nonce, by its kind or by its code.
func hearsay(err error) error {
	refusal, refused := errors.AsType[*kauri.Error](err)
	if refused {
		_, failed := txn.FailureOf(refusal.Code)
		switch {
		case failed || refusal.Code == keyNotFound || refusal.Code == effects.NonceReused || errors.Is(err, kauri.ErrNotFound) || errors.Is(err, kauri.ErrFailed):
			err = unproved(fmt.Errorf("it only says: %w", err))
		case refusal.Code == "route_not_found" || refusal.Code == "invalid_parameter" && strings.Contains(refusal.Detail, "challenge"):
			err = unproved(errors.New("it cannot attest answers; run a release with wire version 3 or later on it"))
		}
	}
	if refused || errors.Is(err, ErrUnproved) {
		return checking.Hearsay{Err: err}
	}
	return err
}

// attest gives the validators' fresh answer to exactly this question, for exactly this account.
func (c *checker) attest(in *inquiry, ask checking.Ask) (*proofcore.Attested, error) {
	if c.verifier.Load() == nil {
		file, err := ask(checking.Request{Path: "/v1/genesis", Token: in.Token})
		if err != nil {
			return nil, err
		}
		genesis, err := ledger.ParseGenesis(file)
		if err == nil {
			err = c.trust(genesis)
		}
		if err != nil {
			return nil, unproved(err)
		}
	}
	verifier, challenge, floor, r := c.verifier.Load(), cmp.Or(in.Query.Get("challenge"), rand.Text()), c.floor(), in.Request
	r.Query.Set("challenge", challenge)
	if r.Query.Del("consistency"); !in.saved {
		r.Query.Set("epoch", strconv.FormatUint(verifier.Epoch(), 10))
	}
	text, err := ask(r)
	if err != nil {
		return nil, err
	}
	a, err := proofcore.DecodeAttested(text)
	if err == nil {
		err = verifier.VerifyAttested(a, challenge)
	}
	if err == nil && in.saved {
		err = checkStandsAlone(verifier, a)
	}
	if err == nil {
		err = c.checkSubject(in, a, max(floor, in.minHeight))
	}
	if err != nil {
		return nil, unproved(err)
	}
	c.epochs.update(verifier)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.height = max(c.height, a.Height)
	return a, nil
}

// checkStandsAlone is for a proof that someone else will check, from the genesis alone.
func checkStandsAlone(verifier *proofcore.Verifier, a *proofcore.Attested) error {
	if uint64(len(a.Epochs))+1 != a.Epoch {
		return errors.New("its proof leaves out epochs")
	}
	return verifier.VerifyAttested(a, "")
}

func (c *checker) checkSubject(in *inquiry, a *proofcore.Attested, floor uint64) error {
	switch {
	case !bytes.Equal(a.Question.Append(nil), in.question.Append(nil)):
		return errors.New("its proof is about something else")
	case isSignedOn(in.Token, &a.Subject) && c.account == "":
		return fmt.Errorf("its proof is for account %q; with a token from single sign-on, name the account that you expect", a.Account)
	case !c.isFor(in.Token, &a.Subject):
		return fmt.Errorf("its proof is for account %q, which is not the one that asked", a.Account)
	case a.Height < floor:
		return fmt.Errorf("its proof is of height %d, and %d has been seen", a.Height, floor)
	case c.maxAge > 0 && time.Since(time.UnixMicro(a.Time)) > c.maxAge:
		return fmt.Errorf("its proof is of a block made at %s", txn.FormatTime(a.Time))
	}
	return nil
}

// isFor matters because another account's true answer may leave out what this one may read.
func (c *checker) isFor(token string, s *proofcore.Subject) bool {
	switch {
	case token == "":
		return s.Account == "" || s.Account == c.account
	case strings.HasPrefix(token, readtoken.Prefix):
		claims, err := readtoken.Open(token)
		return err == nil && s.Account == claims.Account
	case isSignedOn(token, s):
		return s.Account == c.account
	}
	return s.Credential == proofcore.CredentialOf(txn.TokenHash(token))
}

// isSignedOn is true of a JWT that the ledger does not list. Only one replica's settings say whose that is,
// so the client must know its own account.
func isSignedOn(token string, s *proofcore.Subject) bool {
	return strings.Count(token, ".") == 2 && !strings.HasPrefix(token, readtoken.Prefix) && s.Credential == (chain.Hash{})
}
