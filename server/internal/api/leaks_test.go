package api_test

import (
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/oldchain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/internal/api"
)

// A probe is the narrow account at work on one ledger. It writes down all that it is told.
type probe struct {
	*twin
	route   string
	guesses []guess
	// heights are those of the story, and one more.
	heights []string
	heard   []string
}

func (p *probe) hear(r reply) reply {
	r.header.Del("Date")
	r.header.Del("Content-Length") // The body is compared, and the times in it vary in length.
	p.heard = append(p.heard, fmt.Sprintf("%s\n%d %v\n%s", r.what, r.status, r.header, r.body))
	return r
}

func (p *probe) ask(method, path, body string) reply { return p.hear(p.narrow.do(method, path, body)) }

// each reads a path once for each word, which goes in place of the $.
func (p *probe) each(path string, words ...string) {
	for _, word := range words {
		p.ask("GET", strings.ReplaceAll(path, "$", word), "")
	}
}

// pages follows a list to its end, or to a refusal.
func (p *probe) pages(path string) {
	for cursor := ""; cursor != "null"; {
		r := p.ask("GET", path+"&cursor="+cursor, "")
		if r.status != 200 {
			return
		}
		cursor = r.field("next")
	}
}

func (p *probe) lists(route string) {
	for _, query := range []string{"prefix=", "prefix=pub", "prefix=balance/", "prefix=drop/", "prefix=stock/", "start=a&end=public0", "start=public0", "values=false"} {
		p.pages(route + "?limit=1&" + query)
		p.pages(route + "?limit=2&order=desc&" + query)
	}
}

func (p *probe) reads(route string) {
	for _, key := range everyKey {
		p.ask("POST", route, `{"keys":["public/a","`+key+`"]}`)
	}
}

func (p *probe) ids() (ids []string) {
	for _, g := range p.guesses {
		ids = append(ids, g.id)
	}
	return ids
}

// listen reads a stream up to the story's last transaction. Progress events after the first come by the clock.
func (p *probe) listen(query string) {
	if p.ask("GET", "/v1/events"+query, "").status != 200 {
		return
	}
	s := p.narrow.subscribe(query)
	for e := s.next(); ; e = s.next("progress") {
		p.heard = append(p.heard, fmt.Sprintf("%s\n%s %s %s", query, e.kind, e.id, e.body))
		if e.kind == "end" || e.id == p.last.field("version") {
			return
		}
	}
}

// write sends a write to each key, with each header that makes one depend on what is there.
func (p *probe) write(method, path, body string) {
	for _, key := range []string{"public/a", "drop/1", "drop/2", "drop/3", "balance/birch"} {
		for _, header := range [][2]string{{"If-Match", "*"}, {"If-None-Match", "*"}, {"If-Match", `"3","4"`}, {"If-None-Match", `"3"`}, {"Accept", "*/*"}} {
			p.hear(p.narrow.with("Idempotency-Key", p.nonce()).with(header[0], header[1]).do(method, path+key, body))
		}
	}
}

func (p *probe) nonce() string { return fmt.Sprint(p.route, " ", len(p.heard)) }

// attempts are transactions that might tell their sender about other keys, accounts and nonces.
func (p *probe) attempts() (bodies []string) {
	add := func(transaction string) {
		bodies = append(bodies, withNonce(fmt.Sprint(p.nonce(), "-", len(bodies)), transaction))
	}
	for _, key := range hiddenKeys {
		add(`{"if":[{"key":"` + key + `","exists":true}],"ops":[{"op":"delete","key":"public/a"}]}`)
		add(`{"ops":[{"op":"add","key":"` + key + `","amount":0,"min":50}]}`)
		add(`{"ops":[{"op":"delete","key":"` + key + `"}]}`)
		add(`{"ops":[{"op":"erase","key":"` + key + `"}]}`)
		add(`{"ops":[{"op":"put","key":"` + key + `","sealed":{"keep":true}}]}`)
	}
	for _, name := range hiddenAccounts {
		add(`{"ops":[{"op":"delete_account","name":"` + name + `"}]}`)
		add(`{"ops":[{"op":"put_account","version":0,"account":{"name":"` + name + `"}}]}`)
		bodies = append(bodies, sign(p.chain(), "narrow", withNonce(p.nonce(), `{"signers":["`+name+`"],`+puts("public/a", "1")[1:]), narrowKey))
	}
	// These are in another's name. Under an earlier protocol, some are refused before their signature is looked at.
	for _, g := range p.guesses {
		for _, transaction := range forgeries {
			if g.account != "narrow" {
				bodies = append(bodies, sign(p.chain(), g.account, withNonce(g.nonce, transaction), narrowKey))
			}
		}
	}
	return bodies
}

