package main

import (
	"bytes"
	"fmt"
	"path/filepath"
	"testing"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// firm makes a protected account with a key and an identity, and gives the user that has both.
func (u user) firm(name string) (withIdentity, without user) {
	dir := u.t.TempDir()
	key, identity := filepath.Join(dir, name+".key"), filepath.Join(dir, name+".identity")
	u.admin().run("account", "create", name, "--protected", "--prefix", "", "--public-key", succeed(u.t, "keygen", "--key", key), "--recipient", succeed(u.t, "keygen", "--identity", identity))
	without = u.with("--genesis", folder.Genesis(u.network.Root()), "--key", key)
	return without.with("--identity", identity), without
}

func TestSealedValuesAreNeverMistakenForClearOnes(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	alder, writer := u.firm("alder")
	birch, _ := u.firm("birch")
	writer.run("put", "k", "4217.50", "--seal-for", "alder", "--clear", `{"item":"oak"}`)
	alder.sees("4217.50", "get", "k")
	alder.sees(`"value":{"item":"oak"}`, "get", "k", "--json")
	birch.isRefused("sealed", "get", "k")
	birch.sees("(sealed for alder)", "list")
	writer.isRefused("no_recipient", "put", "k", "1", "--seal-for", "nobody")
	u.admin().isRefused("--genesis", "put", "k", "1", "--seal-for", "alder")
	writer.isRefused("sealed", "import", u.file("all.jsonl", alder.run("export")))

	birch.isRefused("could not be resealed", "reseal", "")
	alder.run("reseal", "", "--seal-for", "alder,birch")
	birch.run("reseal", "")
	birch.sees("4217.50", "get", "k")

	u.admin().run("put", "clear", "1")
	u.admin().isRefused("never had a sealed value", "erase", "clear")
	proposal := filepath.Join(t.TempDir(), "erase.json")
	u.admin().run("erase", "k", "--propose", proposal)
	writer.run("put", "k", "later", "--seal-for", "alder")
	u.admin().isRefused("condition_failed", "tx", proposal)
	u.admin().run("erase", "k")
	alder.isRefused("erased", "get", "k")
	alder.sees("(erased by admin at", "history", "k")
}

func TestAReaderSignsOnlyWhatItOpensUnderAnyName(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	_, alder := u.firm("alder")
	birch, blind := u.firm("birch")
	_, cedar := u.firm("cedar")
	proposal := filepath.Join(t.TempDir(), "deal.json")
	alder.run("put", "k", "4217.50", "--seal-for", "alder,birch", "--signer", "birch,cedar", "--propose", proposal)
	blind.isRefused("must not sign what it cannot open", "approve", proposal)
	blind.with("--account", "signing").isRefused("must not sign what it cannot open", "approve", proposal)
	cedar.sees("NOT OPENED", "approve", proposal)
	birch.sees("4217.50", "approve", proposal)
	alder.run("tx", proposal)
}

func TestResealTakesNoReadersThatTheBodyDoesNotName(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	alder, writer := u.firm("alder")
	u.firm("mallory")
	identities, err := sdk.ReadIdentities(alder.flags[len(alder.flags)-1])
	noError(t, err)
	for _, readers := range []string{``, `"readers":["alder"],`} {
		var body bytes.Buffer
		w, err := age.Encrypt(&body, identities[0].(*age.X25519Identity).Recipient())
		noError(t, err)
		fmt.Fprintf(w, `{"chain":"%s","key":"k","account":"alder",%s"value":1}`, u.network.Genesis().ChainID(), readers)
		noError(t, w.Close())
		transaction := `{"ops":[` + ledgertest.SealedOp("k", body.Bytes(), "alder", "mallory") + `]}`
		writer.run("tx", u.file("tx.json", string(txn.AppendBodies([]byte(transaction), [][]byte{body.Bytes()}))))
		alder.isRefused("readers", "reseal", "")
	}
}
