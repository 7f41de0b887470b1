package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// A liar is a replica that has an honest one's answers, and does with them as it likes.
type liar struct {
	url    string
	honest http.Handler
	mu     sync.Mutex
	lie    lie
}

type lie func(r *http.Request, truth func() (int, string)) (status int, body string)

func newLiar(t *testing.T, honest string) *liar {
	target, err := url.Parse(honest)
	noError(t, err)
	l := &liar{honest: httputil.NewSingleHostReverseProxy(target)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		l.mu.Lock()
		defer l.mu.Unlock()
		status, body := l.lie(r, func() (int, string) {
			truth := httptest.NewRecorder()
			l.honest.ServeHTTP(truth, r)
			return truth.Code, truth.Body.String()
		})
		w.WriteHeader(status)
		_, _ = w.Write([]byte(body))
	}))
	t.Cleanup(server.Close)
	l.url = server.URL
	return l
}

func (l *liar) tells(next lie) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lie = next
}

// alter makes the nth of all the small changes that a JSON value allows, and counts n down as it passes them.
func alter(value any, n *int) any {
	due := func() bool { *n--; return *n == -1 }
	switch v := value.(type) {
	case map[string]any:
		for _, name := range slices.Sorted(maps.Keys(v)) {
			if due() {
				delete(v, name)
			} else {
				v[name] = alter(v[name], n)
			}
		}
	case []any:
		switch {
		case len(v) > 0 && due():
			return v[1:]
		case len(v) > 0 && due():
			return v[:len(v)-1]
		case len(v) > 0 && due():
			return append(v, v[0])
		case len(v) > 1 && due():
			slices.Reverse(v)
		case len(v) > 0:
			v[0] = alter(v[0], n)
		}
	case string:
		if due() {
			return strings.NewReplacer("0", "1", "1", "2", "a", "b").Replace(v)
		}
	case float64:
		if due() {
			return v + 1
		}
	case bool:
		return v != due()
	}
	return value
}

// A firms is a closed network on which acme reads orders/, and rival only orders/b.
type firms struct {
	user
	genesis, acme, rival, receipt string
}

func newFirms(t *testing.T) firms {
	u := newUser(t, devnet.Options{Closed: true, Replicas: 4})
	f, admin := firms{user: u, genesis: folder.Genesis(u.network.Root())}, u.admin()
	token := func(name, prefix string) string {
		var made struct{ Token string }
		noError(t, json.Unmarshal([]byte(admin.run("account", "create", name, "--read", prefix, "--write", prefix, "--json")), &made))
		return made.Token
	}
	f.acme, f.rival = token("acme", "orders/"), token("rival", "orders/b")
	admin.run("put", "secret", "77")
	admin.run("rule", "put", u.file("rule.json", `{"name":"money","prefix":"balance/","conserve":true}`))
	for _, key := range []string{"a", "b", "c", "a"} {
		var receipt struct{ ID string }
		noError(t, json.Unmarshal([]byte(u.with("--token", f.acme).run("put", "orders/"+key, "v1"+key, "--json")), &receipt))
		f.receipt = receipt.ID
	}
	return f
}