var forgeries = []string{
	puts("public/a", "1"),
	`{"signers":["narrow"],` + puts("public/a", "1")[1:],
	`{"ops":[{"op":"put_account","account":{"name":"n","read_keys":["k"]}}]}`,
}

var everyKey = slices.Concat(visibleKeys, hiddenKeys)

// probes has what the narrow account tries on each route. Those that write come last, so that the rest see one height.
var probes = []struct {
	route string
	try   func(*probe)
}{
	{"GET /v1/transactions/{id}", func(p *probe) {
		p.each("/v1/transactions/$", p.ids()...)
		for _, g := range p.guesses {
			p.each("/v1/transactions/$?nonce="+g.nonce, g.id)
		}
	}},
	{"GET /v1/kv", func(p *probe) {
		p.each("/v1/kv?key=$", everyKey...)
		p.each("/v1/kv?height=$", p.heights...)
		p.lists("/v1/kv")
	}},
	{"GET /v1/kv/{key}", func(p *probe) {
		p.each("/v1/kv/$", everyKey...)
		p.each("/v1/kv/$?raw", everyKey...)
		p.each("/v1/kv/public/a?height=$", p.heights...)
		for _, key := range everyKey {
			p.hear(p.narrow.with("If-None-Match", "*").do("HEAD", "/v1/kv/"+key, ""))
		}
	}},
	{"POST /v1/reads", func(p *probe) { p.reads("/v1/reads") }},
	{"GET /v1/history", func(p *probe) { p.each("/v1/history?key=$", everyKey...) }},
	{"GET /v1/history/{key}", func(p *probe) {
		for _, key := range everyKey {
			p.pages("/v1/history/" + key + "?limit=2")
			p.pages("/v1/history/" + key + "?limit=3&order=asc&since=2020-01-01T00:00:00Z")
		}
	}},
	{"GET /v1/sealed", func(p *probe) { p.each("/v1/sealed?key=$", everyKey...) }},
	{"GET /v1/sealed/{key}", func(p *probe) {
		p.each("/v1/sealed/$", everyKey...)
		p.each("/v1/sealed/$?version=3", everyKey...)
	}},
	{"GET /v1/recipients", func(p *probe) { p.each("/v1/recipients?accounts=$", hiddenAccounts...) }},
	{"GET /v1/proofs/recipients", func(p *probe) { p.each("/v1/proofs/recipients?accounts=$", hiddenAccounts...) }},
	{"GET /v1/blocks", func(p *probe) { p.each("/v1/blocks?$", "", "from=3&limit=2") }},
	{"GET /v1/blocks/{block}", func(p *probe) { p.each("/v1/blocks/$", append(p.heights, "latest")...) }},
	{"GET /v1/events", func(p *probe) {
		for _, query := range []string{"from=1&types=block", "from=23&types=block,tree", "from=23&prefix=pub", "from=23&prefix=drop/", "from=1000"} {
			p.listen("?" + query)
		}
	}},
	{"GET /v1/genesis", func(p *probe) { p.each("/v1/genesis", "") }},
	{"GET /v1/transactions/{id}/proof", func(p *probe) { p.each("/v1/transactions/$/proof?results", p.ids()...) }},
	{"GET /v1/proofs", func(p *probe) {
		p.each("/v1/proofs?key=$", everyKey...)
		p.each("/v1/proofs?challenge=c&key=$", everyKey...)
		p.each("/v1/proofs?prefix=&height=$", p.heights...)
		p.lists("/v1/proofs")
	}},
	{"POST /v1/proofs/reads", func(p *probe) { p.reads("/v1/proofs/reads") }},
	{"POST /v1/proofs/receipts", func(p *probe) {
		for _, g := range p.guesses {
			p.ask("POST", "/v1/proofs/receipts?results", fmt.Sprintf(`{"ids":[%q],"nonces":[%q]}`, g.id, g.nonce))
		}
	}},
	{"GET /v1/proofs/history", func(p *probe) {
		for _, key := range everyKey {
			p.pages("/v1/proofs/history?limit=2&key=" + key)
			p.pages("/v1/proofs/history?limit=3&order=asc&until=2999-01-01T00:00:00Z&key=" + key)
		}
	}},
	{"GET /v1/proofs/changes", func(p *probe) {
		p.each("/v1/proofs/changes?$", "", "from=1", "from=23", "from=23&limit=1", "from=23&prefix=balance/", "from=23&prefix=drop/")
	}},
	{"GET /v1/proofs/blocks", func(p *probe) {
		p.each("/v1/proofs/blocks?$", "", "from=3&limit=2")
		p.each("/v1/proofs/blocks?block=$", append(p.heights, "latest")...)
	}},
	{"GET /v1/proofs/accounts", func(p *probe) {
		p.each("/v1/proofs/accounts", "")
		p.each("/v1/proofs/accounts?name=$", append(hiddenAccounts, "narrow")...)
	}},
	{"GET /v1/proofs/members", func(p *probe) { p.each("/v1/proofs/members", "") }},
	{"GET /v1/proofs/rules", func(p *probe) { p.each("/v1/proofs/rules", "") }},
	{"GET /v1/proofs/extension", func(p *probe) { p.each("/v1/proofs/extension?from=$", p.heights...) }},
	{"GET /v1/accounts", func(p *probe) { p.pages("/v1/accounts?limit=1") }},
	{"GET /v1/accounts/{name}/{staff}", func(p *probe) { p.each("/v1/accounts/$/clerk", hiddenAccounts...) }},
	{"GET /v1/governance", func(p *probe) { p.each("/v1/governance?account=$", hiddenAccounts...) }},
	{"GET /v1/proofs/governance", func(p *probe) { p.each("/v1/proofs/governance?account=$", hiddenAccounts...) }},
	{"GET /v1/proposals", func(p *probe) { p.pages("/v1/proposals?limit=1") }},
	{"GET /v1/proofs/proposals", func(p *probe) { p.each("/v1/proofs/proposals?id=$", p.ids()[:2]...) }},
	{"GET /v1/proposals/{id}", func(p *probe) { p.each("/v1/proposals/$", p.ids()[:2]...) }},
	{"GET /v1/accounts/{name}", func(p *probe) {
		p.each("/v1/accounts/$", append(hiddenAccounts, "narrow")...)
		for _, name := range hiddenAccounts {
			p.hear(p.selfSigned(p.chain(), name, narrowKey, time.Hour).get("/v1/accounts/" + name))
		}
	}},
	{"GET /v1/rules", func(p *probe) { p.each("/v1/rules", "") }},
	{"GET /v1/members", func(p *probe) { p.each("/v1/members", "") }},
	{"GET /v1/tree", func(p *probe) { p.each("/v1/tree$", "", "?view=5") }},
	{"GET /v1/status", func(p *probe) { p.each("/v1/status", "") }},
	{"GET /v1/evidence", func(p *probe) { p.ask("GET", "/v1/evidence", "").is(200, `"rounds"`) }},
	{"GET /v1/dev/replicas", func(p *probe) { p.each("/v1/dev/replicas", "") }},
	{"POST /v1/dev/replicas/{replica}/stop", func(p *probe) { p.ask("POST", "/v1/dev/replicas/0/stop", "") }},
	{"POST /v1/dev/replicas/{replica}/start", func(p *probe) { p.ask("POST", "/v1/dev/replicas/0/start", "") }},
	{"GET /healthz", func(p *probe) { p.each("/healthz", "") }},
	{"GET /readyz", func(p *probe) { p.hear(p.narrow.whenReady("GET", "/readyz", "")) }},
	{"GET /metrics", func(p *probe) { p.each("/metrics", "") }},
	{"GET /openapi.json", func(p *probe) { p.each("/openapi.json", "") }},
	{"GET /", func(p *probe) { p.each("/", "") }},
	{"GET /explorer/{file}", func(p *probe) { p.each("/explorer/app.js", "") }},

	{"POST /v1/transactions", func(p *probe) {
		for _, body := range p.attempts() {
			if strings.Contains(body, `"signatures"`) {
				p.ask("POST", "/v1/transactions?dry_run=true", p.forDryRun(body, narrowKey))
				p.ask("POST", "/v1/transactions?dry_run=true", p.forDryRun(body, nil))
			} else {
				p.ask("POST", "/v1/transactions?dry_run=true", body)
			}
			p.ask("POST", "/v1/transactions", body)
		}
	}},
	{"POST /v1/transactions/batch", func(p *probe) { p.hear(p.narrow.batch("", p.attempts()...)) }},
	{"POST /v1/batches", func(p *probe) {
		for _, account := range append(hiddenAccounts, "narrow") {
			body, _ := txn.SignBatch(p.chain(), account, narrowKey, [][]byte{[]byte(withNonce("invoice-1-1", puts("balance/birch", "1")))})
			p.ask("POST", "/v1/batches", string(body))
		}
	}},
	{"DELETE /v1/kv", func(p *probe) { p.write("DELETE", "/v1/kv?key=", "") }},
	{"PUT /v1/kv", func(p *probe) { p.write("PUT", "/v1/kv?key=", "1") }},
	{"DELETE /v1/kv/{key}", func(p *probe) { p.write("DELETE", "/v1/kv/", "") }},
	{"PUT /v1/kv/{key}", func(p *probe) { p.write("PUT", "/v1/kv/", "2") }},
}

