package ledger_test

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/effects"
)

// A failure here means that a format has changed, and that existing chains would fork.
func TestTheManualsVectors(t *testing.T) {
	manual, err := os.ReadFile("../docs/formats.md")
	if err != nil {
		t.Fatal(err)
	}
	g := ledgertest.Genesis(1)
	f := start(t, g)
	founding := f.Ledger.Head().Checkpoint
	s := f.Signed("admin", string(regexp.MustCompile("```json\n(.*)\n").FindSubmatch(manual)[1]), "admin")
	receipt := f.Expect("committed", s)
	x := f.Last
	certificate := ledgertest.Certify(g, g.Validators(), x.Checkpoint)
	order := effects.StateLeaf(&x.Changes[1].Item)
	vouched := f.Gateway(0).Entry(f.Bearer("a", "secret", `{"nonce":"1","ops":[{"op":"delete","key":"k"}]}`))

	hash := func(h [32]byte) []byte { return h[:] }
	var table strings.Builder
	for _, row := range []struct {
		name  string
		bytes []byte
	}{
		{"admin's key", hash(g.Accounts[0].Keys[0].Point)},
		{"replica-0's identity", hash(g.Members[0].Identity)},
		{"replica-0's vote key", g.Members[0].VoteKey[:]},
		{"its proof of possession", g.Members[0].Possession},
		{"validator set's hash", hash(founding.Validators)},
		{"chain id", hash(g.ChainID())},
		{"block 0's hash", hash(founding.Block)},
		{"state root at 0", hash(founding.State)},
		{"checkpoint digest at 0", hash(founding.Digest())},
		{"transaction", s.Transaction.Append(nil)},
		{"id", hash(receipt.ID)},
		{"content hash", hash(receipt.Content)},
		{"admin's signature", s.Signed.Signatures[0].Signature[:]},
		{"entry hash", hash(x.Block.Entries[0].Hash)},
		{"block 1's hash", hash(x.Block.Hash)},
		{"outcomes root", hash(x.Outcomes)},
		{"path of `orders/17`", order.Path[:]},
		{"its item digest", hash(order.Digest)},
		{"history root at 1", hash(x.Checkpoint.History)},
		{"state root at 1", hash(x.Checkpoint.State)},
		{"receipts digest at 1", hash(x.Checkpoint.Receipts)},
		{"checkpoint digest at 1", hash(x.Checkpoint.Digest())},
		{"vote", certificate.Signed(g.ChainID())},
		{"its signature", certificate.Signature},
		{"an entry from gateway 0, in which account `a`, with token `secret` and nonce `1`, deletes `k`", vouched.Bytes},
	} {
		fmt.Fprintf(&table, "| %s | `%x` |\n", row.name, row.bytes)
	}
	if !strings.Contains(string(manual), table.String()) {
		t.Fatalf("docs/formats.md lacks this table:\n%s", table.String())
	}
}

func TestTheManualsVectorsOfProtocol3(t *testing.T) {
	manual, err := os.ReadFile("../docs/formats.md")
	if err != nil {
		t.Fatal(err)
	}
	g := ledgertest.Genesis(1)
	g.Format = 3
	f := start(t, g)
	s := f.Signed("admin", string(regexp.MustCompile("(?s)### Protocol 3\n.*?```json\n(.*?)\n").FindSubmatch(manual)[1]), "admin")
	f.Expect("committed", s)
	salt, _, _ := f.store.Latest(effects.SaltKey, 32)
	root := f.Last.Checkpoint.State
	f.Expect("committed", f.Bearer("a", "secret", `{"nonce":"1","ops":[{"op":"delete","key":"k"}]}`))
	table := fmt.Sprintf("| transaction | `%x` |\n| salt | `%x` |\n| state root at 1 | `%s` |\n| the entry of block 2 | `%x` |\n",
		s.Transaction.Append(nil), salt.Value.Data, root, f.Last.Block.Entries[0].Bytes)
	if !strings.Contains(string(manual), table) {
		t.Fatalf("docs/formats.md lacks this table:\n%s", table)
	}
}
