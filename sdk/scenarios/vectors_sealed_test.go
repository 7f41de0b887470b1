package scenarios

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/lab/liar"
)

// sealedSpellings are for the content hash, as spellings are.
var sealedSpellings = []string{
	`{"nonce":"1","ops":[{"op":"put","key":"k","sealed":{"size":300,"keep":false,"sha256":"` + strings.Repeat("AB", 32) + `","readers":["b","a"]}},{"op":"erase","key":"x"}],"bodies":["AA=="]}`,
	`{"nonce":"1","ops":[{"op":"put","key":"k","value_base64":"/w==","sealed":{"keep":true,"readers":[],"size":0}},{"op":"put","key":"x","value":"a","sealed":{"keep":true,"size":7}}]}`,
	`{"nonce":"1","ops":[{"op":"put_account","account":{"name":"a","protected":true,"read_keys":["k"],"recipients":["` + liar.Recipient + `"]}},{"op":"put_rule","rule":{"name":"r","prefix":"","conserve":true,"erase":"true"}}]}`,
}

func (m *maker) sealedValues() {
	var file bytes.Buffer
	if err := must(age.Encrypt(&file, must(age.ParseX25519Recipient(liar.Recipient)))).Close(); err != nil {
		m.Fatal(err)
	}
	body := file.Bytes()
	seal := func(key, clear string) string {
		return fmt.Sprintf(`{"op":"put","key":%q,%s"sealed":{"readers":["vault"],"sha256":"%x","size":%d}}`, key, clear, sha256.Sum256(body), len(body))
	}
	governed := m.run(`"as_of":$NOW,"ops":[{"op":"put_account","account":{"name":"vault","protected":true,"recipients":["` + liar.Recipient + `"]}},` +
		`{"op":"put_rule","rule":{"name":"forget","prefix":"orders/s","require":"true","erase":"true"}}]`)
	written := m.run(`"ops":[`+seal("orders/s1", "")+","+seal("orders/s2", `"value":"clear",`)+`]`, body, body)
	kept := m.run(`"ops":[{"op":"put","key":"orders/s2","value":[1.10],"sealed":{"keep":true}},{"op":"erase","key":"orders/s1"}]`)
	keep := func(key string) string {
		return strings.Split(m.run(`"ops":[{"op":"put","key":"`+key+`","sealed":{"keep":true}}]`), "/")[3]
	}
	failures := fmt.Sprintf(`{"ids":[%q,%q]}`, keep("orders/s0"), keep("orders/s1"))
	for _, each := range [][4]string{
		{"a recipient and an erase condition, as they were set", "admin", governed + "?challenge=c"}, {"a transaction that seals, by a path", "admin", written},
		{"a transaction that keeps and erases", "admin", kept + "?challenge=c"}, {"failures to keep a body", "admin", "/v1/proofs/receipts", failures},
		{"a sealed history", "shop", "/v1/proofs/history?key=orders/s2"}, {"a rule that lets erase, by a path", "admin", "/v1/proofs/rules"},
	} {
		m.addTrue(each[0], m.fetch(each[1], each[2], each[3]))
	}
	erased := m.addTrue("an erased value", m.fetch("shop", "/v1/proofs?key=orders/s1", ""))
	path := m.addTrue("a sealed value, by a path", m.fetch("admin", "/v1/proofs?key=orders/s2", ""))
	recipients := m.addTrue("recipients", m.fetch("shop", "/v1/proofs/recipients?accounts=vault,nobody", ""))
	erasure, wholeSeal := regexp.MustCompile(`,"erased":\{[^{}]*\}`), regexp.MustCompile(`"sealed":\{[^{}]*\},`)
	m.addForged("an erasure left out", "", erasure.ReplaceAllString(erased, ""))
	m.addForged("a clear part for the whole value, by a path", "", wholeSeal.ReplaceAllString(path, ""))
	m.addForged("an erasure, by a path", "", strings.Replace(path, `"index":1`, `"index":1`+erasure.FindString(erased), 1))
	m.addForged("recipients under another name", "", strings.Replace(recipients, `"account":"vault"`, `"account":"nobody"`, 1))
}