var notForNarrow = regexp.MustCompile(`/v1/dev/|/metrics|governance|\{staff\}|proposals/\{id\}`)

var needsProtocol3 = regexp.MustCompile(`/v1/sealed|/v1/batches`)

// mayDiffer matches all that may differ between the twins, beside the blocks' hashes.
// "What any account can tell", in docs/api.md, says why each is safe, so add to both or to neither.
var mayDiffer = regexp.MustCompile(strings.Join([]string{
	`"time":"[^"]*"`,
	`a since that is after [^"]*`,
	`"(commit_latency_ms|view|revision|stretch)":[\d.]+`,
	`\{"signer":\d+,("height":\d+,)?"signature":"\w+"\}`, // An attestation signs the time too.
	`"epochs":\[\{"checkpoint":\{[^}]*\},"certificate":\{"epoch":1,.*?"next_epoch"`,
}, "|"))

// transcript gives what the probe heard, less what may differ. A hash is left out only if it is a block's.
func (p *probe) transcript() (replies []string) {
	var names []string
	for from := "0"; from != "null"; {
		page := p.admin.get("/v1/blocks?from=" + from).is(200)
		heights := strings.Fields(page.field("items.*.height"))
		for i, hash := range strings.Fields(page.field("items.*.hash")) {
			names = append(names, hash, "block "+heights[i])
		}
		from = page.field("next")
	}
	blocks := strings.NewReplacer(names...)
	for _, text := range p.heard {
		replies = append(replies, mayDiffer.ReplaceAllString(blocks.Replace(text), "…"))
	}
	return replies
}

