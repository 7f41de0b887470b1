package verified_test

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/ledger/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/verified"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// A lie answers a request, and may use an honest replica to do so.
type lie func(w http.ResponseWriter, r *http.Request, honest http.Handler)

type fixture struct {
	t       *testing.T
	network *devnet.Network
	plain   *kauri.Client
	liar    string
	lie     atomic.Pointer[lie]
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func start(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{t: t, network: devnet.ForTest(t, devnet.Options{Replicas: 4})}
	f.plain = must(kauri.New(kauri.Config{URLs: f.network.URLs()[:1], Account: "admin", Key: f.network.AdminKey()}))
	honest := httputil.NewSingleHostReverseProxy(must(url.Parse(f.network.URLs()[0])))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if l := f.lie.Load(); l != nil {
			(*l)(w, r, honest)
		} else {
			honest.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	t.Cleanup(f.plain.Close)
	f.liar = server.URL
	return f
}

func (f *fixture) client(maxAge time.Duration, urls ...string) *verified.Client {
	c := must(verified.New(verified.Config{Config: kauri.Config{URLs: urls}, Genesis: must(f.network.Genesis().File()), MaxAge: maxAge}))
	f.t.Cleanup(c.Close)
	return c
}

func (f *fixture) proofOf(key string) string {
	return string(must(f.plain.Fetch(f.t.Context(), "/v1/proofs", url.Values{"key": {key}})))
}

func isWrite(r *http.Request) bool { return r.URL.Path == "/v1/transactions" }

func answering(status int, body string) lie {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.WriteHeader(status)
		_, _ = w.Write([]byte(body))
	}
}

func rewriting(from, to string) lie {
	return func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		truth := httptest.NewRecorder()
		honest.ServeHTTP(truth, r)
		answering(truth.Code, strings.ReplaceAll(truth.Body.String(), from, to))(w, r, nil)
	}
}

func TestLiesAboutReadsAreCaught(t *testing.T) {
	f := start(t)
	ctx, c := t.Context(), f.client(0, f.liar)
	beforeItExisted := f.proofOf("balance")
	must(c.Put(ctx, "balance", "old"))
	stale := f.proofOf("balance")
	must(c.Put(ctx, "balance", "true"))
	must(c.Put(ctx, "other", "rich"))
	if _, err := c.Get(ctx, "absent"); !errors.Is(err, kauri.ErrNotFound) || c.Height() != 3 {
		t.Fatalf("a proved absence gave %v at height %d", err, c.Height())
	}
	elsewhere := devnet.ForTest(t, devnet.Options{Replicas: 1})
	twin := must(kauri.New(kauri.Config{URLs: elsewhere.URLs()}))
	for range 4 {
		must(twin.Put(ctx, "balance", "rich"))
	}
	foreign := string(must(twin.Fetch(ctx, "/v1/proofs", url.Values{"key": {"balance"}})))

	for name, l := range map[string]lie{
		"another value":             rewriting(`"true"`, `"rich"`),
		"another version":           rewriting(`"version":2`, `"version":3`),
		"another key's true proof":  answering(200, f.proofOf("other")),
		"another key's absence":     answering(200, f.proofOf("absent")),
		"an old value":              answering(200, stale),
		"an old absence":            answering(200, beforeItExisted),
		"a bare 404":                answering(404, `{"code":"key_not_found"}`),
		"a 404's code alone":        answering(400, `{"code":"key_not_found"}`),
		"a value with no proof":     answering(200, `{"key":"balance","value":"rich","version":2,"height":2}`),
		"another chain":             answering(200, foreign),
		"another chain in disguise": answering(200, strings.ReplaceAll(foreign, elsewhere.Genesis().ChainID().String(), f.network.Genesis().ChainID().String())),
	} {
		f.lie.Store(&l)
		if item, err := c.Get(ctx, "balance"); !errors.Is(err, verified.ErrUnproved) || errors.Is(err, kauri.ErrNotFound) {
			t.Errorf("%s: got %s, %v", name, item.Bytes(), err)
		}
	}
	f.lie.Store(new(rewriting(`"true"`, `"rich"`)))
	if item, err := f.client(0, f.liar, f.network.URLs()[1]).Get(ctx, "balance"); err != nil || !bytes.Equal(item.Bytes(), []byte("true")) {
		t.Errorf("with an honest replica too: got %s, %v", item.Bytes(), err)
	}
	if _, err := f.client(time.Nanosecond, f.network.URLs()[1]).Get(ctx, "balance"); !errors.Is(err, verified.ErrUnproved) {
		t.Errorf("past MaxAge: got %v", err)
	}
}

