//go:build browser

package explorer_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/liar"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// appPage needs no bundler.
const appPage = `<script type="importmap">{"imports": {
	"@noble/": "/node_modules/@noble/",
	"@scure/base": "/node_modules/@scure/base/index.js",
	"age-encryption": "/node_modules/age-encryption/dist/index.js",
	"eventsource-parser": "/node_modules/eventsource-parser/dist/index.js"
}}</script>`

// An app is a page that can import the TypeScript SDK. Its own server also stands before a replica, as a liar.
type app struct {
	tab
	network *devnet.Network
	liar    *liar.Liar
}

func openApp(t *testing.T, replicas int) app {
	const sdk = "../../../sdk/typescript"
	dist, routes, l := t.TempDir(), http.NewServeMux(), new(liar.Liar)
	if out, err := exec.Command(sdk+"/node_modules/.bin/tsc", "--project", sdk, "--outDir", dist).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	routes.Handle("/", http.FileServer(http.Dir(dist)))
	routes.Handle("/node_modules/", http.FileServer(http.Dir(sdk)))
	routes.Handle("/v1/", l)
	routes.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, appPage) })
	site := httptest.NewServer(routes)
	t.Cleanup(site.Close)
	b := openTab(t, site.URL)
	network := devnet.ForTest(t, devnet.Options{Replicas: replicas, Closed: true, Configure: func(_ chain.ID, c *server.Config) { c.AllowedOrigins = []string{site.URL} }})
	replica, _ := url.Parse(network.URLs()[0]) // It has just been listened on.
	l.Honest = &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(replica) }}
	return app{b, network, l}
}

// connect gives the script that makes the admin's client. Its URLs and options are script too.
func (a app) connect(urls, options string) string {
	key, err := os.ReadFile(folder.AdminKey(a.network.Root()))
	if err != nil {
		a.t.Fatal(err)
	}
	return fmt.Sprintf(`import("./index.js").then(async ({ Client, Signer }) => new Client(%s, { signer: await Signer.fromPem("admin", %q), %s }))`, urls, key, options)
}

func (a app) replica() string { return strconv.Quote(a.network.URLs()[0]) }

func TestTheTypeScriptSDKSignsInABrowser(t *testing.T) {
	b := openApp(t, 1)
	got := b.eval(`await %s.then(async (ledger) => {
		const { version } = await ledger.put("n", 9007199254740993n);
		for await (const event of ledger.watch("", { from: version })) return [event.changes[0].value, (await ledger.get("n")).value];
	})`, b.connect(b.replica(), ""))
	if got != "9007199254740993,9007199254740993" {
		t.Errorf("got %s", got)
	}
}

func TestManyWatchesInABrowserLeaveRoomForOtherCalls(t *testing.T) {
	b := openApp(t, 1)
	got := b.eval(`await Promise.all([..."abcdefghij"].map(async (key) => {
		const ledger = await %s;
		const { version } = await ledger.put(key, 1);
		const watch = ledger.watch(key, { from: version });
		await watch.next();
		return { ledger, key, next: watch.next() };
	})).then((all) => Promise.all(all.map(async ({ ledger, key, next }) => {
		await ledger.put(key, key);
		return (await next).value.changes[0].value;
	})))`, b.connect(b.replica(), ""))
	if got != "a,b,c,d,e,f,g,h,i,j" {
		t.Errorf("got %s", got)
	}
}

func TestInABrowserNoLieIsBelieved(t *testing.T) {
	b := openApp(t, 4)
	genesis := fmt.Sprintf("genesis: %q", b.network.Genesis().ChainID())
	// The change of members makes the browser check a BLS certificate.
	const renaming = `{"nonce":"1","ops":[{"op":"update_member","id":2,"member":{"name":"renamed"}}]}`
	got := b.eval(`await Promise.all([%s, import("./index.js")]).then(async ([ledger, { Proposal, Transaction, Verifier }]) => {
		await ledger.submit(await ledger.approve(new Proposal("admin", %q)));
		const { version } = await ledger.submit(new Transaction().put("a", "true").put("b", 1.5));
		const verifier = new Verifier(await (await fetch("/v1/genesis", { headers: { Authorization: "Bearer %s" } })).text());
		const saved = await verifier.verify(await ledger.proveList());
		await ledger.get("a");
		for await (const event of ledger.watch("", { from: version })) return [event.changes.length, saved.items.map((item) => item.value)];
	})`, b.connect("location.origin", genesis), renaming, adminToken(t, b.network))
	if got != "2,true,1.5" {
		t.Errorf("with no lie: got %s", got)
	}
	for _, c := range []struct{ lie, call, want string }{
		{"replay an old reply", `ledger.get("a").then((item) => item.value)`, "true"},
		{"alter a value", `ledger.get("a").then((item) => item.value)`, "true"},
		{"drop an item", `Array.fromAsync(ledger.list(), (item) => item.key)`, "a,b"},
		{"fake a receipt", `ledger.put("c", 3).then(() => ledger.get("c")).then((item) => item.value)`, "3"},
	} {
		if err := b.liar.Tell(c.lie); err != nil {
			t.Fatal(err)
		}
		for urls, want := range map[string]string{"location.origin": "unproved", "[location.origin, " + b.replica() + "]": c.want} {
			if got := b.eval(`await %s.then((ledger) => %s).catch((error) => error.code ?? error)`, b.connect(urls, genesis), c.call); got != want {
				t.Errorf("%s, at %s: got %s", c.lie, urls, got)
			}
		}
	}
}

func TestABrowserSealsOpensAndErases(t *testing.T) {
	b := openApp(t, 1)
	identity, err := age.GenerateX25519Identity()
	if err != nil {
		t.Fatal(err)
	}
	listing := fmt.Sprintf(`{"nonce":"1","ops":[{"op":"put_account","account":{"name":"admin","admin":true,"keys":["%x"],"read":[""],"write":[""],"recipients":[%q]}}]}`, b.network.AdminKey().Public(), identity.Recipient())
	got := b.eval(`await Promise.all([%s, import("./index.js")]).then(async ([ledger, { Proposal }]) => {
		const hasLoadedAge = () => performance.getEntriesByType("resource").some(({ name }) => name.includes("age-encryption"));
		await ledger.submit(await ledger.approve(new Proposal("admin", %q)));
		await ledger.put("clear", 1).then(() => ledger.get("clear"));
		const early = hasLoadedAge();
		await ledger.put("a", 9007199254740993n, { sealFor: ["admin"], clear: "oak" });
		const { value, clear } = await ledger.get("a");
		await ledger.erase("a");
		return [early, hasLoadedAge(), value, clear, await ledger.get("a").then((item) => item.value).catch((error) => error.name)];
	})`, b.connect(b.replica(), fmt.Sprintf("genesis: %q, identity: %q", b.network.Genesis().ChainID(), identity)), listing)
	if got != "false,true,9007199254740993,oak,ErasedError" {
		t.Errorf("got %s", got)
	}
}

func adminToken(t *testing.T, network *devnet.Network) string {
	token, err := adminOf(t, network).ReadToken(t.Context(), time.Now().Add(time.Hour))
	if err != nil {
		t.Fatal(err)
	}
	return token
}