func TestEveryRouteIsProbedForLeaks(t *testing.T) {
	routes := api.Routes()
	for _, row := range probes {
		delete(routes, row.route)
	}
	if len(routes) > 0 {
		t.Errorf("no probe for %v", slices.Sorted(maps.Keys(routes)))
	}
}

func TestLedgersThatDifferOnlyInWhatIsHiddenGiveTheSameReplies(t *testing.T) {
	for seed, story := range []struct {
		version protocol.Version
		retain  uint64
	}{{protocol.Newest, 0}, {protocol.Newest, 12}, {2, 0}, {1, 0}} {
		t.Run(fmt.Sprintf("protocol %d, retaining %d", story.version, story.retain), func(t *testing.T) {
			if t.Parallel(); testing.Short() && seed > 0 {
				t.Skip("one story shows the race detector every route")
			}
			twins := foundTwins(t, uint64(seed), story.version, story.retain)
			if a, b := twins[0].admin.get("/v1/kv").field("items.*.key"), twins[1].admin.get("/v1/kv").field("items.*.key"); a == b {
				t.Fatalf("both ledgers have the keys %s, so this seed shows too little", a)
			}
			var heights []string
			for height := range twins[0].height() + 2 {
				heights = append(heights, fmt.Sprint(height))
			}
			for _, row := range probes {
				var heard [2][]string
				for i, w := range twins {
					p := &probe{twin: w, guesses: guesses(twins), heights: slices.Clip(heights), route: row.route}
					row.try(p)
					heard[i] = p.transcript()
				}
				// Refusals are all alike, so a probe that got nothing else would show little.
				answered := slices.ContainsFunc(heard[0], func(text string) bool { return strings.Contains(text, "\n200 ") })
				if answerable := story.version.HasSeals() || story.version.HasRules() && !needsProtocol3.MatchString(row.route); answerable && answered == notForNarrow.MatchString(row.route) {
					t.Errorf("%s: whether it answered is %t: %.500q", row.route, answered, heard[0])
				}
				if slices.Equal(heard[0], heard[1]) {
					continue
				}
				first := 0
				for first < min(len(heard[0]), len(heard[1]))-1 && heard[0][first] == heard[1][first] {
					first++
				}
				t.Errorf("%s tells the ledgers apart:\n%.3000s\n%.3000s", row.route, heard[0][first], heard[1][first])
			}
		})
	}
}

