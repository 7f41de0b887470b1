//go:build browser

package explorer_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func adminOf(t *testing.T, network *devnet.Network) *kauri.Client {
	client, err := kauri.New(kauri.Config{URLs: network.URLs(), Account: folder.AdminName, Key: network.AdminKey(), Timeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func TestSubmitFindTheBlockStopTheRootAndSeeTheNewTree(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Configure: func(_ chain.ID, c *server.Config) { c.ViewTimeout = 4 * time.Second }})
	// The browser takes the cores for seconds as it starts, which may cost the root its place. So it starts first.
	b := openTab(t, "about:blank")
	tree, err := adminOf(t, network).Tree(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	b.do(chromedp.Navigate(network.URLs()[(tree.Root+4)%7]))

	b.click(`nav a[href="#/submit"]`)
	b.await("#curl", "kia ora")
	b.click("#send")
	b.await("#outcome", "committed")
	b.screenshot("submit")
	if out, err := exec.Command("sh", "-c", b.eval(`document.getElementById("curl").textContent`)).Output(); err != nil || !strings.Contains(string(out), `"version":2`) {
		t.Errorf("the curl line gave %s, %v", out, err)
	}
	link := b.eval(`document.querySelector("#outcome a.mono").getAttribute("href")`)
	b.click("#outcome .block-link")
	b.await("h1", "Block 1")
	b.click(`a[href="` + link + `"]`)
	b.await(".ops", "kia ora")
	b.screenshot("transaction")

	b.click(`nav a[href="#/"]`)
	b.await(".node.root .id", strconv.Itoa(tree.Root))
	b.click(fmt.Sprint("#stop-", tree.Root))
	b.await(fmt.Sprintf(`.node.root:not([data-id="%d"])`, tree.Root), "root")
	b.await(fmt.Sprintf(`.node.silent[data-id="%d"]`, tree.Root), fmt.Sprint("replica-", tree.Root))
	b.await("#readiness", "protocol 3")
	b.await(fmt.Sprintf("#members tbody tr:nth-child(%d)", tree.Root+1), "not connected")
	b.await("#reconfigurations li:not(:last-child)", ": root replica-")
	if drawn := b.eval(`[document.querySelectorAll(".node").length, document.querySelectorAll(".edge").length]`); drawn != "7,6" {
		t.Errorf("drew nodes and edges: %s", drawn)
	}
	if *screenshots != "" {
		poseForScreenshots(b, adminOf(t, network))
	}
	b.click(fmt.Sprint("#start-", tree.Root))
	b.await(fmt.Sprintf(`.node:not(.silent)[data-id="%d"]`, tree.Root), "")

	b.visit("#/reference")
	b.await("summary", "/v1/transactions/batch")
	b.click("summary")
	b.screenshot("reference")
	b.do(chromedp.EmulateViewport(380, 800))
	for fragment, text := range map[string]string{"#/": "Throughput", "#/blocks": "Hash", "#/keys": "greeting", "#/submit": "curl", link: "Operations"} {
		b.visit(fragment)
		if b.await("main", text); b.eval("document.documentElement.scrollWidth > innerWidth") == "true" {
			t.Errorf("%s is wider than a phone", fragment)
		}
	}
	b.visit("#/")
	b.screenshot("narrow")
}

// poseForScreenshots fills the plots with a minute of real writes.
func poseForScreenshots(b tab, client *kauri.Client) {
	ctx, stop := context.WithCancel(b.ctx)
	defer stop()
	go func() {
		for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
			var batch []*kauri.Transaction
			for range 50 {
				batch = append(batch, kauri.NewTransaction().Add("visits", "1"))
			}
			_, _ = client.Batch(ctx, batch) // A failure shows in the plot.
		}
	}()
	time.Sleep(time.Minute)
	b.screenshot("explorer")
	b.click("#theme")
	b.screenshot("dark")
	b.click("#theme")
}

func TestSignInSearchMarkupAndProofs(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1, Closed: true})
	admin := adminOf(t, network)
	const key, value = `<img src=x onerror="window.owned=1">#/&`, `{"2":"</pre><script>window.owned=1</script>","1":9007199254740993}`
	receipt, err := admin.Put(t.Context(), key, kauri.Value{JSON: []byte(value)})
	if err != nil {
		t.Fatal(err)
	}
	token, err := admin.ReadToken(t.Context(), time.Now().Add(time.Hour))
	if err != nil {
		t.Fatal(err)
	}

	b := openTab(t, network.URLs()[0]+"/#/keys")
	b.await("h1", "Sign in")
	b.do(chromedp.KeyEvent("wrong\r"))
	b.await(".problem", "unknown or revoked")
	b.screenshot("sign-in")
	b.do(chromedp.KeyEvent(token + "\r"))
	inert := func() {
		t.Helper()
		if b.eval(`window.owned || document.querySelector("main img, main script") !== null`) != "false" {
			t.Fatal("a user's text became markup")
		}
	}
	b.await("td", key)
	inert()
	b.search(receipt.ID)
	b.await("h1", "Transaction")
	b.await(".ops", value)
	inert()
	b.search("1")
	b.await("h1", "Block 1")
	b.search(key)
	b.await("#value", `"1": 9007199254740993`)
	inert()
	b.screenshot("key")

	downloads := t.TempDir()
	if _, err := chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: downloads}); err != nil {
		t.Fatal(err)
	}
	b.click("main button")
	var saved []byte
	for ; len(saved) == 0 && b.ctx.Err() == nil; time.Sleep(30 * time.Millisecond) {
		saved, _ = os.ReadFile(filepath.Join(downloads, "key.proof.json"))
	}
	p, err := proofcore.Parse(saved)
	if err != nil || proofcore.NewVerifier(network.Genesis()).Verify(p) != nil || p.Item.Key != key {
		t.Errorf("downloaded %s: %v", saved, err)
	}
	b.click("#sign-out")
	b.await("h1", "Sign in")
}

