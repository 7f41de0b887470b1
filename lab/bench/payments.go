package bench

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/files/keyfile"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/folder"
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

// AdminOf is the admin of the network that kauri init has made in a folder.
func AdminOf(nodes *Nodes, dir string) (Admin, error) {
	key, keyErr := keyfile.ReadEd25519(folder.AdminKey(dir))
	genesis, err := folder.ReadGenesisFile(folder.Genesis(dir))
	if err = cmp.Or(keyErr, err); err != nil {
		return Admin{}, err
	}
	return Admin{Nodes: nodes, Chain: genesis.ChainID(), Account: folder.AdminName, Key: key}, nil
}

func (a Admin) submit(ctx context.Context, ops ...txn.Op) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	signed := txn.Signed{Account: a.Account, Payload: (&txn.Transaction{Nonce: txn.NewNonce(), Ops: ops}).AppendJSON(nil)}
	signed.Sign(a.Chain, a.Key)
	_, err := a.call(ctx, 0, "/v1/transactions?timeout="+patience.String(), signed.AppendJSON(nil))
	return err
}

// PutMoneyRule puts it, and sees that it refuses to mint.
func (a Admin) PutMoneyRule(ctx context.Context) error {
	if err := a.submit(ctx, txn.Op{Kind: txn.PutRule, Admin: &txn.Admin{Rule: MoneyRule}}); err != nil {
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

// Payments makes each pair a payment between two protected accounts. The payments of one request have one payer, who signs
// them all at once. A pair's key picks the two accounts and the amount and is the nonce, and its value is not used.
type Payments struct {
	Kauri
	// SignEach has the payer sign each payment by itself, as it must before protocol 3.
	SignEach bool
	chain    chain.Hash
	names    [payers]string
	keys     [payers]ed25519.PrivateKey
}

// OpenAccounts makes the payers, and has a bank fund them. It comes after PutMoneyRule, if that is wanted.
func (a Admin) OpenAccounts(ctx context.Context) (*Payments, error) {
	p := &Payments{chain: a.Chain}
	p.Kauri = Kauri{Nodes: a.Nodes, transaction: p.appendSigned}
	status, err := p.status(ctx)
	if err != nil {
		return nil, err
	}
	p.SignEach = !status.Protocol.HasOrganisations()
	open := func(name string) (txn.Op, ed25519.PrivateKey) {
		public, private, _ := ed25519.GenerateKey(rand.Reader) // It never fails.
		account := txn.Account{Name: name, Protected: true, Keys: []txn.Key{txn.Ed25519Key(public)}, Write: []string{MoneyRule.Prefix}}
		if own := []string{MoneyRule.Prefix + name}; status.Protocol.HasKeyRights() {
			account.ReadKeys = own
		} else {
			account.Read = own
		}
		return txn.Op{Kind: txn.PutAccount, Admin: &txn.Admin{Account: account}}, private
	}
	bank, accounts := Admin{Nodes: a.Nodes, Chain: a.Chain, Account: "bank"}, make([]txn.Op, payers+1)
	accounts[payers], bank.Key = open(bank.Account)
	loans := []txn.Op{credit(bank.Account, txn.Decimal(fmt.Sprint(-payers*openingBalance)))}
	for i := range payers {
		p.names[i] = fmt.Sprint("payer-", i)
		accounts[i], p.keys[i] = open(p.names[i])
		loans = append(loans, credit(p.names[i], txn.Decimal(fmt.Sprint(openingBalance))))
	}
	if err := a.submit(ctx, accounts...); err != nil {
		return nil, err
	}
	return p, bank.submit(ctx, loans...)
}

// payerBytes of a pair's key pick its payer.
const payerBytes = 2

func payerOf(pair Pair) uint32 { return crc32.ChecksumIEEE(pair.Key[:payerBytes]) % payers }

// Write gives all the pairs the payer of the first, by changing their keys.
func (p *Payments) Write(ctx context.Context, client int, pairs []Pair) (Outcome, error) {
	for _, pair := range pairs {
		copy(pair.Key, pairs[0].Key[:payerBytes])
	}
	if p.SignEach || len(pairs) == 1 {
		return p.Kauri.Write(ctx, client, pairs)
	}
	from, payloads := payerOf(pairs[0]), make([][]byte, len(pairs))
	for i, pair := range pairs {
		payloads[i] = p.payload(pair)
	}
	body, err := txn.SignBatch(p.chain, p.names[from], p.keys[from], payloads)
	if err != nil {
		return Outcome{}, err
	}
	return p.postBatch(ctx, client, "/v1/batches", body, pairs)
}

// payload pays from 0.01 to 99.99.
func (p *Payments) payload(pair Pair) []byte {
	from, n := payerOf(pair), crc32.ChecksumIEEE(pair.Key)
	to, cents := (from+1+n%(payers-1))%payers, 1+n/payers%9999
	amount := txn.Decimal(strconv.FormatFloat(float64(cents)/100, 'f', -1, 64))
	t := txn.Transaction{Nonce: string(pair.Key), Ops: []txn.Op{credit(p.names[from], "-"+amount), credit(p.names[to], amount)}}
	return t.AppendJSON(make([]byte, 0, 192))
}

func (p *Payments) appendSigned(body []byte, pair Pair) []byte {
	from := payerOf(pair)
	signed := txn.Signed{Account: p.names[from], Payload: p.payload(pair)}
	signed.Sign(p.chain, p.keys[from])
	return signed.AppendJSON(body)
}

// Confirm finds the payment's receipt.
func (p *Payments) Confirm(ctx context.Context, client int, pair Pair) error {
	id := txn.ID(p.chain, p.names[payerOf(pair)], string(pair.Key))
	receipt, err := p.call(ctx, client, "/v1/transactions/"+id.String()+"?timeout="+patience.String(), nil)
	if err == nil && !bytes.Contains(receipt, []byte(`"state":"committed"`)) {
		err = fmt.Errorf("payment %s was reported committed, but its receipt is %.200s", pair.Key, receipt)
	}
	return err
}
