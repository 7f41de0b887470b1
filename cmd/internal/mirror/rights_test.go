//go:build postgres && linux

package mirror

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/verified"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// A closedLedger has an admin that writes, and grants rights to mirrors.
type closedLedger struct {
	*book
	network *devnet.Network
}

func startClosedLedger(t *testing.T) closedLedger {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1, Closed: true, Log: slog.New(slog.DiscardHandler)})
	return closedLedger{newBook(t, sdk.Config{URLs: network.URLs(), Account: folder.AdminName, Key: network.AdminKey()}), network}
}

// grant takes the prefixes as JSON, and gives the account's credential.
func (l closedLedger) grant(name, read string) sdk.Config {
	signed := txn.Signed{Account: folder.AdminName, Payload: fmt.Appendf(nil,
		`{"nonce":%q,"ops":[{"op":"put_account","account":{"name":%q,"tokens":["%s"],"read":%s}}]}`, txn.NewNonce(), name, txn.TokenHash(name), read)}
	signed.Sign(l.network.Genesis().ChainID(), l.network.AdminKey())
	receipt, err := l.client.SubmitJSON(l.t.Context(), signed.AppendJSON(nil), false)
	must(l.t, err)
	l.version = receipt.Version
	return sdk.Config{URLs: l.config.URLs, Token: name, Timeout: l.config.Timeout}
}

func (l closedLedger) holds(d tables, items, keysInHistory string) {
	l.t.Helper()
	d.await(l.version)
	d.expect("SELECT string_agg(key || '=' || value, ' ' ORDER BY key) FROM kauri_items", items)
	d.expect("SELECT string_agg(DISTINCT key, ' ' ORDER BY key) FROM kauri_history", keysInHistory)
}

func TestTheTablesFollowTheAccountsRights(t *testing.T) {
	t.Parallel()
	l, d := startClosedLedger(t), shared.newDatabase(t)
	reader := l.grant("reader", `["a/","b/"]`)
	l.write(put("a/1", "1"), put("b/1", "1"), put("b/kept", "1"), put("c/1", "1"))
	m := start(reader, d, "")
	l.holds(d, "a/1=1 b/1=1 b/kept=1", "a/1 b/1 b/kept")

	l.grant("reader", `["a/"]`)
	l.write(put("b/1", "2"))
	l.holds(d, "a/1=1", "a/1")
	l.grant("reader", `["a/","b/","c/"]`)
	l.holds(d, "a/1=1 b/1=2 b/kept=1 c/1=1", "a/1 b/1 b/kept c/1")
	d.expect("SELECT key FROM kauri_history WHERE NOT listed", "a/1")

	t.Log("a right is taken while it runs, and given back while it is stopped")
	l.grant("reader", `["a/","c/"]`)
	l.write(put("b/1", "3"), del("b/kept"))
	d.await(l.version)
	m.stop()
	l.grant("reader", `["a/","b/","c/"]`)
	m = start(reader, d, "")
	l.holds(d, "a/1=1 b/1=3 c/1=1", "a/1 b/1 c/1")

	l.grant("reader", `[]`)
	m.refuses("forbidden")
}

// The command line gives every key as a Signer.
func TestAnAccountMaySignAndCheckItsAnswers(t *testing.T) {
	t.Parallel()
	l := startClosedLedger(t)
	signing := sdk.Config{URLs: l.config.URLs, Account: folder.AdminName, Signer: l.network.AdminKey(), Timeout: l.config.Timeout}
	genesis := []byte(l.network.Genesis().ChainID().String())
	l.write(put("a/1", "1"))
	for _, config := range []sdk.Config{signing, l.grant("reader", `["a/"]`)} {
		checked, err := verified.Configure(verified.Config{Config: config, Genesis: genesis})
		must(t, err)
		for _, config := range []sdk.Config{config, checked} {
			d := shared.newDatabase(t)
			m := start(config, d, "")
			l.write(put("a/2", "2"))
			l.holds(d, "a/1=1 a/2=2", "a/1 a/2")
			m.stop()
		}
	}
}