func TestLiesAboutWritesAreCaught(t *testing.T) {
	f := start(t)
	ctx, c := t.Context(), f.client(0, f.liar)
	earlier := must(c.Submit(ctx, kauri.NewTransaction().Nonce("used").Put("k", 1)))
	acknowledging := func(proofs lie) lie {
		return func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
			if isWrite(r) {
				answering(200, `{"id":"`+earlier.ID+`","state":"committed","height":1,"version":1}`)(w, r, nil)
			} else {
				proofs(w, r, honest)
			}
		}
	}
	truthfully := rewriting("", "")
	overdraw := func() *kauri.Transaction { return kauri.NewTransaction().Add("n", "-1", kauri.Min("0")) }
	for name, l := range map[string]lie{
		"a write that was dropped":    acknowledging(truthfully),
		"another transaction's proof": acknowledging(answering(200, string(must(f.plain.Fetch(ctx, "/v1/transactions/"+earlier.ID+"/proof", nil))))),
		"a failure shown as success":  rewriting(`"state":"failed","code":"out_of_range","culprit":0`, `"state":"committed"`),
		"a failure's code alone":      answering(409, `{"code":"out_of_range"}`),
		"a made-up used nonce":        answering(422, `{"code":"nonce_reused"}`),
		"a receipt with no state":     answering(409, `{"code":"condition_failed","receipt":{"code":"condition_failed"}}`),
		"a made-up failure":           answering(409, `{"code":"out_of_range","receipt":{"state":"failed"}}`),
	} {
		f.lie.Store(&l)
		if receipt, err := c.Submit(ctx, overdraw()); !errors.Is(err, verified.ErrUnproved) || !errors.Is(err, kauri.ErrOutcomeUnknown) || errors.Is(err, kauri.ErrFailed) {
			t.Errorf("%s: got %+v, %v", name, receipt, err)
		}
	}
	f.lie.Store(new(lie(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		answering(200, `{"receipts":[{"state":"pending","id":"`+earlier.ID+`"}]}`)(w, r, nil)
	})))
	brief, cancel := context.WithTimeout(ctx, 300*time.Millisecond)
	defer cancel()
	if receipts, _ := c.Batch(brief, []*kauri.Transaction{overdraw()}); len(receipts) > 0 && receipts[0].ID == earlier.ID {
		t.Error("an unknown outcome has the id of another transaction")
	}
	f.lie.Store(new(acknowledging(truthfully)))
	if _, err := c.Submit(ctx, kauri.NewTransaction().Nonce("used").Put("k", 2)); err == nil || !strings.Contains(err.Error(), "nonce_reused") {
		t.Errorf("other content under the same id: got %v", err)
	}
	f.lie.Store(nil)
	failed, err := c.Submit(ctx, overdraw())
	if again := must(c.Receipt(ctx, failed.ID)); !errors.Is(err, kauri.ErrFailed) || again.Code != "out_of_range" || again.Version != failed.Version {
		t.Errorf("a true failure: got %+v, %v", again, err)
	}
}

// A caller who believed it would send the transaction again under a new nonce, and pay twice.
func TestACommitThatIsPassedOffAsAUsedNonceGivesItsReceipt(t *testing.T) {
	f := start(t)
	f.lie.Store(new(lie(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if !isWrite(r) {
			honest.ServeHTTP(w, r)
			return
		}
		honest.ServeHTTP(httptest.NewRecorder(), r)
		answering(422, `{"code":"nonce_reused"}`)(w, r, nil)
	})))
	if receipt, err := f.client(0, f.liar).Put(t.Context(), "k", 1); err != nil || receipt.Version != 1 {
		t.Errorf("got %+v, %v", receipt, err)
	}
}

func TestARefusalIsNotBelieved(t *testing.T) {
	f := start(t)
	refuse := answering(403, `{"code":"forbidden"}`)
	f.lie.Store(new(lie(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if !isWrite(r) {
			honest.ServeHTTP(w, r)
			return
		}
		honest.ServeHTTP(httptest.NewRecorder(), r)
		refuse(w, r, nil)
	})))
	if receipt, err := f.client(0, f.liar).Put(t.Context(), "k", 1); err != nil || receipt.Version != 1 {
		t.Errorf("when it has committed: %+v, %v", receipt, err)
	}
	f.lie.Store(&refuse)
	if _, err := f.client(0, f.liar).Put(t.Context(), "k", 1); !errors.Is(err, kauri.ErrOutcomeUnknown) || !errors.Is(err, kauri.ErrAccess) {
		t.Errorf("with no proof: %v", err)
	}
}