func TestWithAGenesisNoLieIsBelieved(t *testing.T) {
	f := newFirms(t)
	honest := f.network.URLs()[1]
	l := newLiar(t, f.network.URLs()[0])
	run := func(command, urls string, flags ...string) (int, string, string) {
		return kauri(t, slices.Concat(strings.Fields(command), []string{"--url", urls, "--token", f.acme, "--timeout", "1m"}, flags)...)
	}
	commands := []string{
		"get orders/a --json", "get orders/none", "get orders/a orders/none orders/c --json", "get orders/a --height 5", "list --json", "list orders/ --reverse --keys-only --limit 2",
		"history orders/a --json", "watch orders/ --from 1 --limit 4 --json", "receipt --json " + f.receipt, "blocks --from 2 --limit 3 --json", "blocks 5 --json",
		"account list --json", "account show acme --json", "rule list --json",
	}
	// What the liar hears now is old by the time that it is replayed.
	heard := map[string]string{}
	withoutChallenge := func(r *http.Request) string {
		query := r.URL.Query()
		query.Del("challenge")
		query.Del("timeout")
		return r.URL.Path + query.Encode()
	}
	l.tells(func(r *http.Request, truth func() (int, string)) (status int, body string) {
		status, heard[withoutChallenge(r)] = truth()
		return status, heard[withoutChallenge(r)]
	})
	for _, command := range commands {
		run(command, l.url, "--genesis", f.genesis)
	}
	f.admin().run("put", "orders/a", "v2")

	asking := func(change func(*http.Request, url.Values)) lie {
		return func(r *http.Request, truth func() (int, string)) (int, string) {
			query := r.URL.Query()
			change(r, query)
			r.URL.RawQuery = query.Encode()
			return truth()
		}
	}
	saying := func(status int, body string) lie {
		return func(*http.Request, func() (int, string)) (int, string) { return status, body }
	}
	lies := map[string]lie{
		"a replay": func(r *http.Request, _ func() (int, string)) (int, string) { return 200, heard[withoutChallenge(r)] },
		"a replay with the new challenge written in": func(r *http.Request, _ func() (int, string)) (int, string) {
			before, after, _ := strings.Cut(heard[withoutChallenge(r)], `"challenge":"`)
			return 200, before + `"challenge":"` + r.URL.Query().Get("challenge") + after[max(strings.IndexByte(after, '"'), 0):]
		},
		"another account's answer": asking(func(r *http.Request, _ url.Values) { r.Header.Set("Authorization", "Bearer "+f.rival) }),
		"another question's answer": asking(func(_ *http.Request, query url.Values) {
			for name, value := range map[string]string{"key": "orders/b", "prefix": "orders/c", "from": "7", "block": "4", "height": "6", "limit": "1"} {
				if query.Has(name) {
					query.Set(name, value)
				}
			}
		}),
		"no challenge":      asking(func(_ *http.Request, query url.Values) { query.Del("challenge") }),
		"a made-up absence": saying(404, `{"code":"key_not_found","detail":"there is no such key"}`),
		"a made-up refusal": saying(403, `{"code":"forbidden","detail":"no"}`),
		"no proof":          saying(200, `{"items":[],"next":null,"key":"orders/a","value":"x","version":1}`),
	}
	for _, command := range commands {
		wantStatus, want, _ := run(command, honest)
		if status, got, stderr := run(command, honest, "--genesis", f.network.Genesis().ChainID().String()); status != wantStatus || got != want || (status == exitDone) == strings.Contains(command, "get orders/none") {
			t.Fatalf("%s printed, with a chain id,\n%s%s\nand without\n%s", command, got, stderr, want)
		}
		// caught is false of a lie that has changed nothing.
		check := func(name, urls string) (caught bool) {
			status, got, stderr := run(command, urls, "--genesis", f.genesis)
			caught = status != exitDone && !strings.Contains(stderr, "as attested")
			if right := status == wantStatus && got == want && !caught; !right && (!caught || urls != l.url || !strings.HasPrefix(want, got)) {
				t.Errorf("%s, from %s: status %d\n%s%s\nwant\n%s", command, name, status, got, stderr, want)
			}
			return caught
		}
		for name, told := range lies {
			l.tells(told)
			if caught := check(name, l.url); !caught && name != "another question's answer" {
				t.Errorf("%s: %s was not noticed", command, name)
			}
			check(name+" and an honest replica", l.url+","+honest)
		}
		for n, left := 0, -1; left < 0 && !testing.Short(); n++ {
			left = 0
			l.tells(func(_ *http.Request, truth func() (int, string)) (int, string) {
				status, body := truth()
				var document any
				_ = json.Unmarshal([]byte(body), &document)
				count := n
				altered, _ := json.Marshal(alter(document, &count))
				left = min(left, count)
				return status, string(altered)
			})
			check(fmt.Sprint("alteration ", n), l.url)
			l.tells(lies["no proof"]) // This waits for the last request.
		}
	}
}

