package kauri_test

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
)

// A script answers requests in place of a replica. It gives status 0 to break the connection.
type script func(r *http.Request) (status int, body string)

// scripts are replicas, whose host names are their indexes.
type scripts []script

func (s scripts) RoundTrip(r *http.Request) (*http.Response, error) {
	replica, _ := strconv.Atoi(r.URL.Host)
	status, body := s[replica](r)
	if status == 0 {
		return nil, errors.New("connection reset")
	}
	reply := httptest.NewRecorder()
	reply.WriteHeader(status)
	fmt.Fprint(reply, body)
	return reply.Result(), nil
}

// inTurn gives each reply once, and then the last for ever. A reply is a status and a body.
func inTurn(replies ...string) script {
	return func(*http.Request) (int, string) {
		text, body, _ := strings.Cut(replies[0], " ")
		replies = replies[min(1, len(replies)-1):]
		status, _ := strconv.Atoi(text)
		return status, body
	}
}

func (s scripts) client(t *testing.T, config kauri.Config) *kauri.Client {
	for i := range s {
		config.URLs = append(config.URLs, fmt.Sprint("http://", i))
	}
	config.HTTPClient, config.PlainHTTP = &http.Client{Transport: s}, true
	client, err := kauri.New(config)
	if err != nil {
		t.Fatal(err)
	}
	return client
}

func inBubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

const (
	forbidden = `403 {"code":"gateway_not_allowed"}`
	committed = `200 {"state":"committed","version":7}`
	pruned    = `410 {"code":"pruned"}`
)

func payment() *kauri.Transaction { return kauri.NewTransaction().Nonce("n").Add("k", "100") }

func TestOnlyAReceiptSettlesAWriteThatWasNotAnswered(t *testing.T) {
	for _, first := range []string{
		"0", `504 {"code":"commit_timeout"}`, `500 {"code":"internal_error"}`, "502 <html>", "503 <html>", "504 <html>", "409 <html>",
		`200 {"state":"comm`, `200 {}`,
	} {
		inBubble(t, first, func(t *testing.T) {
			for _, later := range []string{forbidden, `401 {"code":"unauthenticated"}`, `429 {"code":"overloaded"}`, `503 {"code":"disk_full"}`, `422 {"code":"nonce_reused"}`, "404 <html>"} {
				client, sent := scripts{inTurn(first, later)}.client(t, kauri.Config{}), payment()
				for range 2 { // The second call is only ever refused.
					_, err := client.Submit(t.Context(), sent)
					unknown, ok := errors.AsType[*kauri.UnknownOutcomeError](err)
					if !ok || unknown.Nonce != "n" || unknown.Transaction != sent || !errors.Is(err, kauri.ErrOutcomeUnknown) ||
						!errors.Is(err, kauri.ErrUnavailable) || errors.Is(err, kauri.ErrAccess) {
						t.Errorf("before %s: %v", later, err)
					}
				}
			}
			receipt, err := scripts{inTurn(first, first, committed), inTurn(forbidden)}.client(t, kauri.Config{}).Submit(t.Context(), payment())
			if err != nil || receipt.Version != 7 {
				t.Errorf("with a receipt at the third try: %+v, %v", receipt, err)
			}
		})
	}
}

func TestAWriteThatCannotHaveBeenOrderedIsNotUnknown(t *testing.T) {
	for want, replica := range map[string]script{
		"gateway_not_allowed": inTurn(`429 {"code":"overloaded"}`, `503 {"code":"no_quorum"}`, forbidden),
		"disk_full":           inTurn(`503 {"code":"disk_full"}`),
		"nonce_reused":        inTurn("0", `422 {"code":"nonce_reused","id":"1"}`, `200 {"id":"1","state":"committed"}`),
		"out_of_range":        inTurn("0", `409 {"code":"out_of_range","receipt":{"state":"failed"}}`),
	} {
		inBubble(t, want, func(t *testing.T) {
			_, err := scripts{replica}.client(t, kauri.Config{}).Submit(t.Context(), payment())
			if refusal, ok := errors.AsType[*kauri.Error](err); !ok || refusal.Code != want || errors.Is(err, kauri.ErrOutcomeUnknown) {
				t.Error(err)
			}
		})
	}
}

func TestAReceiptIsFoundByItsIDIfItHasTheSameContent(t *testing.T) {
	id := txn.ID(chain.Hash{}, "bank", "n").String()
	config := kauri.Config{Account: "bank", Key: ed25519.NewKeyFromSeed(make([]byte, 32)), Chain: chain.Hash{}.String()}
	for amount, settles := range map[string]bool{"100.0": true, "5": false} {
		inBubble(t, amount, func(t *testing.T) {
			writes := inTurn("0", `401 {"code":"unauthenticated"}`)
			receipt, err := scripts{func(r *http.Request) (int, string) {
				if r.URL.Path != "/v1/transactions/"+id || r.Header.Get("Authorization") != "" {
					return writes(r)
				}
				return 200, `{"id":"` + id + `","state":"committed","transaction":{"nonce":"n","ops":[{"op":"add","key":"k","amount":"` + amount + `"}]}}`
			}}.client(t, config).Submit(t.Context(), payment())
			if unknown, ok := errors.AsType[*kauri.UnknownOutcomeError](err); settles && receipt.ID != id || !settles && (!ok || unknown.ID != id) {
				t.Errorf("got %+v, %v", receipt, err)
			}
		})
	}
}

