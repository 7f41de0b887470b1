package api_test

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func zipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text) // A buffer does not fail.
	w.Close()
	return out.String()
}

func inUTF16(text string, order unicode.Endianness, mark unicode.BOMPolicy) string {
	out, _ := unicode.UTF16(order, mark).NewEncoder().String(text) // Valid text always encodes.
	return out
}

func TestResavingsAreTheSameTransaction(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1}).leniently()
	const sample = "{\n \"nonce\": \"n\",\n \"ops\": [{\"op\": \"put\", \"key\": \"Zoë\", \"value\": {\"Op\": \"🌲\"}}]\n}\n"
	first := c.post(sample).is(200)
	for _, body := range []string{
		"\uFEFF" + sample, strings.ReplaceAll(sample, "\n", "\r\n"),
		inUTF16(sample, unicode.LittleEndian, unicode.UseBOM), inUTF16(sample, unicode.BigEndian, unicode.UseBOM),
		strings.NewReplacer(`"nonce"`, `"Nonce"`, `"ops"`, `"OPS"`, `"put"`, `"PUT"`, `"key"`, `"Key"`).Replace(sample),
	} {
		c.with("Content-Type", "application/x-www-form-urlencoded").post(body).is(200, first.body)
	}
	c.with("Content-Encoding", "gzip").post(zipped(sample)).is(200, first.body)
	c.with("Content-Encoding", "gzip").post(zipped(inUTF16(sample, unicode.LittleEndian, unicode.UseBOM))).is(200, first.body)
	halfPair := strings.Replace(inUTF16(sample, unicode.BigEndian, unicode.UseBOM), "\xdf\x32", "\x00x", 1)
	for _, body := range []string{zipped(sample), inUTF16(puts("k", "1"), unicode.BigEndian, unicode.IgnoreBOM), halfPair} {
		c.post(body).refuses(400, "invalid_encoding")
	}
	c.with("Content-Type", "application/json").do("PUT", "/v1/kv/j", inUTF16(`["é"]`, unicode.LittleEndian, unicode.UseBOM)).is(200)
	c.do("PUT", "/v1/kv/archive", zipped("x")).is(200)
	c.get("/v1/kv/j?raw").is(200, `["é"]`)
	c.get("/v1/kv/archive?raw").is(200, zipped("x"))
}

func TestRefusalsNameThePlace(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	c.post("{\n\"ops\": \"caf\xe9\"}").refuses(400, "invalid_encoding", "line 2, column 12", "0xE9")
	c.post(`{"ops":[{"op":"put","key":"k","vaule":1}]}`).refuses(400, "invalid_transaction", "ops[0]", `did you mean \"value\"`)
	c.post(`{"ops":[],"Ops":[]}`).is(400, "twice")
	c.post(puts("k", "1")+"{}").refuses(400, "invalid_json", "column")
	c.post("").refuses(400, "invalid_json")
	c.post(puts("k", strings.Repeat("[", 101)+strings.Repeat("]", 101))).is(400, "100")
	c.post(zipped(puts("k", "1"))[:20]).refuses(400, "invalid_encoding")
	c.with("Content-Encoding", "br").post("x").refuses(415, "unsupported_encoding")
	c.with("Idempotency-Key", "a").post(withNonce("b", puts("k", "1"))).refuses(400, "invalid_header")
	c.with("Idempotency-Key", "a").batch("").refuses(400, "invalid_header")
	c.leniently().batch("", `{"ops":[]}`, puts("k", "1")).has("receipts.*.state", "rejected committed")
	c.batch("").is(200, `{"receipts":[]}`)

	for query, want := range map[string]string{
		"prefx=a": `did you mean \"prefix\"`, "limit=0": "limit", "limit=-1": "limit", "limit=1&limit=2": "twice", "key=50%": "%25",
		"timeout=5": "unit", "consistency=strong": "local", "key=": "1 to 1024", "key=%ff": "UTF-8", "key=a&prefix=b": "one of them", "cursor=!": "cursor",
	} {
		c.get("/v1/kv?"+query).refuses(400, "invalid_parameter", want)
	}
	c.get("/v1/nothing").refuses(404, "route_not_found")
	if allow := c.do("POST", "/v1/kv/k", "").refuses(405, "method_not_allowed").header.Get("Allow"); allow != "GET, PUT, DELETE" {
		t.Errorf("Allow is %q", allow)
	}
}

