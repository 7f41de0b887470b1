// Package ledgertest makes chains for tests: real keys, entries and certificates,
// with no consensus. Every key follows from a name, so none is secret.
package ledgertest

import (
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Key is the Ed25519 key whose seed is the SHA-256 of a name.
func Key(name string) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

// Public is the public half of Key.
func Public(name string) txn.Key { return txn.Ed25519Key(Key(name)[ed25519.SeedSize:]) }

func voteKey(name string) *bls.SecretKey { return bls.DeriveKey(sha256.Sum256([]byte(name))) }

// Member describes the replica named replica-n.
func Member(n int) txn.Member {
	name := "replica-" + strconv.Itoa(n)
	key := voteKey(name)
	return txn.Member{
		Name: name, Address: name + ":7000", Identity: Public(name).Point, VoteKey: key.Public(), Possession: key.ProvePossession(),
	}
}

// Genesis founds an open chain whose admin account, "admin", has the key of that name.
func Genesis(validators int) *ledger.Genesis {
	var members []txn.Member
	for n := range validators {
		members = append(members, Member(n))
	}
	g := ledger.NewGenesis(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), members, txn.Account{Name: "admin", Admin: true, Keys: []txn.Key{Public("admin")}})
	g.Open = true
	return g
}

// Certify has a quorum of the validators commit a checkpoint.
func Certify(g *ledger.Genesis, validators *chain.Validators, checkpoint chain.Checkpoint) *chain.Certificate {
	c := &chain.Certificate{Ballot: chain.Ballot{Epoch: validators.Epoch, View: 1, Checkpoint: checkpoint.Digest()}}
	for range g.Phases {
		c.Ladder = append(c.Ladder, chain.Ref{Height: checkpoint.Height, Hash: checkpoint.Block})
	}
	Sign(g, validators, c, chain.Quorum(len(validators.Voters)))
	return c
}

// Sign replaces a certificate's votes with those of the first signers.
func Sign(g *ledger.Genesis, validators *chain.Validators, c *chain.Certificate, signers int) {
	var votes [][]byte
	c.Signers = nil
	for position, voter := range validators.Voters[:signers] {
		c.Signers.Add(position)
		votes = append(votes, voteKey(voter.Name).Sign(c.Signed(g.ChainID())))
	}
	c.Signature, _ = bls.Sum(votes) // The votes were made just above.
}

// A Chain drives a ledger, and fails the test on any error.
type Chain struct {
	T       testing.TB
	Genesis *ledger.Genesis
	Ledger  *ledger.Ledger
	// Last is the block that was committed last.
	Last   *effects.Executed
	nonces int
}

// Drive takes over a ledger's OnCommit.
func Drive(t testing.TB, g *ledger.Genesis, l *ledger.Ledger) *Chain {
	c := &Chain{T: t, Genesis: g, Ledger: l, nonces: int(l.Head().LastVersion()) << 20}
	l.OnCommit(func(x *effects.Executed) { c.Last = x })
	return c
}

// Must fails the test if there is an error.
func (c *Chain) Must(err error) {
	c.T.Helper()
	if err != nil {
		c.T.Fatal(err)
	}
}

// Ops writes a transaction with a new nonce, whose ops are formatted JSON.
func (c *Chain) Ops(format string, args ...any) string {
	c.nonces++
	return fmt.Sprintf(`{"nonce":"n%d","ops":[%s]}`, c.nonces, fmt.Sprintf(format, args...))
}

// Recipient has the form of one, and no identity.
const Recipient = "age1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqq"

// Body stands for an age file, which no replica looks inside.
func Body(text string) []byte {
	return []byte("age-encryption.org/v1\n" + strings.Repeat("-", chain.MinBodyBytes) + text)
}

// SealedOp is the JSON of a put that seals a body for some readers.
func SealedOp(key string, body []byte, readers ...string) string {
	return fmt.Sprintf(`{"op":"put","key":%q,"sealed":{"readers":["%s"],"sha256":"%x","size":%d}}`, key, strings.Join(readers, `","`), sha256.Sum256(body), len(body))
}

// WithBodies is an anonymous transaction that has bodies beside it.
func (c *Chain) WithBodies(text string, bodies ...[]byte) *envelope.Submission {
	return c.Plain(string(txn.AppendBodies([]byte(text), bodies)))
}

// Put is an anonymous transaction that writes a string.
func (c *Chain) Put(key, value string) *envelope.Submission {
	return c.Plain(c.Ops(`{"op":"put","key":%s,"value":%s}`, txn.AppendString(nil, key), txn.AppendString(nil, value)))
}

// Plain is an anonymous transaction.
func (c *Chain) Plain(text string) *envelope.Submission { return c.Bearer("", "", text) }