func TestACancelledWriteIsUnknownOnceItIsSent(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	client := scripts{func(*http.Request) (int, string) { cancel(); return 0, "" }}.client(t, kauri.Config{})
	for _, sent := range []bool{true, false} {
		if _, err := client.Put(ctx, "k", 1); !errors.Is(err, context.Canceled) || errors.Is(err, kauri.ErrOutcomeUnknown) != sent {
			t.Errorf("sent %v: %v", sent, err)
		}
	}
}

func TestABatchKeepsWhatIsInDoubtPending(t *testing.T) {
	const refused = `{"state":"rejected","code":"forbidden"}`
	for name, c := range map[string]struct {
		replica script
		want    string
	}{
		"lost, and then refused one by one": {
			inTurn("0", `200 {"receipts":[{"state":"committed"},`+refused+`]}`, `200 {"receipts":[`+refused+`]}`), "committed , pending b, false",
		},
		"pending, and then refused whole": {inTurn(`200 {"receipts":[{"state":"pending"},`+refused+`]}`, forbidden), "pending a, rejected , false"},
		"lost, and then refused whole":    {inTurn("0", forbidden), "pending a, pending b, true"},
		"only refused":                    {inTurn(forbidden), "false"},
	} {
		inBubble(t, name, func(t *testing.T) {
			receipts, err := scripts{c.replica}.client(t, kauri.Config{}).Batch(t.Context(), []*kauri.Transaction{payment().Nonce("a"), payment().Nonce("b")})
			got := ""
			for _, r := range receipts {
				got += fmt.Sprint(r.State, " ", r.Nonce, ", ")
			}
			if got += fmt.Sprint(errors.Is(err, kauri.ErrOutcomeUnknown)); got != c.want || receipts == nil && !errors.Is(err, kauri.ErrAccess) {
				t.Errorf("got %s: %v", got, err)
			}
		})
	}
}

func TestAnEmptyNonceOrExpiryIsRefusedBeforeItIsSent(t *testing.T) {
	client := scripts{inTurn(committed)}.client(t, kauri.Config{})
	for i, bad := range []*kauri.Transaction{payment().Nonce(""), payment().Expires(time.Time{}), new(kauri.Transaction).Delete("k")} {
		if _, err := client.Submit(t.Context(), bad); err == nil {
			t.Errorf("transaction %d was sent", i)
		}
	}
	if _, err := client.SubmitJSON(t.Context(), []byte(`{"ops":[{"op":"delete","key":"k"}]}`), false); err == nil {
		t.Error("JSON with no nonce was sent")
	}
}

func TestWhatOneReplicaHasPrunedIsAskedOfTheNext(t *testing.T) {
	for name, read := range map[string]func(context.Context, *kauri.Client) error{
		"200 " + `{"key":"k"}`: func(ctx context.Context, c *kauri.Client) error {
			_, err := c.Get(ctx, "k", kauri.AtHeight(1))
			return err
		},
		"200 event: transaction\nid: 1\ndata: {}\n\n": func(ctx context.Context, c *kauri.Client) error {
			for _, err := range c.Watch(ctx, "", 1) {
				return err
			}
			return errors.New("the watch ended")
		},
	} {
		inBubble(t, name, func(t *testing.T) {
			kept := scripts{inTurn(pruned), inTurn("0"), inTurn(pruned), inTurn(`429 {"code":"overloaded"}`, name)}
			if err := read(t.Context(), kept.client(t, kauri.Config{})); err != nil {
				t.Error(err)
			}
			for _, gone := range []scripts{{inTurn(pruned)}, {inTurn(pruned), inTurn("0"), inTurn(pruned)}} {
				began := time.Now()
				if err := read(t.Context(), gone.client(t, kauri.Config{})); err == nil || !strings.HasSuffix(err.Error(), "(pruned)") ||
					errors.Is(err, kauri.ErrUnavailable) || time.Since(began) > 5*time.Second {
					t.Errorf("after %v: %v", time.Since(began), err)
				}
			}
		})
	}
}

func TestATimeThatIsNotSettledIsAskedOfEachReplicaOnce(t *testing.T) {
	const unsettled = `503 {"code":"time_not_settled"}`
	client := scripts{inTurn(unsettled, `200 {"key":"k"}`), inTurn(unsettled)}.client(t, kauri.Config{})
	if _, err := client.Get(t.Context(), "k", kauri.AtTime(time.Now())); err == nil || !strings.HasSuffix(err.Error(), "(time_not_settled)") {
		t.Error(err)
	}
}

func TestAWatchDoesNotResumePastAChangeOfRights(t *testing.T) {
	replica := inTurn("200 event: progress\nid: 1\ndata: {}\n\nevent: error\ndata: {\"code\":\"rights_changed\"}\n\n", "200 event: transaction\nid: 9\ndata: {}\n\n")
	for event, err := range (scripts{replica}).client(t, kauri.Config{}).Watch(t.Context(), "", 0) {
		if refusal, ok := errors.AsType[*kauri.Error](err); !ok || refusal.Code != "rights_changed" {
			t.Errorf("got %+v, %v", event, err)
		}
		break
	}
}