func TestABriefOutageDoesNotLeaveTheClientWithTheLiar(t *testing.T) {
	f := start(t)
	must(f.plain.Put(t.Context(), "k", "true"))
	liar := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { answering(200, `{}`)(w, r, nil) }))
	defer liar.Close()
	c := f.client(0, f.liar, liar.URL)
	f.lie.Store(new(answering(503, `{"code":"unavailable"}`)))
	if _, err := c.Get(t.Context(), "k"); !errors.Is(err, verified.ErrUnproved) {
		t.Fatalf("with only the liar up: got %v", err)
	}
	f.lie.Store(nil)
	if item, err := c.Get(t.Context(), "k"); err != nil || string(item.Bytes()) != "true" {
		t.Errorf("got %s, %v", item.Bytes(), err)
	}
}

func TestADeletionIsProved(t *testing.T) {
	f := start(t)
	ctx, c := t.Context(), f.client(0, f.liar)
	put := must(c.Put(ctx, "balance", "1"))
	if deleted := must(c.Delete(ctx, "balance")); deleted.Version != put.Version+1 {
		t.Errorf("the deletion has version %d, after a put at %d", deleted.Version, put.Version)
	}
	if _, err := c.Get(ctx, "balance"); !errors.Is(err, kauri.ErrNotFound) {
		t.Errorf("a deleted key gives %v", err)
	}
}

func TestEpochsAreFollowedFromGenesis(t *testing.T) {
	f := start(t)
	ctx, c := t.Context(), f.client(0, f.liar)
	before := must(c.Put(ctx, "k", "first epoch"))
	var removal kauri.Transaction
	if err := removal.UnmarshalJSON([]byte(`{"ops":[{"op":"remove_member","id":3}]}`)); err != nil {
		t.Fatal(err)
	}
	must(f.plain.SubmitJSON(ctx, f.signed(&removal), true))
	must(c.Put(ctx, "k", "second epoch"))
	if !strings.Contains(f.proofOf("k"), `"next_epoch":2`) {
		t.Fatal("the epoch did not change")
	}
	fresh := f.client(0, f.liar)
	if item := must(fresh.Get(ctx, "k")); string(item.Bytes()) != "second epoch" || must(fresh.Receipt(ctx, before.ID)).Version != before.Version {
		t.Errorf("got %s", item.Bytes())
	}
	f.lie.Store(new(rewriting(`"name":"replica-1"`, `"name":"intruder"`)))
	if _, err := f.client(0, f.liar).Get(ctx, "k"); !errors.Is(err, verified.ErrUnproved) {
		t.Errorf("altered validators: got %v", err)
	}

	t.Log("a file carries the epochs to the next run, and gets none that failed the check")
	path := filepath.Join(t.TempDir(), "epochs")
	run := func(id string) error {
		c, err := verified.New(verified.Config{Config: kauri.Config{URLs: []string{f.liar}}, Genesis: []byte(id), EpochsFile: path})
		if err == nil {
			defer c.Close()
			_, err = c.Get(ctx, "k")
		}
		return err
	}
	id := f.network.Genesis().ChainID().String()
	if err := run(id); !errors.Is(err, verified.ErrUnproved) || len(must(os.ReadFile(path))) > 0 {
		t.Errorf("altered validators were saved: %v", err)
	}
	var checked atomic.Value
	f.lie.Store(new(lie(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		checked.Store(r.URL.Query().Get("epoch"))
		honest.ServeHTTP(w, r)
	})))
	for i, genesis := range []string{id, id, string(must(f.network.Genesis().File()))} {
		if err := run(genesis); err != nil || checked.Load() != []string{"1", "2", "2"}[i] {
			t.Errorf("run %d asked from epoch %s: %v", i, checked.Load(), err)
		}
	}
	if err := run(strings.Repeat("ab", 32)); err == nil || !strings.Contains(err.Error(), "it is of chain "+id) {
		t.Errorf("another chain's file gives %v", err)
	}
	saved := must(os.ReadFile(path))
	for _, damaged := range [][]byte{saved[:20], saved[:len(saved)-1], bytes.Replace(saved, []byte("replica-1"), []byte("replica-9"), 1)} {
		if err := errors.Join(os.WriteFile(path, damaged, 0o600), run(id)); err == nil || !strings.Contains(err.Error(), "it is damaged") {
			t.Errorf("a damaged file gives %v", err)
		}
	}
}

func (f *fixture) signed(t *kauri.Transaction) []byte {
	signed := txn.Signed{Account: "admin", Payload: must(t.MarshalJSON())}
	signed.Sign(f.network.Genesis().ChainID(), f.network.AdminKey())
	return signed.AppendJSON(nil)
}