func TestAnAccountThatReadsOtherKeysIsRefused(t *testing.T) {
	t.Parallel()
	l, d := startClosedLedger(t), shared.newDatabase(t)
	wide, twin, narrow := l.grant("wide", `["a/","b\u0000"]`), l.grant("twin", `["b\u0000","a/"]`), l.grant("narrow", `["a/"]`)
	m := start(wide, d, "")
	d.await(l.write(put("a/1", "1")).Version)
	m.stop()
	l.write(put("a/1", "2"))
	start(narrow, d, "").refuses("use the account that filled them")
	start(l.config, d, "").refuses("use the account that filled them")
	m = start(twin, d, "")
	l.holds(d, "a/1=2", "a/1")
	m.stop()

	t.Log("tables of the release before have no record, and get one")
	for _, column := range laterColumns {
		d.exec("ALTER TABLE " + column[0] + " DROP COLUMN " + column[1])
	}
	start(wide, d, "")
	d.await(l.write(put("a/1", "3")).Version)
	d.expect("SELECT readable, complete_from FROM kauri_mirror", `["a/","b\u0000"]|1`)
}

func TestASealedValueGivesOnlyItsClearPartItsReadersAndItsDigest(t *testing.T) {
	t.Parallel()
	l, d := startClosedLedger(t), shared.newDatabase(t)
	m := start(l.config, d, "")
	defer m.stop()
	body := ledgertest.Body("secret")
	for i, op := range []string{
		`{"op":"put_account","account":{"name":"ann","protected":true,"recipients":["` + ledgertest.Recipient + `"]}}`,
		strings.Replace(ledgertest.SealedOp("k", body, "ann"), `"sealed"`, `"value":{"a":1},"sealed"`, 1),
	} {
		var transaction sdk.Transaction
		must(t, transaction.UnmarshalJSON(txn.AppendBodies([]byte(`{"ops":[`+op+`]}`), [][]byte{body}[:i])))
		receipt, err := l.client.Submit(t.Context(), &transaction)
		must(t, err)
		l.version = receipt.Version
	}
	d.await(l.version)
	for _, table := range []string{"kauri_items", "kauri_history"} {
		d.expect("SELECT value_text, readers[1], sealed_sha256 FROM "+table, fmt.Sprintf(`{"a":1}|ann|%x`, sha256.Sum256(body)))
	}
	d.await(l.write(put("k", "2")).Version)
	d.expect("SELECT count(readers) + count(sealed_sha256) FROM kauri_items", "0")
}

func TestAPayeeSeesTheSenderAndMemoAndNoStandInForAnId(t *testing.T) {
	t.Parallel()
	l, d := startClosedLedger(t), shared.newDatabase(t)
	m := start(l.grant("reader", `["a/"]`), d, "")
	defer m.stop()
	l.write(put("a/0", "1"))
	d.await(l.version)
	for _, transaction := range []*sdk.Transaction{sdk.NewTransaction().Put("a/1", "1").Put("b/1", "1").Memo("rent"), sdk.NewTransaction().Put("a/2", "1")} {
		receipt, err := l.client.Submit(t.Context(), transaction)
		must(l.t, err)
		l.version = receipt.Version
	}
	d.await(l.version)
	d.expect("SELECT string_agg(concat_ws(' ', key, length(id), account, memo), ', ' ORDER BY key) FROM kauri_history WHERE key > 'a/0'", "a/1 64 admin rent, a/2 64 admin")

	// An event from before protocol 3 has its version in place of an id that the account may not see.
	var earlier rows
	if earlier.add(put("a/3", "1"), sdk.Event{ID: fmt.Sprintf("%064x", 7)}); earlier.id[0].Valid {
		t.Error("a stand-in was taken for an id")
	}
}

func TestTheTablesFollowARightToOneKey(t *testing.T) {
	t.Parallel()
	l, d := startClosedLedger(t), shared.newDatabase(t)
	reader := l.grant("reader", `["b/birch"]`)
	l.write(put("b/birch", "1"), put("b/birchwood", "1"))
	m := start(reader, d, "")
	l.holds(d, "b/birch=1 b/birchwood=1", "b/birch b/birchwood")
	l.grant("reader", `[],"read_keys":["b/birch"]`)
	l.write(put("b/birch", "2"), put("b/birchwood", "2"))
	l.holds(d, "b/birch=2", "b/birch")
	m.stop()
	start(reader, d, "")
	l.write(put("b/birch", "3"))
	l.holds(d, "b/birch=3", "b/birch")
}