func TestRulesAreListedAndNamedInARefusal(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1})
	b := openTab(t, network.URLs()[0]+"/#/rules")
	b.await("main", "No rules yet")
	var put kauri.Transaction
	err := put.UnmarshalJSON([]byte(`{"ops":[{"op":"put_rule","rule":{"name":"frozen","prefix":"","require":"key == '<img src=x>'","message":"<img src=y>"}}]}`))
	if err == nil {
		_, err = adminOf(t, network).Submit(t.Context(), &put)
	}
	if err != nil {
		t.Fatal(err)
	}
	b.click(`nav a[href="#/submit"]`)
	b.await("#curl", "")
	b.click("#send")
	b.await("#outcome dd", "frozen")
	b.click(`#outcome a[href^="#/transaction"]`)
	b.await("h1", "Transaction")
	b.await("dd", "<img src=y>")
	b.screenshot("refusal")
	b.search("2")
	b.await("td", "frozen")
	b.click(`td a[href^="#/rules"]`)
	b.await("pre", "key == '<img src=x>'")
	b.screenshot("rules")
	if b.eval(`document.querySelector("main img")`) != "null" {
		t.Error("a rule's text became markup")
	}
}

func TestFourHundredReplicasAreLegible(t *testing.T) {
	b := openTab(t, devnet.ForTest(t, devnet.Options{Replicas: 1}).URLs()[0]+"/#/submit")
	b.await("#curl", "")
	b.eval(`await import("./explorer/tree.js").then(({ TreePicture }) => {
		const ids = [...Array(400).keys()];
		const parentOf = (id) => (id === 0 ? null : id <= 20 ? 0 : 1 + (id %% 20));
		const picture = new TreePicture();
		document.querySelector("main").replaceChildren(picture.element);
		picture.element.className = "card";
		picture.draw({
			root: 0,
			bins: ids.slice(0, 19).map((bin) => ids.slice(21 * bin, 21 * bin + 21)),
			nodes: ids.map((id) => ({ id, name: "replica", parent: parentOf(id), children: ids.filter((c) => parentOf(c) === id), silent: id %% 61 === 60 })),
		});
	})`)
	b.screenshot("four-hundred")
	if got := b.eval(`await new Promise((done) => setTimeout(done, 700)).then(() => {
		const boxes = [...document.querySelectorAll(".node circle")].map((circle) => circle.getBoundingClientRect());
		const overlap = (a, b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
		return boxes.filter((a) => a.width >= 22 && a.right <= innerWidth && a.bottom <= innerHeight && !boxes.some((b) => overlap(a, b))).length;
	})`); got != "400" {
		t.Errorf("%s nodes are large enough, on the screen and clear of the rest", got)
	}
}

func TestATabThatIsLeftGivesUpItsStream(t *testing.T) {
	b := openTab(t, devnet.ForTest(t, devnet.Options{Replicas: 1}).URLs()[0]+"/#/submit")
	b.await("#curl", "")
	if got := b.eval(`await import("./explorer/client.js").then(({ followTree }) => {
		document.hasFocus = () => true;
		return followTree(new AbortController().signal, () => dispatchEvent(new Event("blur"))).catch((error) => error.name);
	})`); got != "AbortError" {
		t.Errorf("got %s", got)
	}
}
