package api_test

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/lab/oldchain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/storage"
)

// The narrow account reads and writes under public/. It may write under drop/, and not read there.
const narrowRights = `"read":["public/"],"write":["public/","drop/"]`

var narrowKey = keyOf(7)

// These are what the narrow account guesses at. Each ledger uses some of them, and its twin others.
var (
	hiddenKeys     = []string{"balance/birch", "balance/cedar", "public", "public.", "public0", "drop/1", "drop/2", "drop/3"}
	hiddenAccounts = []string{"alder", "birch", "cedar", "damson"}
	visibleKeys    = []string{"public/a", "public/b", "public/b/c", "public/z"}
)

const twinSteps = 24

// A twin is one of two ledgers that have one genesis, and differ only in what the narrow account may not read.
type twin struct {
	client
	narrow, admin client
	// shared makes the same choices in both ledgers, and secret different ones.
	shared, secret *rand.Rand
	// firms are the hidden accounts that exist here.
	firms []string
	// sent has the sender and nonce of every transaction.
	sent [][2]string
	// last is the receipt of the last one, which the narrow account sees.
	last reply
}

// foundTwins plays a seeded story on each of two copies of a new network.
func foundTwins(t *testing.T, seed uint64, version protocol.Version, retain uint64) (twins [2]*twin) {
	original := oldchain.Found(t, version, devnet.Options{Replicas: 1, Closed: true}).Dir
	genesis, err := folder.ReadGenesis(original)
	if err != nil {
		t.Fatal(err)
	}
	for i := range twins {
		dir := t.TempDir()
		if err := errors.Join(os.CopyFS(dir, os.DirFS(original)), folder.StampAsNew(folder.Replica(dir, 0))); err != nil {
			t.Fatal(err)
		}
		w := &twin{shared: rand.New(rand.NewPCG(seed, 0)), secret: rand.New(rand.NewPCG(seed, uint64(i)+1))}
		w.client = client{t: t, sloppy: true, network: devnet.ForTest(t, devnet.Options{
			Dir: dir, Replicas: 1, Closed: true, Configure: func(_ chain.ID, config *server.Config) { config.RetainBlocks = retain },
		})}
		w.admin = w.selfSigned(genesis.ChainID(), "admin", w.network.AdminKey(), time.Hour)
		w.plantEvidence()
		w.prepare(hiddenAccounts[i : 2*i+2])
		w.play()
		for retain > 0 && w.admin.get(fmt.Sprint("/v1/blocks/", w.height()-retain)).status != 410 {
			time.Sleep(20 * time.Millisecond)
		}
		twins[i] = w
	}
	return twins
}

// plantEvidence stores two rounds whose bytes differ between the twins, as the checkpoints in real ones would.
func (w *twin) plantEvidence() {
	w.setRunning(false, 0)
	dir := w.network.Dir(0)
	db, err := storage.Open(folder.Data(dir), w.network.Genesis(), storage.Options{Home: dir})
	if err != nil {
		w.t.Fatal(err)
	}
	round := report.SignedRound{Signed: fmt.Append(nil, w.secret.Uint64()), Signature: fmt.Append(nil, w.secret.Uint64())}
	if err := errors.Join(db.SaveEvidence(report.Evidence{Epoch: 1, View: 1, Rounds: [2]report.SignedRound{round, round}}), db.Close()); err != nil {
		w.t.Fatal(err)
	}
	w.setRunning(true, 0)
}

func (w *twin) height() (height uint64) {
	if _, err := fmt.Sscan(w.admin.get("/v1/status").field("height"), &height); err != nil {
		w.t.Fatal(err)
	}
	return height
}

func pick[T any](random *rand.Rand, list []T) T { return list[random.IntN(len(list))] }

// send orders one transaction, in a block of its own. It is signed if there is a key, and otherwise has the account's token.
func (w *twin) send(random *rand.Rand, account, transaction string, key ed25519.PrivateKey) reply {
	w.t.Helper()
	nonce := fmt.Sprintf("invoice-%d-%d", len(w.sent), random.IntN(4))
	w.sent = append(w.sent, [2]string{account, nonce})
	sender, body := w.as(account+"-token"), withNonce(nonce, transaction)
	if key != nil {
		sender, body = w.client, sign(w.chain(), account, body, key)
	}
	r := sender.post(body)
	if r.status != 409 {
		r.is(200)
	}
	return r
}

func (w *twin) govern(ops ...string) {
	w.t.Helper()
	w.send(w.secret, "admin", `{"ops":[`+strings.Join(ops, ",")+`]}`, w.network.AdminKey()).is(200)
}

func (w *twin) hiddenOp() string {
	key := pick(w.secret, hiddenKeys)
	return pick(w.secret, []string{
		fmt.Sprintf(`{"op":"put","key":%q,"value":"%d.35"}`, key, w.secret.IntN(10000)),
		fmt.Sprintf(`{"op":"put","key":%q,"value":%q}`, key, strings.Repeat("1", 1+w.secret.IntN(30))),
		fmt.Sprintf(`{"op":"add","key":%q,"amount":%d}`, key, w.secret.IntN(100)),
		fmt.Sprintf(`{"op":"delete","key":%q}`, key),
	})
}