func TestAnotherAccountsPendingTransactionsAreHidden(t *testing.T) {
	c := start(t, devnet.Options{Closed: true})
	narrow, firm, reader := c.account("narrow", narrowRights), c.account("firm", `"write":["balance/"]`), c.account("reader", `"read":[""]`)
	c.setRunning(false, 2, 3)
	path := func(r reply) string { return r.is(202).header.Get("Location") + "?consistency=local" }
	other := path(firm.do("POST", "/v1/transactions?wait=false", puts("balance/a", "1")))
	narrow.get("/v1/status").has("pending", "0")
	own := path(narrow.do("POST", "/v1/transactions?wait=false", puts("public/a", "1")))
	narrow.get("/v1/status").has("pending", "1")
	reader.get("/v1/status").has("pending", "2")
	narrow.get(own).has("state", "pending")
	narrow.get(other).refuses(404, "transaction_not_found")

	c.setRunning(true, 2, 3)
	for narrow.get(own).field("state") == "pending" || narrow.get("/v1/status").field("pending") != "0" {
		time.Sleep(20 * time.Millisecond)
	}
}

func TestAPageOfHistoryIsAsLongWhateverTheSizeOfHiddenTransactions(t *testing.T) {
	for _, version := range []protocol.Version{2, protocol.Newest} {
		t.Run(fmt.Sprint(version), func(t *testing.T) {
			c := start(t, oldchain.Found(t, version, devnet.Options{Replicas: 1, Closed: true}))
			c.administer(twinAccount("narrow", narrowRights) + "," + twinAccount("firm", `"read":[""],"write":[""]`)).is(200)
			large := `"` + strings.Repeat("x", 1000<<10) + `"`
			for range 19 {
				c.as("firm-token").leniently().post(puts("public/a", "1", "deals/1", large, "deals/2", large)).is(200)
			}
			c.as("narrow-token").get("/v1/history/public/a").is(200).has("next", "null").has("items.18.value", "1")
			// Only before protocol 3 must each transaction be read.
			if cut := c.as("firm-token").get("/v1/history/public/a").field("next") != "null"; cut == version.NamesSenders() {
				t.Errorf("at protocol %d, whether the page of a caller that sees the transactions is cut is %t", version, cut)
			}
		})
	}
}

func TestAPrunedReceiptGoesToWhoeverShowsThatItIsTheirOwn(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1, Closed: true, Configure: func(_ chain.ID, config *server.Config) { config.RetainBlocks = 2 }})
	narrow, clerk := c.account("narrow", narrowRights), c.account("clerk", narrowRights)
	first := narrow.post(withNonce("a b", puts("public/a", "1"))).is(200)
	for narrow.get("/v1/blocks/"+first.field("height")).status != 410 {
		narrow.put("public/a", "2")
		time.Sleep(50 * time.Millisecond)
	}
	path, nonce := "/v1/transactions/"+first.field("id"), "?nonce="+url.QueryEscape("a b")
	narrow.get(path).refuses(404, "transaction_not_found", `"lowest_height":`, "?nonce=")
	narrow.get(path+nonce).is(200).has("version", first.field("version")).has("transaction", "null")
	clerk.get(path+nonce).refuses(400, "invalid_parameter")
}