func TestBatchIsNotATransactionsID(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	for _, method := range []string{"GET", "PUT", "BREW"} {
		if allow := c.do(method, "/v1/transactions/batch", "").refuses(405, "method_not_allowed").header.Get("Allow"); allow != "POST" {
			t.Errorf("after %s, Allow is %q", method, allow)
		}
	}
}

func TestAnUnknownFieldInAReadIsAnInvalidParameter(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	for _, path := range []string{"/v1/reads", "/v1/proofs/reads", "/v1/proofs/receipts"} {
		c.do("POST", path, `{"idz":[]}`).refuses(400, "invalid_parameter", "idz")
	}
}

func TestNullNamesNoTransaction(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	for _, body := range []string{`{"ids":[null]}`, `{"nonces":[null]}`, `{"nonces":[""]}`} {
		c.do("POST", "/v1/proofs/receipts", body).refuses(400, "invalid_parameter")
	}
	id := c.put("k", "1").field("id")
	c.leniently().do("POST", "/v1/proofs/receipts", `{"ids":["`+id+`"],"nonces":null}`).is(200).has("receipts.*.id", id)
}

func TestAProofOfOneBlockTakesNoRange(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	c.get("/v1/proofs/blocks?block=0&from=1").refuses(400, "invalid_parameter", "?block= reads one block, and ?from= is for lists")
	c.get("/v1/proofs/blocks?block=0&limit=2").refuses(400, "invalid_parameter", "?limit= is for lists")
	c.get("/v1/proofs/blocks?block=0&limit=100").is(200).has("kind", "block")
}

func TestOneKeyMayBeReadWithTheDefaultsOfAList(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	c.put("k", "7")
	var defaults string
	for _, name := range []string{"order", "values", "limit"} {
		defaults += fmt.Sprintf("&%s=%v", name, specification().Components.Parameters[name].Value.Schema.Value.Default)
	}
	for _, path := range []string{"/v1/kv?key=k", "/v1/proofs?key=k"} {
		c.get(path+defaults).is(200).has("value", "7")
		c.get(path+"&values=false").refuses(400, "invalid_parameter", "is for lists")
	}
}

func TestLimitsHoldExactly(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1}).leniently()
	mebibyte := strings.Repeat("v", 1<<20)
	c.do("PUT", "/v1/kv/k", mebibyte).is(200)
	c.do("PUT", "/v1/kv/k", mebibyte+"v").refuses(413, "too_large")
	c.post(puts("k", `"`+mebibyte+`v"`)).refuses(413, "too_large")
	c.post(puts("a", `"`+mebibyte+`"`, "b", `"`+mebibyte+`"`)).refuses(413, "too_large")
	largest := withNonce("n", puts("a", `"`+mebibyte+`"`, "b", `"`+mebibyte[200:]+`"`))
	c.post(inUTF16(largest, unicode.LittleEndian, unicode.UseBOM)).is(200)
	c.post(sign(c.chain(), "admin", largest, c.network.AdminKey())).is(200)
	c.post(puts(slices.Repeat([]string{"k", "1"}, 1000)...)).is(200)
	c.post(puts(slices.Repeat([]string{"k", "1"}, 1001)...)).refuses(413, "too_large")
	c.batch("", slices.Repeat([]string{puts("k", "1")}, 10001)...).refuses(413, "too_large")
}

// unfinished sends the start of a request and never the rest, so any reply came before the body's end.
func (c client) unfinished(path, headers, start string) reply {
	c.t.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(c.network.URLs()[0], "http://"))
	if err != nil {
		c.t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	go fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: localhost\r\n%s\r\n\r\n%s", path, headers, start)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		c.t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body) // The status is checked either way.
	return reply{c.t, path + " " + headers, response.StatusCode, response.Header, string(body)}
}