func (w *twin) visibleOp() string {
	key := pick(w.shared, visibleKeys)
	return pick(w.shared, []string{
		fmt.Sprintf(`{"op":"put","key":%q,"value":%d}`, key, w.shared.IntN(100)),
		fmt.Sprintf(`{"op":"add","key":%q,"amount":%d}`, key, w.shared.IntN(100)),
		fmt.Sprintf(`{"op":"delete","key":%q}`, key),
	})
}

// prepare makes the accounts, and a rule over keys that the narrow account may not read.
func (w *twin) prepare(firms []string) {
	version, rights := w.network.Genesis().Validators().Protocol, narrowRights+","+keysField(narrowKey)
	if version.HasKeyRights() {
		rights += `,"read_keys":["stock/","balance/b"]` // Neither covers the keys that start with it.
	}
	if version.HasSeals() {
		rights += "," + reader
	}
	accounts := []string{twinAccount("narrow", rights), twinAccount("clerk", narrowRights), twinAccount("payer", `"read":[""],"write":[""]`)}
	for _, name := range firms {
		accounts = append(accounts, twinAccount(name, `"read":[""],"write":[""]`))
	}
	w.govern(accounts...)
	w.firms, w.narrow = firms, w.as("narrow-token")

	const rule = `{"op":"put_rule","rule":{"name":"stock","prefix":"stock/","conserve":true}`
	if total := fmt.Sprint(w.secret.IntN(1000)); version.ChecksNewRules() {
		w.send(w.secret, firms[0], puts("stock/timber", total), nil)
		w.govern(rule + `,"adopt":{"keys":1,"total":"` + total + `"}}`)
	} else if version.HasRules() {
		w.govern(rule + "}")
	}
}

// twinAccount has a token that writes under every protocol.
func twinAccount(name, rights string) string {
	return putKeylessAccount(name, `"gateways":[0],`+rights)
}

// seal names the narrow account as a reader, which must not let it see a hidden key.
func (w *twin) seal(random *rand.Rand, key string) {
	account, body := "clerk", ledgertest.Body(fmt.Sprint(random.Uint64()))
	if random == w.secret {
		account = pick(w.secret, w.firms)
	}
	w.send(random, account, withBodies(sealing(key, body, "narrow"), body), nil).is(200)
}

func (w *twin) withMemo(random *rand.Rand, transaction string) string {
	if !w.network.Genesis().Validators().Protocol.FollowsMoney() {
		return transaction
	}
	return fmt.Sprintf(`{"memo":"order %d",%s`, random.IntN(1000), transaction[1:])
}

// mix sends a transaction that writes a hidden key and a visible one. From protocol 3 on, its sender, nonce and memo are no secret.
func (w *twin) mix(transaction string) {
	if w.network.Genesis().Validators().Protocol.NamesSenders() {
		w.send(w.shared, "payer", w.withMemo(w.shared, transaction), nil)
	} else {
		w.send(w.secret, pick(w.secret, w.firms), transaction, nil)
	}
}

func (w *twin) play() {
	ops := func(ops ...string) string { return `{"ops":[` + strings.Join(ops, ",") + `]}` }
	firm := func(transaction string) {
		w.send(w.secret, pick(w.secret, w.firms), w.withMemo(w.secret, transaction), nil)
	}
	hidden := []func(){
		func() { firm(ops(w.hiddenOp(), w.hiddenOp())) },
		func() { firm(`{"if":[{"key":"balance/birch","exists":true}],` + ops(w.hiddenOp())[1:]) },
		func() { w.govern(twinAccount(pick(w.secret, w.firms), `"read":[""],"write":["","x"]`)) },
	}
	steps := []func(){
		func() { w.send(w.shared, "clerk", ops(w.visibleOp(), w.visibleOp()), nil) },
		func() { w.send(w.shared, "narrow", ops(w.visibleOp()), narrowKey) },
		func() { w.send(w.shared, "narrow", ops(`{"op":"delete","key":"drop/1"}`), nil) },
		func() { w.mix(ops(w.hiddenOp(), w.visibleOp())) },
		func() { pick(w.secret, hidden)() },
		func() { pick(w.secret, hidden)() },
	}
	for range twinSteps / len(steps) {
		for _, i := range w.shared.Perm(len(steps)) {
			steps[i]()
		}
	}
	if w.network.Genesis().Validators().Protocol.HasSeals() {
		w.seal(w.shared, "public/z")
		w.seal(w.secret, pick(w.secret, hiddenKeys))
		w.govern(fmt.Sprintf(`{"op":"erase","key":%q}`, pick(w.secret, hiddenKeys)))
	}
	w.govern(`{"op":"update_member","id":0,"member":{"name":"renamed"}}`) // That ends the epoch.
	w.last = w.send(w.shared, "clerk", puts("public/a", "1"), nil).is(200)
}

// guesses gives the ids of every transaction in either ledger, so each is asked for some that only the other has.
func guesses(twins [2]*twin) (all []guess) {
	seen := map[[2]string]bool{}
	for _, w := range twins {
		for _, s := range w.sent {
			if !seen[s] {
				seen[s], all = true, append(all, guess{s[0], s[1], txn.ID(w.chain(), s[0], s[1]).String()})
			}
		}
	}
	return all
}

type guess struct{ account, nonce, id string }
