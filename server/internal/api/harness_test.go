package api_test

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/readtoken"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// A client talks to one replica of a real network, and holds every exchange to the specification.
type client struct {
	t       *testing.T
	network *devnet.Network
	replica int
	headers []string
	// sloppy is set for requests that are meant to bend the specification.
	sloppy bool
}

func start(t *testing.T, options devnet.Options) client {
	t.Parallel()
	options.Replicas = cmp.Or(options.Replicas, 4)
	return client{t: t, network: devnet.ForTest(t, options)}
}

func (c client) at(replica int) client { c.replica = replica; return c }

func (c client) leniently() client { c.sloppy = true; return c }

func (c client) with(name, value string) client {
	c.headers = append(c.headers[:len(c.headers):len(c.headers)], name, value)
	return c
}

func (c client) as(token string) client { return c.with("Authorization", "Bearer "+token) }

func (c client) chain() chain.Hash { return c.network.Genesis().ChainID() }

func (c client) setRunning(running bool, replicas ...chain.ID) {
	c.t.Helper()
	for _, id := range replicas {
		if err := c.network.SetRunning(id, running); err != nil {
			c.t.Fatal(err)
		}
	}
}

func (c client) request(ctx context.Context, method, path, body string) *http.Request {
	c.t.Helper()
	// A busy machine must not turn a slow commit into a timeout.
	if strings.HasPrefix(path, "/v1/") && !strings.Contains(path, "timeout=") {
		path += map[bool]string{false: "?", true: "&"}[strings.Contains(path, "?")] + "timeout=60s"
	}
	r, err := http.NewRequestWithContext(ctx, method, c.network.URLs()[c.replica]+path, strings.NewReader(body))
	if err != nil {
		c.t.Fatal(err)
	}
	if r.Close = true; method == http.MethodPost {
		r.Header.Set("Content-Type", "application/json")
	}
	for i := 0; i < len(c.headers); i += 2 {
		r.Header.Set(c.headers[i], c.headers[i+1])
	}
	r.Host = cmp.Or(r.Header.Get("Host"), r.Host)
	return r
}

type reply struct {
	t      *testing.T
	what   string
	status int
	header http.Header
	body   string
}

// do asks again after no_quorum, since the barrier that checks a token or an admin's change has a short timeout of its own.
func (c client) do(method, path, body string) reply {
	c.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		r := c.doOnce(method, path, body)
		if r.status != 503 || !strings.Contains(r.body, `"no_quorum"`) || strings.Contains(path, "timeout=") || time.Now().After(deadline) {
			return r
		}
	}
}

func (c client) doOnce(method, path, body string) reply {
	c.t.Helper()
	response, err := http.DefaultClient.Do(c.request(c.t.Context(), method, path, body))
	if err != nil {
		c.t.Fatal(err)
	}
	defer response.Body.Close()
	var text []byte
	if response.Header.Get("Content-Type") != "text/event-stream" {
		if text, err = io.ReadAll(response.Body); err != nil {
			c.t.Fatal(err)
		}
	}
	r := reply{c.t, fmt.Sprintf("%s %.80s %.80q", method, path, body), response.StatusCode, response.Header, string(text)}
	if err := conforms(c.request(c.t.Context(), method, path, body), !c.sloppy, r); err != nil {
		c.t.Errorf("%s breaks the specification: %.2000v", r.what, err)
	}
	return r
}

func (c client) get(path string) reply { c.t.Helper(); return c.do("GET", path, "") }

func (c client) post(body string) reply { c.t.Helper(); return c.do("POST", "/v1/transactions", body) }

func (c client) batch(query string, items ...string) reply {
	c.t.Helper()
	return c.do("POST", "/v1/transactions/batch"+query, `{"transactions":[`+strings.Join(items, ",")+`]}`)
}

func (c client) put(key, value string) reply { c.t.Helper(); return c.post(puts(key, value)).is(200) }

// puts takes keys and JSON values in turn.
func puts(pairs ...string) string {
	var ops []string
	for i := 0; i < len(pairs); i += 2 {
		ops = append(ops, fmt.Sprintf(`{"op":"put","key":%s,"value":%s}`, txn.AppendString(nil, pairs[i]), pairs[i+1]))
	}
	return `{"ops":[` + strings.Join(ops, ",") + `]}`
}

func withNonce(nonce, transaction string) string {
	return `{"nonce":"` + nonce + `",` + transaction[1:]
}

// is requires a status, and that the body holds each piece.
func (r reply) is(status int, pieces ...string) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("%s: got %d %.500s, want %d", r.what, r.status, r.body, status)
	}
	for _, piece := range pieces {
		if !strings.Contains(r.body, piece) {
			r.t.Errorf("%s: %.500s lacks %.200s", r.what, r.body, piece)
		}
	}
	return r
}

func (r reply) refuses(status int, code string, pieces ...string) reply {
	r.t.Helper()
	return r.is(status, append(pieces, `"code":"`+code+`"`)...)
}

