package scenarios

import (
	"fmt"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// moneySpellings are for the content hash, as spellings are.
var moneySpellings = []string{
	`{"nonce":"1","memo":"","ops":[{"op":"delete","key":"k"}]}`,
	`{"nonce":"1","signers":["b"],"memo":"\u00e9 \"17\"","ops":[{"op":"delete","key":"k"}]}`,
	`{"nonce":"1","memo":"m","as_of":3,"ops":[{"op":"put_rule","rule":{"name":"r","prefix":"","conserve_by":"name","erase":"true"}}]}`,
	`{"nonce":"1","ops":[{"op":"put_rule","rule":{"name":"r","prefix":"","conserve":false,"conserve_by":"name"}}]}`,
}

func (m *maker) money() {
	governed := m.run(`"as_of":$NOW,"ops":[{"op":"put_rule","rule":{"name":"cash","prefix":"cash/","conserve_by":"name.substring(0, 3)"}}]`)
	m.addTrue("a rule that conserves apart, as it was set", m.fetch("admin", governed+"?challenge=c", ""))
	m.addTrue("a rule that conserves apart", m.fetch("shop", "/v1/proofs/rules", ""))
	var routes []string
	for _, memo := range []string{"a loan", "", "order é", "rent"} {
		routes = append(routes, m.run(`"memo":"`+memo+`","ops":[{"op":"delete","key":"x"},{"op":"add","key":"orders/n","amount":"-1.5"}]`))
	}
	id := func(route string) string { return strings.Split(route, "/")[3] }
	m.addTrue("changes with a memo", m.fetch("shop", fmt.Sprint("/v1/proofs/changes?prefix=orders/&from=", m.version), ""))
	path := m.addTrue("a memo, by a path", m.fetch("admin", routes[0], ""))
	m.addForged("results, by a path", "", strings.Replace(path, `{"format":1,`, `{"format":1,"results":[null,"-1.5"],`, 1))
	one := m.addTrue("a transaction with its results", m.fetch("admin", routes[0]+"?results=true", ""))
	m.addForged("an empty result for none", "", strings.Replace(one, `"results":[null`, `"results":[""`, 1))
	m.addForged("results in another order", "", strings.Replace(one, `[null,"-1.5"]`, `["-1.5",null]`, 1))
	approved := m.run(`"ops":[{"op":"set_threshold","threshold":1},{"op":"follow_majority"},{"op":"add","key":"count","amount":1}]`)
	m.addTrue("approvers and results", m.fetch("admin", approved+"?results=true", ""))
	many := m.addTrue("receipts with results", m.fetch("admin", "/v1/proofs/receipts?results=true", fmt.Sprintf(`{"ids":[%q,%q,%q]}`, id(governed), id(routes[1]), id(routes[2]))))
	const results = `,"results":[null,"-3"]`
	m.addForged("results of another receipt", "", strings.Replace(strings.Replace(many, results, "", 1), `"state":"committed"`, `"state":"committed"`+results, 1))
	m.forgeStatements()
}

func (m *maker) forgeStatements() {
	const history = "/v1/proofs/history?key=orders/n&limit=1"
	const period = "&since=1970-01-01T00:00:00Z&until=2020-01-01T00:00:00.5Z"
	pages := m.pages("shop", history+"&order=asc&since=2020-01-01T00:00:00.5Z")
	m.addTrue("a statement, oldest first", strings.Join(pages, ""))
	m.addTrue("a statement with no first page", pages[3])
	m.addTrue("a statement, newest first", strings.Join(m.pages("shop", "/v1/proofs/history?key=orders/n&limit=3&since=1970-01-01T00:00:00Z"), ""))
	m.addTrue("a statement of a quiet period", m.fetch("shop", history+period, ""))
	m.addForged("a statement with a page left out", "", pages[0]+pages[2])
	m.addForged("a page of another period", "", pages[0]+m.pages("shop", history+"&order=asc")[1])
	m.addForged("a page in the other order", "", pages[0]+m.resigned(pages[1], func(a *proofcore.Attested) {
		a.Question.OldestFirst, a.Question.From, a.Question.Above = false, a.Question.Above, 0
	}, 0, 1, 2))
	m.addForged("a memo for a change", "", strings.Replace(pages[1], `"change":`, `"memo":`, 1))
}