func TestLimitsRefuseBeforeTheBodyEnds(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	c.unfinished("POST /v1/transactions", "Content-Length: 100000000", "").refuses(413, "too_large")
	c.unfinished("POST /v1/transactions", "Content-Length: 4000000", `{"ops"`).refuses(413, "too_large")
	c.unfinished("POST /v1/transactions/batch", "Content-Length: 17000000", `{"transactions"`).refuses(413, "too_large")
	c.unfinished("PUT /v1/kv/k", "Content-Length: 1048577", "").refuses(413, "too_large")
	c.unfinished("PUT /v1/kv/k", "Transfer-Encoding: chunked", "200000\r\n"+strings.Repeat("v", 1<<20+1)).refuses(413, "too_large")
	inflating := zipped(strings.Repeat(" ", 32<<20))
	c.unfinished("POST /v1/transactions", fmt.Sprint("Content-Encoding: gzip\r\nContent-Length: ", len(inflating)), inflating[:len(inflating)/2]).refuses(413, "too_large")
}

// Some clients, such as Python's, send a whole body before they look for a reply.
func TestARefusalReachesAClientThatIsStillSending(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Closed: true})
	for path, want := range map[string]string{"POST /v1/transactions": " 413 ", "PUT /v1/kv/k": " 401 "} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(c.network.URLs()[0], "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_, err = fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", path, 12<<20, make([]byte, 12<<20))
		if line, _ := bufio.NewReader(conn).ReadString('\n'); err != nil || !strings.Contains(line, want) {
			t.Errorf("%s: got %q, %v", path, line, err)
		}
	}
}

func TestASlowBodyTimesOut(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for the real timeout")
	}
	c := start(t, devnet.Options{Replicas: 1})
	c.unfinished("POST /v1/transactions/batch", "Content-Length: 9000000", strings.Repeat(" ", 8<<20)).refuses(408, "slow_request")
}

func TestAnOpenNetworkGuardsAgainstWebPages(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Configure: func(_ chain.ID, config *server.Config) {
		config.AllowedHosts, config.AllowedOrigins = []string{"ledger.example"}, []string{"https://app.example"}
	}})
	// These names are only sent as headers. Every connection is to the test's own replica.
	for _, host := range []string{"localhost:8080", "[::1]:80", "192.0.2.1", "Ledger.Example:443"} {
		c.with("Host", host).get("/v1/status").is(200)
	}
	for _, host := range []string{"other.example", "localhost.other.example", "127.0.0.1.other.example"} {
		c.with("Host", host).get("/v1/status").refuses(403, "host_not_allowed")
	}
	for _, foreign := range []client{c.with("Origin", "https://other.example"), c.with("Origin", "null"), c.with("Sec-Fetch-Site", "cross-site")} {
		foreign.post(puts("k", "1")).refuses(403, "origin_not_allowed")
		foreign.do("DELETE", "/v1/kv/k", "").refuses(403, "origin_not_allowed")
		foreign.with("Access-Control-Request-Method", "PUT").do("OPTIONS", "/v1/kv/k", "").refuses(403, "origin_not_allowed")
		if h := foreign.get("/v1/kv").header; h.Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("a foreign page may read: %v", h)
		}
	}
	c.with("Origin", c.network.URLs()[0]).put("own page", "1")
	app := c.with("Origin", "https://app.example")
	for _, r := range []reply{app.put("k", "1"), app.get("/v1/kv/none").is(404), app.with("Access-Control-Request-Method", "PUT").do("OPTIONS", "/v1/kv/k", "").is(204)} {
		if r.header.Get("Access-Control-Allow-Origin") != "https://app.example" || r.header.Get("Vary") != "Origin" {
			t.Errorf("%s: %v", r.what, r.header)
		}
	}
}

func TestAPathIsUnescapedExactlyOnce(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	c = c.selfSigned(c.chain(), "admin", c.network.AdminKey(), time.Hour)
	c.get("/v1/accounts/%61dmin").is(200).has("name", "admin")
	c.get("/v1/accounts/%2561dmin").refuses(404, "account_not_found")
	c.get("/v1/blocks/%6catest").is(200)
	c.get("/v1/kv%2Fa").refuses(404, "route_not_found")
	c.do("BREW", "/v1/nothing", "").refuses(404, "route_not_found")
}