func TestAProofShowsANarrowAccountNoHashOfAnotherKey(t *testing.T) {
	f := newFirms(t)
	acme := f.with("--token", f.acme)
	for command, want := range map[string]string{
		"get orders/a": `key "orders/a" has "value":"v1a"`, "get orders/none": "is absent", "rule list": `"name":"money"`,
	} {
		proof := acme.run(append(strings.Fields(command), "--proof")...)
		if strings.Contains(proof, "_path") || strings.Contains(proof, "_root") {
			t.Errorf("%s gave hashes to test a guess against: %s", command, proof)
		} else if got := succeed(t, "verify", "--genesis", f.genesis, f.file("proof", proof)); !strings.Contains(got, want) {
			t.Errorf("%s proves\n%s", command, got)
		}
	}
	past := f.file("past", acme.run("get", "orders/a", "--proof", "--height", "1", "--challenge", "audit"))
	for want, flag := range map[string]string{`"kind":"past_absence"`: "--json", `"challenge":"audit"`: "--json", "IN THE PAST, at height 1: key": "--json=false"} {
		if got := succeed(t, "verify", "--genesis", f.genesis, flag, past); !strings.Contains(got, want) {
			t.Errorf("a proof of the past gave\n%s\nwant %s", got, want)
		}
	}
	if proof := f.admin().run("get", "orders/a", "--proof"); !strings.Contains(proof, "state_path") {
		t.Errorf("an admin got no Merkle proof: %s", proof)
	}
}

func TestSavedPagesMustJoin(t *testing.T) {
	f := newFirms(t)
	var ops bytes.Buffer
	for batch := range 5 {
		ops.Reset()
		for i := range 500 {
			fmt.Fprintf(&ops, `,{"op":"put","key":"orders/b%d-%03d","value":%d}`, batch, i, i)
		}
		f.admin().run("tx", f.file("tx.json", `{"ops":[`+ops.String()[1:]+`]}`))
	}
	pagesOf := func(token string, args ...string) []string {
		return strings.Split(strings.TrimSpace(f.with("--token", token).run(append(args, "--proof")...)), "\n")
	}
	pages := pagesOf(f.acme, "list", "orders/", "--genesis", f.genesis)
	others, reversed := pagesOf(f.rival, "list", "orders/"), pagesOf(f.acme, "list", "orders/", "--reverse")
	f.admin().run("put", "orders/z", "1")
	later := pagesOf(f.acme, "list", "orders/")
	file := func(pages ...string) []string {
		return []string{"verify", "--json", "--genesis", f.genesis, f.file("pages", "\uFEFF"+strings.Join(pages, "\r\n"))}
	}
	for want, given := range map[string][]string{
		"true 2503": pages, "false 2000": pages[:2], "false 1503": pages[1:], "true 2": pagesOf(f.acme, "history", "orders/a"),
	} {
		var proved struct {
			Complete bool
			Answer   struct{ Items []any }
		}
		noError(t, json.Unmarshal([]byte(succeed(t, file(given...)...)), &proved))
		if got := fmt.Sprint(proved.Complete, len(proved.Answer.Items)); got != want {
			t.Errorf("complete and count are %s, want %s", got, want)
		}
	}
	for _, given := range [][]string{
		{pages[0], pages[2]}, {pages[1], pages[0]}, {pages[0], pages[0]}, {pages[0], pages[1], pages[2], pages[2]},
		{pages[0], others[1]}, {pages[0], reversed[1]}, {pages[0], later[1]},
		{strings.Replace(pages[0], `"next":"`, `"next":null,"Next":"`, 1)}, {strings.Replace(pages[2], `"value":499`, `"value":500`, 1)},
	} {
		expectOneLine(t, exitFailed, "proves nothing", file(given...)...)
	}
}
