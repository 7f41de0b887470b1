//go:build browser

package explorer_test

import (
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestWhoChangedAKeyWhenAndHow(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1})
	admin := adminOf(t, network)
	for _, value := range []string{
		`{"customer":"Alder Mills","items":["flour"],"state":"open","total":12.50}`,
		`{"customer":"Alder Mills","items":["flour"],"state":"<img src=x>","total":12.50}`,
		`{"customer":"Alder Mills","items":["flour"],"state":"<img src=x>","total":12.5}`,
	} {
		if _, err := admin.Submit(t.Context(), kauri.NewTransaction().Put("orders/17", kauri.Value{JSON: []byte(value)}).Put("a", 1)); err != nil {
			t.Fatal(err)
		}
	}
	b := openTab(t, network.URLs()[0]+"/#/key?key=orders/17")
	changes := func(want string) {
		t.Helper()
		got := b.eval(`[...document.querySelectorAll("#difference :is(del, ins)")].map((line) => line.textContent).join("|")`)
		if got = strings.Join(strings.Fields(got), " "); got != want {
			t.Errorf("the changes are %s, want %s", got, want)
		}
	}
	b.await("#history td", "admin")
	b.await("#history time", ", 20")
	changes(`- "total": 12.50|+ "total": 12.5`)
	b.click("#history tr:nth-child(2) button")
	changes(`- "state": "open",|+ "state": "<img src=x>",`)
	b.eval(`(to.value = 0, to.dispatchEvent(new Event("change")))`)
	changes(`- "state": "open",|- "total": 12.50|+ "state": "<img src=x>",|+ "total": 12.5`)
	b.screenshot("history")
	b.do(chromedp.EmulateViewport(380, 800))
	b.screenshot("history-narrow")
	if b.eval(`document.documentElement.scrollWidth > innerWidth || document.querySelector("main img") !== null`) != "false" {
		t.Error("the page is wider than a phone, or a value became markup")
	}
	b.click("#history td a")
	b.await("dd", "admin")
	b.search("3")
	b.await("dd", "admin (1)")
	b.visit("#/keys?order=desc")
	b.await("tbody tr:first-child", "orders/17")
	b.screenshot("keys-narrow")
	b.visit("#/keys?at=1999-01-01T12:00")
	b.await(".problem", "before the ledger was founded")
}

func TestAStatementHasEachChangeSenderAndMemo(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1})
	admin := adminOf(t, network)
	var rule kauri.Transaction
	if err := rule.UnmarshalJSON([]byte(`{"ops":[{"op":"put_rule","rule":{"name":"cash","prefix":"cash/","conserve_by":"name.substring(0, 3) + '<img src=z>'"}}]}`)); err != nil {
		t.Fatal(err)
	}
	pay := func(from, to, amount, memo string) *kauri.Transaction {
		return kauri.NewTransaction().Add("cash/NZD/"+from, "-"+amount).Add("cash/NZD/"+to, amount).Memo(memo)
	}
	for _, transaction := range []*kauri.Transaction{&rule, pay("bank", "alder", "100", "opening"), pay("alder", "birch", "12.5", "<img src=x>\u202e17")} {
		if _, err := admin.Submit(t.Context(), transaction); err != nil {
			t.Fatal(err)
		}
	}
	b := openTab(t, network.URLs()[0]+"/#/key?key=cash/NZD/alder")
	const opening, order = "admin|+100|opening", `admin|-12.5|<img src=x>\u{202e}17`
	shows := func(first, want string) {
		t.Helper()
		b.await("#history tbody tr:first-child", first)
		if got := b.eval(`[...document.querySelectorAll("#history tbody tr")].map((row) => [2, 3, 5].map((i) => row.cells[i].textContent).join("|"))`); got != want {
			t.Errorf("the statement is %s, want %s", got, want)
		}
	}
	shows("-12.5", order+","+opening)
	b.lookAt("statement")
	b.click("#oldest-first")
	b.click("#period button")
	shows("opening", opening+","+order)
	b.await("#difference del", "100")
	b.eval(`(until.value = "2001-01-01T00:00", period.requestSubmit())`)
	b.await("#history", "no version in that period")
	b.visit("#/key?key=cash/NZD/alder&since=soon")
	b.await("#history .problem", "since")
	b.visit("#/key?key=cash/NZD/alder&since=2001-01-01T00:00")
	shows("-12.5", order+","+opening)
	b.click("#history td a")
	b.await("dd", `<img src=x>\u{202e}17`)
	b.await(".ops li:first-child", "It left 87.5")
	b.lookAt("payment")
	b.visit("#/rules")
	b.await("pre", "name.substring(0, 3) + '<img src=z>'")
	b.lookAt("currencies")
	if got := b.eval(`await import("./explorer/ops.js").then(({ opDetails }) => {
		const [sides] = opDetails({ op: "put_rule", rule: { name: "cash", prefix: "cash/", conserve_by: "key" } }, [{ name: "cash", prefix: "cash/", conserve: true, conserve_by: "name" }]);
		return [...sides.querySelectorAll("del, ins")].map((side) => side.textContent);
	})`); got != "name,key" {
		t.Errorf("a proposal marks %s as what differs", got)
	}
}

func TestADifferenceHoldsBothSidesAndMarksFewLines(t *testing.T) {
	b := openTab(t, devnet.ForTest(t, devnet.Options{Replicas: 1}).URLs()[0]+"/#/submit")
	b.await("#curl", "")
	if got := b.eval(`await import("./explorer/diff.js").then(({ compare }) => {
		let seed = 1;
		const draw = (n) => (seed = (seed * 48271) %% 2147483647) %% n;
		for (let trial = 0; trial < 500; trial++) {
			const a = Array.from({ length: draw(12) }, () => "abc"[draw(3)]), b = [...a], edits = draw(4);
			for (let i = 0; i < edits; i++) b.splice(draw(b.length + 1), ...(draw(2) ? [1] : [0, "abc"[draw(3)]]));
			const lines = compare(a, b), without = (mark) => lines.filter((line) => line.mark !== mark).map((line) => line.text).join();
			if (without("+") !== a.join() || without("-") !== b.join() || lines.filter((line) => line.mark !== " ").length > edits) return a + " to " + b;
		}
		return "sound";
	})`); got != "sound" {
		t.Error(got)
	}
}
