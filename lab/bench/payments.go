package bench

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// MoneyRule is that of the manual.
var MoneyRule = txn.Rule{
	Name: "money", Prefix: "balance/", Conserve: true,
	Require: "(change >= 0 || signed_by(name)) && (decimal(after) >= 0 || name == 'bank')",
	Message: "only the owner spends, and only the bank goes below zero",
}

// An Admin prepares a new network, whose threshold is 1.
type Admin struct {
	*Nodes
	Chain   chain.Hash
	Account string
	Key     ed25519.PrivateKey
}

func (a Admin) submit(ctx context.Context, ops ...txn.Op) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	signed := txn.Signed{Account: a.Account, Payload: (&txn.Transaction{Nonce: txn.NewNonce(), Ops: ops}).AppendJSON(nil)}
	signed.Sign(a.Chain, a.Key)
	_, err := a.call(ctx, 0, "/v1/transactions?timeout="+patience.String(), signed.AppendJSON(nil))
	return err
}

// PutMoneyRule puts it, and sees that it refuses to mint. It adopts the payers' balances, if OpenAccounts has made them.
func (a Admin) PutMoneyRule(ctx context.Context, opened bool) error {
	put := &txn.Admin{Rule: MoneyRule}
	if opened {
		put.Adopt = &txn.Adoption{Keys: payers, Total: txn.Decimal(fmt.Sprint(payers * openingBalance))}
	}
	if err := a.submit(ctx, txn.Op{Kind: txn.PutRule, Admin: put}); err != nil {
		return err
	}
	if err := a.submit(ctx, credit("minted", "1")); err == nil || !strings.Contains(err.Error(), txn.RuleViolated.String()) {
		return fmt.Errorf("the money rule is not in force: minting gave %v", err)
	}
	return nil
}

func credit(account string, amount txn.Decimal) txn.Op {
	return txn.Op{Kind: txn.Add, Key: MoneyRule.Prefix + account, Amount: amount}
}

const payers, openingBalance = 500, 1_000_000_000

// Payments makes each pair a payment between two protected accounts, which the payer signs.
// The pair's key picks them and is the nonce, and its value is not used.
type Payments struct {
	Kauri
	chain chain.Hash
	keys  [payers]ed25519.PrivateKey
}

func payer(i uint32) string { return fmt.Sprint("payer-", i) }

// OpenAccounts makes the payers and funds them, which the money rule would not allow.
func (a Admin) OpenAccounts(ctx context.Context) (*Payments, error) {
	p := &Payments{chain: a.Chain}
	p.Kauri = Kauri{Nodes: a.Nodes, transaction: p.appendPayment}
	var ops []txn.Op
	for i := range uint32(payers) {
		public, private, _ := ed25519.GenerateKey(rand.Reader) // It never fails.
		account := txn.Account{Name: payer(i), Protected: true, Keys: []txn.Key{txn.Ed25519Key(public)}, Write: []string{MoneyRule.Prefix}, ReadKeys: []string{MoneyRule.Prefix + payer(i)}}
		p.keys[i], ops = private, append(ops, txn.Op{Kind: txn.PutAccount, Admin: &txn.Admin{Account: account}}, credit(payer(i), txn.Decimal(fmt.Sprint(openingBalance))))
	}
	return p, a.submit(ctx, ops...)
}

func parties(pair Pair) (from, to uint32) {
	n := crc32.ChecksumIEEE(pair.Key)
	return n % payers, (n%payers + 1 + n/payers%(payers-1)) % payers
}

func (p *Payments) appendPayment(body []byte, pair Pair) []byte {
	from, to := parties(pair)
	t := txn.Transaction{Nonce: string(pair.Key), Ops: []txn.Op{credit(payer(from), "-12.55"), credit(payer(to), "12.55")}}
	signed := txn.Signed{Account: payer(from), Payload: t.AppendJSON(make([]byte, 0, 192))}
	signed.Sign(p.chain, p.keys[from])
	return signed.AppendJSON(body)
}

// confirm stands in for reading a pair back: it finds the payment's receipt.
func (p *Payments) confirm(ctx context.Context, client int, pair Pair) error {
	from, _ := parties(pair)
	receipt, err := p.call(ctx, client, "/v1/transactions/"+txn.ID(p.chain, payer(from), string(pair.Key)).String()+"?timeout="+patience.String(), nil)
	if err == nil && !bytes.Contains(receipt, []byte(`"state":"committed"`)) {
		err = fmt.Errorf("payment %s was reported committed, but its receipt is %.200s", pair.Key, receipt)
	}
	return err
}
