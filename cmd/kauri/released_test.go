package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// Each folder here was written by a release, and is never written again.
const releasedFolders = "testdata/released"

// The released network's last replica prunes, so it answers only for the present.
const prunedReplica = 3

// An answer is what a release replied to a GET.
type answer struct {
	Path   string          `json:"path"`
	Status int             `json:"status"`
	Body   json.RawMessage `json:"body"`
	// Present is set if a pruned replica gives it too.
	Present bool `json:"present,omitempty"`
}

func must[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

func (u user) readToken() string {
	return strings.TrimSpace(u.admin().run("account", "read-token"))
}

func ask(t *testing.T, url, token, path string) answer {
	t.Helper()
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, url+path, nil))
	request.Header.Set("Authorization", "Bearer "+token)
	query := request.URL.Query()
	query.Set("timeout", "1m")
	request.URL.RawQuery = query.Encode()
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return answer{Path: path, Status: response.StatusCode, Body: must(io.ReadAll(response.Body))}
}

// holds reports whether JSON has all that older JSON had. It may have gained fields.
func holds(now, then json.RawMessage) bool {
	var nowFields, thenFields map[string]json.RawMessage
	if json.Unmarshal(now, &nowFields) == nil && json.Unmarshal(then, &thenFields) == nil && thenFields != nil {
		for name, field := range thenFields {
			if isStored := name == "value"; isStored && !bytes.Equal(nowFields[name], field) || !isStored && !holds(nowFields[name], field) {
				return false
			}
		}
		return true
	}
	var nowItems, thenItems []json.RawMessage
	if json.Unmarshal(now, &nowItems) == nil && json.Unmarshal(then, &thenItems) == nil && len(thenItems) > 0 && len(nowItems) == len(thenItems) {
		for i := range thenItems {
			if !holds(nowItems[i], thenItems[i]) {
				return false
			}
		}
		return true
	}
	return bytes.Equal(now, then)
}

// startUser resumes the network in a folder.
func startUser(t *testing.T, dir string) user {
	network := devnet.ForTest(t, devnet.Options{Dir: dir})
	return user{t, network, []string{"--url", strings.Join(network.URLs(), ","), "--timeout", "1m"}}
}

// expectReleasedAnswers compares each replica's answers with the release's. Once the ledger has moved on, it leaves out those about the present.
func expectReleasedAnswers(u user, release string, movedOn bool) {
	t, token, count := u.t, u.readToken(), 0
	for line := range bytes.Lines(must(os.ReadFile(filepath.Join(release, "answers.jsonl")))) {
		var then answer
		if err := json.Unmarshal(line, &then); err != nil {
			t.Fatal(err)
		}
		for id, url := range u.network.URLs() {
			if id == prunedReplica && !then.Present || movedOn && then.Present {
				continue
			}
			now := ask(t, url, token, then.Path)
			if count++; now.Status != then.Status || !holds(now.Body, then.Body) {
				t.Errorf("replica %d answers %s with\n%d %s\nand the release with\n%d %s", id, then.Path, now.Status, now.Body, then.Status, then.Body)
			}
		}
	}
	if count < 100 {
		t.Fatalf("only %d answers were compared", count)
	}
}

// expectReleasedLedger starts a network, compares its answers with the release's, and writes to it. It compares them again at the newest protocol.
func expectReleasedLedger(t *testing.T, release, dir string) {
	t.Helper()
	u := startUser(t, dir)
	expectReleasedAnswers(u, release, false)
	expectAnswersToNewQuestions(t, u.network)
	u.admin().sees(`"version":3,`, "put", "greeting", "hello", "--nonce", "first", "--json")
	u.admin().isRefused("nonce_reused", "put", "greeting", "other", "--nonce", "first")
	u.with("--token", strings.TrimSpace(string(must(os.ReadFile(filepath.Join(release, "shop.throwaway-token")))))).run("put", "orders/later", "paid")
	u.admin().sees("paid", "get", "orders/later")
	if filepath.Base(release) >= "format-3" {
		expectSealedValues(u, release)
	}
	if filepath.Base(release) != fmt.Sprint("format-", protocol.Newest.Format()) {
		items := u.admin().run("list", "--json")
		u.admin().run("upgrade")
		expectReleasedAnswers(u, release, true)
		u.admin().sees(fmt.Sprint(`"protocol":`, protocol.Newest), "status", "--json")
		u.admin().sees(items, "list", "--json")
	}
}

// releasedPrice is sealed for Birch, from format 3 on.
const releasedPrice = "4217.50 a tonne"

func (u user) birch(release string) user {
	return u.with("--genesis", folder.Genesis(u.network.Root()), "--key", filepath.Join(release, "birch.key"))
}

func expectSealedValues(u user, release string) {
	reader := u.birch(release).with("--identity", filepath.Join(release, "birch.throwaway-identity"))
	reader.sees(releasedPrice, "get", "quotes/kept")
	reader.isRefused("erased", "get", "quotes/erased")
}

