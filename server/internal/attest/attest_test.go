package attest

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/golden"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A node is a Service with real keys, whose ledger and links are made up.
type node struct {
	*Service
	net        *network
	id         chain.ID
	validators *chain.Validators
	// height is committed, and certified is what it pledges.
	height, certified uint64
	// tamper changes what it sends, or gives false to drop that.
	tamper func(*message) bool
}

type network struct {
	genesis *ledger.Genesis
	nodes   []*node
	page    proofcore.Answer
	// bytes counts the frames that node 0 sends and gets.
	bytes atomic.Int64
}

func newNetwork(t testing.TB, size int) *network {
	n := &network{genesis: ledgertest.Genesis(size), page: proofcore.Answer{Readable: []txn.Part{{}}}}
	for i := range 100 {
		n.page.Items = append(n.page.Items, proofcore.Item{Item: txn.Item{Key: fmt.Sprintf("key/%03d", i), Value: txn.Value{Data: []byte(strings.Repeat("v", 243))}, Version: 1, Height: 1}})
	}
	validators := n.genesis.Validators()
	for _, m := range validators.Voters {
		d := &node{net: n, id: m.ID, validators: validators, height: 5, certified: 5}
		d.Service = New(t.Context(), Config{n.genesis.ChainID(), func(*chain.Validators) ed25519.PrivateKey { return ledgertest.Key(m.Name) }, d, d})
		n.nodes = append(n.nodes, d)
		t.Cleanup(d.Wait)
	}
	return n
}

func (d *node) Validators() *chain.Validators     { return d.validators }
func (d *node) Height() (uint64, <-chan struct{}) { return d.height, nil }
func (d *node) Certified() (uint64, uint64, bool) { return d.validators.Epoch, d.certified, true }

func (d *node) Answer(s *proofcore.Subject, _ func() error) (*proofcore.Statement, error) {
	return &proofcore.Statement{Subject: *s, Answer: d.net.page}, nil
}

func (d *node) SendAttest(to chain.ID, frame []byte) bool {
	if m, _ := decode(frame); d.tamper != nil {
		if !d.tamper(m) {
			return true
		}
		frame = m.encode()
	}
	d.net.bytes.Add(int64(len(frame)))
	go func() { _ = d.net.nodes[to].Receive(d.id, frame) }()
	return true
}

// attest has node 0 answer a challenge with so many signatures.
func (n *network) attest(ctx context.Context, challenge string, signers int) (*proofcore.Attested, error) {
	asker := n.nodes[0]
	fresh, err := asker.Challenge(ctx, challenge)
	if err != nil {
		return nil, err
	}
	subject := &proofcore.Subject{Epoch: 1, Height: fresh.Height, Question: proofcore.Question{Kind: proofcore.List, Limit: 100}}
	a, err := asker.Gather(ctx, fresh.Validators, subject, signers, func() (*proofcore.Statement, error) { return asker.Answer(subject, nil) })
	if err == nil {
		a.Freshness = &fresh.Freshness
	}
	return a, err
}

func TestOneFaultyValidatorStopsNoAnswer(t *testing.T) {
	for name, fault := range map[string]func(*node){
		"is silent":             func(d *node) { d.tamper = func(*message) bool { return false } },
		"refuses":               func(d *node) { d.tamper = func(m *message) bool { m.signature = nil; return true } },
		"signs something else":  func(d *node) { d.tamper = func(m *message) bool { m.signature[3]++; return true } },
		"pledges a false block": func(d *node) { d.certified = 1 << 40 },
		"confuses the kinds":    func(d *node) { d.tamper = func(m *message) bool { m.kind ^= kindPledge ^ kindSignature; return true } },
	} {
		n := newNetwork(t, 4)
		fault(n.nodes[1])
		var clients sync.WaitGroup
		for i := range 2*proofcore.MaxRound + 1 {
			clients.Go(func() {
				a, err := n.attest(t.Context(), fmt.Sprint(i), 3)
				if err == nil {
					err = proofcore.NewVerifier(n.genesis).VerifyAttested(a, fmt.Sprint(i))
				}
				if err != nil {
					t.Errorf("when one %s: %v", name, err)
				}
			})
		}
		clients.Wait()
	}
}

func TestAReplicaThatLagsGetsNoPledgesForItsHeight(t *testing.T) {
	n := newNetwork(t, 4)
	n.nodes[2].certified, n.nodes[3].certified = 6, 6
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if a, err := n.attest(ctx, "c", 2); !errors.Is(err, ErrCannotAttest) {
		t.Errorf("got %v, %v", a, err)
	}
}

func TestNobodySignsForAnEpochThatItHasLeft(t *testing.T) {
	n := newNetwork(t, 4)
	next := *n.genesis.Validators()
	next.Epoch++
	n.nodes[1].validators, n.nodes[2].validators, n.nodes[3].validators = &next, &next, &next
	subject := &proofcore.Subject{Epoch: 1, Height: 5}
	asker := n.nodes[0]
	if _, err := asker.Gather(t.Context(), asker.validators, subject, 2, func() (*proofcore.Statement, error) { return asker.Answer(subject, nil) }); !errors.Is(err, ErrCannotAttest) {
		t.Errorf("signatures: %v", err)
	}
	if pledge := n.nodes[1].pledge(&message{epoch: 1}); pledge.signature != nil {
		t.Error("it pledges")
	}
}

