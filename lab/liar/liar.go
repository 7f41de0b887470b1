// Package liar stands before a replica and tells the lies that a client with a genesis must see through.
package liar

import (
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// A Liar passes requests on to an honest replica until it is told to lie.
type Liar struct {
	// Honest is the replica.
	Honest http.Handler
	// OtherToken is that of an account with other rights than the client's.
	OtherToken string

	mu  sync.Mutex
	lie lie
	// told counts the requests since the lie began, and last holds each route's last true reply.
	told int
	last map[string]*httptest.ResponseRecorder
}

// A lie gives the reply to a request. It may change the request, and then ask for the truth.
type lie func(l *Liar, r *http.Request, truth func() *httptest.ResponseRecorder) *httptest.ResponseRecorder

// Recipient is the public key of age that a liar names in place of an account's own.
const Recipient = "age1qc5qajh5dsaep74764uskuywkc2upzn6d2m30q2xcc98l2mwdfxqyk50j8"

var otherPayload = base64.StdEncoding.EncodeToString([]byte(`{"nonce":"1","ops":[{"op":"delete","key":"k"}]}`))

var alterResult = rewriting(`"results":\["`, `"results":["9`)

var lies = map[string]lie{
	"alter a value":                    rewriting(`"value":"true"`, `"value":"rich"`),
	"drop an item":                     rewriting(`"items":\[\{[^{}]*\},?`, `"items":[`),
	"end a list early":                 rewriting(`"next":"[^"]*"`, `"next":null`),
	"turn failure to success":          rewriting(`"state":"failed","code":"\w+","culprit":\d+`, `"state":"committed"`),
	"rename a validator":               rewriting(`"name": ?"replica-1"`, `"name":"intruder"`),
	"say that it is absent":            saying(http.StatusNotFound, `{"code":"key_not_found","detail":"there is none"}`),
	"say that it failed":               saying(http.StatusConflict, `{"code":"out_of_range","receipt":{"state":"failed","code":"out_of_range"}}`),
	"say that it is forbidden":         saying(http.StatusForbidden, `{"code":"forbidden","detail":"it is not yours"}`),
	"say to come back later":           saying(http.StatusServiceUnavailable, `{"code":"unavailable","detail":"it is busy"}`),
	"swap a recipient":                 rewriting(`"age1\w+"`, `"`+Recipient+`"`),
	"drop a seal":                      rewriting(`,"sealed":\{[^{}]*\}`, ""),
	"alter a body":                     onlyAt(rewriting(`-> X25519`, "-> X25518"), "/v1/sealed"),
	"say that a body is erased":        onlyAt(saying(http.StatusGone, `{"code":"erased","detail":"it is gone"}`), "/v1/sealed"),
	"say that a body is absent":        onlyAt(saying(http.StatusNotFound, `{"code":"key_not_found","detail":"there is none"}`), "/v1/sealed"),
	"hide an erasure from a read":      onlyAt(rewriting(`,"erased":\{[^{}]*\}`, ""), "/v1/kv", "/v1/proofs"),
	"show another proposal":            rewriting(`"payload_base64":"[^"]*"`, `"payload_base64":"`+otherPayload+`"`),
	"add an approver":                  rewriting(`"approved_by":\[`, `"approved_by":["south",`),
	"lack signed batches":              onlyAt(saying(http.StatusNotFound, `{"code":"route_not_found","detail":"there is none"}`), "/v1/batches"),
	"answer for the past":              asking(func(_ *Liar, r *http.Request) { r.URL.RawQuery += "&height=1" }),
	"alter a memo":                     rewriting(`"memo":"`, `"memo":"not `),
	"alter a change":                   rewriting(`"change":"`, `"change":"-`),
	"alter a result":                   alterResult,
	"alter a result but not its proof": onlyAt(alterResult, "/v1/transactions"),
	"answer for another period":        asking(func(_ *Liar, r *http.Request) { r.URL.RawQuery += "&until=2001-01-01T00:00:00Z" }),
	"answer without results": asking(func(_ *Liar, r *http.Request) {
		r.URL.RawQuery = strings.Replace(r.URL.RawQuery, "results=true", "results=false", 1)
	}),
	"answer for another key": asking(func(_ *Liar, r *http.Request) {
		r.URL.RawQuery = strings.Replace(r.URL.RawQuery, "key=", "key=test/", 1)
	}),
	"answer for another account": asking(func(l *Liar, r *http.Request) {
		r.Header.Set("Authorization", "Bearer "+l.OtherToken)
	}),
	"fake a receipt": func(_ *Liar, r *http.Request, truth func() *httptest.ResponseRecorder) *httptest.ResponseRecorder {
		receipt := `{"id":"` + strings.Repeat("7", 64) + `","state":"committed","height":1,"index":0,"version":1}`
		switch r.URL.Path {
		case "/v1/transactions":
			return reply(http.StatusOK, receipt)
		case "/v1/transactions/batch", "/v1/batches":
			return reply(http.StatusOK, `{"receipts":[`+receipt+`]}`)
		}
		return truth()
	},
	"replay an old reply": func(l *Liar, r *http.Request, truth func() *httptest.ResponseRecorder) *httptest.ResponseRecorder {
		l.mu.Lock()
		old := l.last[r.URL.Path]
		l.mu.Unlock()
		if old == nil {
			return truth()
		}
		return reply(old.Code, old.Body.String())
	},
}

func reply(status int, body string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Retry-After", "3600")
	w.WriteHeader(status)
	w.Body.WriteString(body)
	return w
}

func saying(status int, body string) lie {
	return func(*Liar, *http.Request, func() *httptest.ResponseRecorder) *httptest.ResponseRecorder {
		return reply(status, body)
	}
}

func rewriting(pattern, with string) lie {
	matcher := regexp.MustCompile(pattern)
	return func(_ *Liar, _ *http.Request, truth func() *httptest.ResponseRecorder) *httptest.ResponseRecorder {
		honest := truth()
		return reply(honest.Code, matcher.ReplaceAllString(honest.Body.String(), with))
	}
}

// onlyAt tells the truth on every other route.
func onlyAt(tell lie, routes ...string) lie {
	return func(l *Liar, r *http.Request, truth func() *httptest.ResponseRecorder) *httptest.ResponseRecorder {
		if !slices.Contains(routes, r.URL.Path) {
			return truth()
		}
		return tell(l, r, truth)
	}
}

// asking gives a true and fresh answer to a question that the client did not ask.
func asking(change func(*Liar, *http.Request)) lie {
	return func(l *Liar, r *http.Request, truth func() *httptest.ResponseRecorder) *httptest.ResponseRecorder {
		change(l, r)
		return truth()
	}
}

// Tell starts a lie, or with no name goes back to the truth. It reports an earlier lie that no request met.
func (l *Liar) Tell(name string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	untold := l.lie != nil && l.told == 0
	switch l.lie, l.told = lies[name], 0; {
	case untold:
		return fmt.Errorf("no request met the lie before %q", name)
	case l.lie == nil && name != "":
		return fmt.Errorf("there is no such lie as %q", name)
	}
	return nil
}

func (l *Liar) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	truth := func() *httptest.ResponseRecorder {
		honest := httptest.NewRecorder()
		l.Honest.ServeHTTP(honest, r)
		return honest
	}
	l.mu.Lock()
	lie := l.lie
	l.told++
	l.mu.Unlock()
	var answer *httptest.ResponseRecorder
	if lie != nil {
		answer = lie(l, r, truth)
	} else {
		answer = truth()
		l.remember(r.URL.Path, answer)
	}
	maps.Copy(w.Header(), answer.Header())
	w.WriteHeader(answer.Code)
	_, _ = w.Write(answer.Body.Bytes()) // The client's test notices a lost reply.
}

func (l *Liar) remember(route string, answer *httptest.ResponseRecorder) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.last == nil {
		l.last = map[string]*httptest.ResponseRecorder{}
	}
	l.last[route] = answer
}