// expectAnswersToNewQuestions holds each to what the older ones say of the same data.
func expectAnswersToNewQuestions(t *testing.T, network *devnet.Network) {
	t.Helper()
	client := must(sdk.New(sdk.Config{URLs: network.URLs()[:1], Account: folder.AdminName, Key: network.AdminKey(), Timeout: time.Minute}))
	defer client.Close()
	ctx, keys := t.Context(), []string{}
	for item, err := range client.List(ctx, "", sdk.Reverse(), sdk.KeysOnly(), sdk.PageSize(3), sdk.Range("", bulkPrefix)) {
		keys = append(keys, must(item, err).Key)
	}
	slices.Reverse(keys)
	items := must(client.GetMany(ctx, keys)).Items
	for item, err := range client.List(ctx, "", sdk.Range("", bulkPrefix)) {
		if len(items) == 0 || !reflect.DeepEqual(*items[0], must(item, err)) {
			t.Fatalf("in reverse, or among many, %q is not the same", item.Key)
		}
		items = items[1:]
		for change, err := range client.History(ctx, item.Key) {
			receipt := must(client.Receipt(ctx, must(change, err).ID))
			then := must(client.GetMany(ctx, nil, sdk.AtTime(change.Time))).Height
			if receipt.Version != change.Version || !receipt.Time.Equal(change.Time) || change.Account == "" || then != change.Height {
				t.Errorf("%+v has the receipt %+v, and its time is of height %d", change, receipt, then)
			}
		}
	}
	if len(keys) < 3 || len(items) > 0 {
		t.Errorf("in reverse the keys are %q", keys)
	}
}

func copyOfNetwork(t *testing.T, pinned string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "net")
	if err := os.CopyFS(dir, os.DirFS(pinned)); err != nil {
		t.Fatal(err)
	}
	return dir
}

func forEachRelease(t *testing.T, check func(t *testing.T, release string)) {
	t.Parallel()
	releases := must(filepath.Glob(filepath.Join(releasedFolders, "format-*")))
	if len(releases) == 0 {
		t.Fatal("no release is pinned")
	}
	for _, release := range releases {
		t.Run(filepath.Base(release), func(t *testing.T) { check(t, release) })
	}
}

func TestReleasedDataFoldersOpenWhole(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		dir := copyOfNetwork(t, filepath.Join(release, "net"))
		for id := range prunedReplica + 1 {
			succeed(t, "audit", "--dir", folder.Replica(dir, id))
		}
		expectReleasedLedger(t, release, dir)
	})
}

func TestReleasedBackupsRestoreWhole(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		dir := copyOfNetwork(t, filepath.Join(release, "net"))
		if err := os.RemoveAll(folder.Data(folder.Replica(dir, 1))); err != nil {
			t.Fatal(err)
		}
		succeed(t, "restore", "--dir", folder.Replica(dir, 1), filepath.Join(release, "backup.tar"))
		expectReleasedLedger(t, release, dir)
	})
}

func TestReleasedProofsStillProve(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		claims := must(filepath.Glob(filepath.Join(release, "proofs", "*.txt")))
		if len(claims) < 5 {
			t.Fatalf("the proofs are only %q", claims)
		}
		for _, file := range claims {
			name := strings.TrimSuffix(file, ".txt")
			got := succeed(t, "verify", "--genesis", filepath.Join(release, "net", "genesis.json"), name+".json")
			for claim := range strings.Lines(string(must(os.ReadFile(name + ".txt")))) {
				if !strings.Contains(got, claim) {
					t.Errorf("the proof of %s does not give %q:\n%s", name, claim, got)
				}
			}
		}
	})
}

func TestAReleasedRefoundingOpensWhole(t *testing.T) {
	t.Parallel()
	release := filepath.Join(releasedFolders, "format-3")
	dir := copyOfNetwork(t, filepath.Join(release, "refounded"))
	succeed(t, "audit", "--dir", folder.Replica(dir, 0))
	u := startUser(t, dir)
	u.admin().sees("yes", "get", "refounded")
	u.admin().sees("999", "get", bulkPrefix+"999")
	u.admin().sees(`"version":3,`, "put", "greeting", "hello", "--nonce", "first", "--json")
	expectSealedValues(u, release)
}

func TestAReleasedGenesisKeepsItsChainID(t *testing.T) {
	files := must(filepath.Glob(filepath.Join(releasedFolders, "*", "*", "chain-id.txt")))
	if len(files) < 3 {
		t.Fatalf("the chain ids are only %q", files)
	}
	for _, file := range files {
		genesis := must(ledger.ParseGenesis(must(os.ReadFile(folder.Genesis(filepath.Dir(file))))))
		if want := strings.TrimSpace(string(must(os.ReadFile(file)))); genesis.ChainID().String() != want {
			t.Errorf("the chain id is %s, and was %s", genesis.ChainID(), want)
		}
	}
}
