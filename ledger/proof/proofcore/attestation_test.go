package proofcore_test

import (
	"crypto/ed25519"
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// attestedBy has every one of some validators pledge and sign that there are no rules.
func attestedBy(v *chain.Validators, height uint64, epochs []proofcore.Handover) *proofcore.Attested {
	a := &proofcore.Attested{Chain: genesis.ChainID(), Epochs: epochs, Freshness: &proofcore.Freshness{Challenge: "c", Round: proofcore.Round{proofcore.ChallengeDigest("c")}}}
	a.Epoch, a.Height, a.Question.Kind = v.Epoch, height, proofcore.Rules
	for i, m := range v.Voters {
		sign := func(signed []byte) proofcore.Signature {
			return proofcore.Signature{Signer: i, Bytes: ed25519.Sign(ledgertest.Key(m.Name), signed)}
		}
		a.Signatures = append(a.Signatures, sign(a.Signed(a.Chain)))
		a.Freshness.Pledges = append(a.Freshness.Pledges, proofcore.Pledge{Signer: i, Bytes: sign(proofcore.PledgeSigned(a.Chain, v.Epoch, a.Freshness.Round.Digest(), 0)).Bytes})
	}
	return a
}

func TestValidatorsAttestOnlyTheirOwnEpoch(t *testing.T) {
	epochs := samples(t)["value"].Epochs
	founders, current := genesis.Validators(), epochs[0].Validators
	v := proofcore.NewVerifier(genesis)
	for _, c := range []struct {
		a               *proofcore.Attested
		challenge, want string
	}{
		{attestedBy(current, 3, nil), "c", "do not lead from the genesis"},
		{attestedBy(current, 3, epochs), "c", "<nil>"},
		{attestedBy(current, 3, nil), "c", "<nil>"},
		{attestedBy(current, 1, epochs), "", "epoch 2 began after"},
		{attestedBy(founders, 1, nil), "", "<nil>"},
		{attestedBy(founders, 1, nil), "c", "epoch 1 ended"},
		{attestedBy(founders, 3, nil), "", "epoch 1 ended"},
		{attestedBy(founders, 3, epochs), "", "do not lead from the genesis"},
	} {
		if err := v.VerifyAttested(c.a, c.challenge); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("epoch %d at height %d: got %v, want %s", c.a.Epoch, c.a.Height, err, c.want)
		}
	}
}

func FuzzAttestation(f *testing.F) {
	for _, kind := range []proofcore.Kind{proofcore.Rules, proofcore.List, proofcore.Block, proofcore.Changes, proofcore.Transaction, proofcore.Accounts} {
		f.Add(strings.Replace(string(attestedBy(genesis.Validators(), 1, nil).AppendJSON(nil)), string(proofcore.Rules), string(kind), 1))
	}
	f.Fuzz(func(t *testing.T, text string) {
		if pages, err := proofcore.NewVerifier(genesis).VerifyFile([]byte(text)); err == nil && pages[0].Kind != proofcore.Rules {
			t.Errorf("it believes %s", text)
		}
	})
}