func (r reply) lacks(pieces ...string) reply {
	r.t.Helper()
	for _, piece := range pieces {
		if strings.Contains(r.body, piece) {
			r.t.Errorf("%s: %.500s holds %s", r.what, r.body, piece)
		}
	}
	return r
}

// field follows a path such as items.0.key, in which * gathers from a whole list.
func (r reply) field(path string) string {
	r.t.Helper()
	decoder := json.NewDecoder(strings.NewReader(r.body))
	decoder.UseNumber()
	var value any
	if err := decoder.Decode(&value); err != nil {
		r.t.Fatalf("%s: %v in %.200s", r.what, err, r.body)
	}
	return strings.Join(follow(value, strings.Split(path, ".")), " ")
}

func follow(value any, path []string) (found []string) {
	if len(path) == 0 {
		return []string{fmt.Sprint(cmp.Or(value, any("null")))}
	}
	if object, ok := value.(map[string]any); ok {
		return follow(object[path[0]], path[1:])
	}
	list, _ := value.([]any)
	for i, item := range list {
		if path[0] == "*" || path[0] == strconv.Itoa(i) {
			found = append(found, follow(item, path[1:])...)
		}
	}
	return found
}

func (r reply) has(path, want string) reply {
	r.t.Helper()
	if got := r.field(path); got != want {
		r.t.Errorf("%s: %s is %.300s, want %.300s", r.what, path, got, want)
	}
	return r
}

func sign(on chain.Hash, account, payload string, keys ...ed25519.PrivateKey) string {
	signed := txn.Signed{Account: account, Payload: []byte(payload)}
	for _, key := range keys {
		signed.Sign(on, key)
	}
	return string(signed.AppendJSON(nil))
}

func (c client) adminSigned(ops string, approvers ...ed25519.PrivateKey) string {
	return sign(c.chain(), "admin", withNonce(txn.NewNonce(), `{"ops":[`+ops+`]}`), append(approvers, c.network.AdminKey())...)
}

func (c client) administer(ops string, approvers ...ed25519.PrivateKey) reply {
	c.t.Helper()
	return c.post(c.adminSigned(ops, approvers...))
}

func putAccount(name, fields string) string {
	token := txn.KeyOfToken(name + "-token")
	return putKeylessAccount(name, fmt.Sprintf(`"token_keys":[{"token":"%s","key":"%s"}],%s`, token.Token, token.Key, fields))
}

// putKeylessAccount gives the token no key, so every protocol takes it.
func putKeylessAccount(name, fields string) string {
	return fmt.Sprintf(`{"op":"put_account","account":{"name":%q,"tokens":["%s"],%s}}`, name, txn.TokenHash(name+"-token"), fields)
}

// account creates an account, and gives a client with its token.
func (c client) account(name, fields string) client {
	c.t.Helper()
	c.administer(putAccount(name, fields)).is(200)
	return c.as(name + "-token")
}

func keyOf(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, 32))
}

func keysField(key ed25519.PrivateKey) string { return fmt.Sprintf(`"keys":["%x"]`, key.Public()) }

func (c client) selfSigned(on chain.Hash, account string, key ed25519.PrivateKey, life time.Duration) client {
	token, err := readtoken.Sign(key, on, account, time.Now().Add(life))
	if err != nil {
		c.t.Fatal(err)
	}
	return c.as(token)
}

type event struct {
	kind, id string
	reply
}

type stream struct {
	t     *testing.T
	lines *bufio.Scanner
}

// subscribe returns once the stream has fixed its start.
func (c client) subscribe(query string) *stream {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), 2*time.Minute)
	c.t.Cleanup(cancel)
	response, err := http.DefaultClient.Do(c.request(ctx, "GET", "/v1/events"+query, "")) //nolint:bodyclose // The context ends it.
	if err != nil || response.StatusCode != http.StatusOK {
		c.t.Fatalf("subscribing: %v, %v", response, err)
	}
	s := &stream{c.t, bufio.NewScanner(response.Body)}
	s.lines.Buffer(nil, 16<<20)
	return s
}

// next gives the next event of any kind but those skipped, or the kind "end".
func (s *stream) next(skipped ...string) event {
	s.t.Helper()
	fields := map[string]string{}
	for s.lines.Scan() {
		if name, value, ok := strings.Cut(s.lines.Text(), ": "); ok {
			fields[name] = value
			continue
		}
		if err := eventConforms(fields["event"], fields["data"]); err != nil {
			s.t.Errorf("%.200v breaks the specification: %.500v", fields, err)
		}
		if !strings.Contains(strings.Join(skipped, " "), fields["event"]) {
			return event{fields["event"], fields["id"], reply{t: s.t, what: "event " + fields["event"], body: fields["data"]}}
		}
		clear(fields)
	}
	return event{kind: "end", reply: reply{t: s.t, what: "the stream's end"}}
}