func TestAPeerCanKeepOnlySoManyQuestionsWaiting(t *testing.T) {
	n := newNetwork(t, 4)
	refused := 0
	n.nodes[1].tamper = func(*message) bool {
		if t.Context().Err() == nil {
			refused++
		}
		return false
	}
	const extra = 10
	for range peerBytes/leastRequestBytes + extra {
		if err := n.nodes[1].Receive(0, (&message{kind: kindQuestion, subject: proofcore.Subject{Epoch: 1, Height: 99}}).encode()); err != nil {
			t.Fatal(err)
		}
	}
	if refused != extra {
		t.Errorf("%d were refused, want %d", refused, extra)
	}
}

// Each forgery is signed with real keys, so only the rule that it names can catch it.
func TestForgeriesAreRefused(t *testing.T) {
	n := newNetwork(t, 7)
	id := n.genesis.ChainID()
	pledge := func(a *proofcore.Attested, i int, height uint64) {
		p := &a.Freshness.Pledges[i]
		p.Height, p.Bytes = height, ed25519.Sign(n.nodes[p.Signer].KeyIn(nil), proofcore.PledgeSigned(id, 1, a.Freshness.Round.Digest(), height))
	}
	for want, forge := range map[string]func(a *proofcore.Attested){
		"":                                   func(*proofcore.Attested) {},
		"attestation: there are 2 signers":   func(a *proofcore.Attested) { a.Signatures = a.Signatures[:2] },
		"attestation: signers must be":       func(a *proofcore.Attested) { a.Signatures[1] = a.Signatures[0] },
		"pledges: there are 4 signers":       func(a *proofcore.Attested) { a.Freshness.Pledges = a.Freshness.Pledges[:4] },
		"pledges: signers must be":           func(a *proofcore.Attested) { a.Freshness.Pledges[4].Signer = 7 },
		"has pledged height 6":               func(a *proofcore.Attested) { pledge(a, 2, 6) },
		"pledges: the signature":             func(a *proofcore.Attested) { a.Freshness.Pledges[2].Height-- },
		"attestation: the signature":         func(a *proofcore.Attested) { a.Answer.Items = a.Answer.Items[1:] },
		"is not in the round":                func(a *proofcore.Attested) { a.Freshness.Round = nil },
		"not answer this client's challenge": func(a *proofcore.Attested) { a.Freshness = nil },
		"do not lead from the genesis":       func(a *proofcore.Attested) { a.Epoch = 2 },
	} {
		a, err := n.attest(t.Context(), "c", 3)
		if err != nil {
			t.Fatal(err)
		}
		forge(a)
		v := proofcore.NewVerifier(n.genesis)
		if err := v.VerifyAttested(a, "c"); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if v.VerifyAttested(a, "") == nil {
			t.Errorf("%q: f+1 signers passed for a saved proof", want)
		}
	}
}

func TestGoldenBytes(t *testing.T) {
	question := proofcore.Question{
		Kind: proofcore.List, Keys: []string{"k"}, IDs: []chain.Hash{{1}}, Nonces: []string{"n"}, After: "a/1", From: 2, Limit: 100, Height: new(uint64(3)), At: new(int64(4)),
		Selection: txn.Selection{Prefix: "a/", Start: "a/0", End: "a/9", Reverse: true},
	}
	subject := proofcore.Subject{Epoch: 2, Height: 300, Account: "acme", Credential: proofcore.CredentialOf(chain.Hash{5}), Question: question}
	statement := proofcore.Statement{Subject: subject, Time: 6, Answer: proofcore.Answer{
		Height: 3, Items: []proofcore.Item{{Item: txn.Item{Key: "a/2", Value: txn.Value{Data: []byte("v")}, Version: 7, Height: 3}}, {Time: 8, Account: "acme"}},
		Receipts: []proofcore.Outcome{{Account: "acme"}}, Accounts: []proofcore.Account{{Account: txn.Account{Name: "acme"}, Version: 9}}, Rules: []txn.Rule{{Name: "r"}},
		Headers: []proofcore.Header{{Height: 3, Count: 1}}, More: true, Through: 10, Readable: []txn.Part{{Prefix: "a/"}}, Threshold: 1, Protocol: 3,
	}}
	round := proofcore.Round{proofcore.ChallengeDigest("c")}.Digest()
	encodings := map[string][]byte{"statement-signed": statement.Signed(chain.Hash{11}), "pledge-signed": proofcore.PledgeSigned(chain.Hash{11}, 2, round, 300)}
	for name, m := range map[string]*message{
		"challenge": {kind: kindChallenge, serial: 300, epoch: 2, round: round},
		"pledge":    {kind: kindPledge, serial: 300, height: 300, signature: []byte("signature")},
		"question":  {kind: kindQuestion, serial: 300, subject: subject},
		"signature": {kind: kindSignature, serial: 300, signature: []byte("signature")},
	} {
		encodings[name] = m.encode()
		if got, err := decode(m.encode()); err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("%s decodes to %+v (%v)", name, got, err)
		}
	}
	golden.CheckVersion(t, WireVersion, encodings)
}

// The signatures are real. The links and the ledgers are not, so no page is read from a disk.
func BenchmarkSimulatedNetwork(b *testing.B) {
	for _, size := range []int{4, 100} {
		n := newNetwork(b, size)
		var a *proofcore.Attested
		b.Run(fmt.Sprint(size, "/all-validators"), func(b *testing.B) {
			n.bytes.Store(0)
			for b.Loop() {
				var err error
				if a, err = n.attest(b.Context(), "c", chain.Faults(size)+1); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(n.bytes.Load())/float64(b.N), "frame-bytes/op")
			b.ReportMetric(float64(len(a.AppendJSON(nil))-len(a.AppendPlainJSON(nil))), "evidence-bytes/op")
		})
		b.Run(fmt.Sprint(size, "/client"), func(b *testing.B) {
			for v := proofcore.NewVerifier(n.genesis); b.Loop(); {
				if err := v.VerifyAttested(a, "c"); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