// Bearer is a transaction that a gateway makes for a token.
func (c *Chain) Bearer(account, token, text string) *envelope.Submission {
	c.T.Helper()
	request, err := txn.Parse([]byte(text))
	c.Must(err)
	stored, err := c.Ledger.Account(account)
	c.Must(err)
	s, err := envelope.NewSubmission(c.Ledger.Chain(), request, envelope.BearerOf(cmp.Or(stored, &txn.Account{Name: account}), token))
	c.Must(err)
	return s
}

// Signed is a transaction that the named keys sign.
func (c *Chain) Signed(account, text string, keys ...string) *envelope.Submission {
	return c.SignedWith(nil, account, text, keys...)
}

// SignedWith is Signed, with bodies beside it.
func (c *Chain) SignedWith(bodies [][]byte, account, text string, keys ...string) *envelope.Submission {
	signed := &txn.Signed{Account: account, Payload: []byte(text), Bodies: bodies}
	for _, name := range keys {
		signed.Sign(c.Ledger.Chain(), Key(name))
	}
	return c.Plain(string(signed.AppendJSON(nil)))
}

// Admin is a transaction of the account "admin", with Ops.
func (c *Chain) Admin(format string, args ...any) *envelope.Submission {
	return c.Signed("admin", c.Ops(format, args...), "admin")
}

// AddMember is an admin's transaction that adds Member(n).
func (c *Chain) AddMember(n int) *envelope.Submission {
	return c.Admin(`{"op":"add_member","member":%s}`, new(Member(n)).AppendJSON(nil))
}

// Upgrade is an admin's transaction that raises the protocol.
func (c *Chain) Upgrade(to protocol.Version) *envelope.Submission {
	return c.Admin(`{"op":"upgrade","protocol":%d}`, to)
}

// Gateway is replica-n with the id n.
func (c *Chain) Gateway(n int) envelope.Gateway {
	return envelope.Gateway{Chain: c.Ledger.Chain(), ID: chain.ID(n), Key: Key("replica-" + strconv.Itoa(n))}
}

// Block makes the child of parent, dated by its height, with one entry from gateway 0.
func (c *Chain) Block(parent chain.Ref, submissions ...*envelope.Submission) *chain.Block {
	return c.blockOf(parent, c.Gateway(0).Entry(submissions...))
}

func (c *Chain) blockOf(parent chain.Ref, entries ...chain.Entry) *chain.Block {
	return chain.NewBlock(parent, c.Genesis.Time.Add(time.Duration(parent.Height+1)*time.Second).UnixMicro(), entries)
}

// Certify executes blocks, and gives the certificate of the last.
func (c *Chain) Certify(blocks ...*chain.Block) *chain.Certificate {
	c.T.Helper()
	var checkpoint chain.Checkpoint
	for _, block := range blocks {
		var err error
		checkpoint, err = c.Ledger.Execute(block)
		c.Must(err)
	}
	return Certify(c.Genesis, c.Ledger.Validators(), checkpoint)
}

// CommitBlocks commits blocks under one certificate.
func (c *Chain) CommitBlocks(blocks ...*chain.Block) {
	c.T.Helper()
	_, err := c.Ledger.Commit(blocks, c.Certify(blocks...))
	c.Must(err)
}

// CommitEntry commits a block of one entry, and gives its outcomes.
func (c *Chain) CommitEntry(entry chain.Entry) []effects.Outcome {
	c.T.Helper()
	c.CommitBlocks(c.blockOf(c.Ledger.Head().Ref(), entry))
	return c.Last.Entries[0].Outcomes
}

// Commit is CommitEntry through gateway 0.
func (c *Chain) Commit(submissions ...*envelope.Submission) []effects.Outcome {
	c.T.Helper()
	return c.CommitEntry(c.Gateway(0).Entry(submissions...))
}

// Expect commits a submission, and checks its Verdict.
func (c *Chain) Expect(want string, s *envelope.Submission) txn.Receipt {
	c.T.Helper()
	outcome := c.Commit(s)[0]
	if got := Verdict(outcome); got != want {
		c.T.Fatalf("%.300s: got %s (%v), want %s", s.Transaction.AppendJSON(nil), got, outcome.Rejected, want)
	}
	return outcome.Receipt
}

// Verdict is a rejection's code, "repeat", a failure's code and culprit, or "committed".
func Verdict(o effects.Outcome) string {
	switch {
	case o.Rejected != nil:
		return o.Rejected.Code
	case o.Repeat:
		return "repeat"
	case o.Receipt.Failure != 0:
		return fmt.Sprintf("%s %d", o.Receipt.Failure, o.Receipt.Culprit)
	}
	return "committed"
}
