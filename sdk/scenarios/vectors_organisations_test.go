package scenarios

import "strings"

// These two public keys are the generators of their curves.
const (
	p256Key    = "p256:036b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296"
	ed25519Key = "5866666666666666666666666666666666666666666666666666666666666666"
)

// organisationSpellings are for the content hash, as spellings are.
var organisationSpellings = []string{
	`{"nonce":"inbox-1","ops":[{"op":"ask_proposal","payload_base64":"e30=","signature":"` + strings.Repeat("AB", 64) + `"}]}`,
	`{"nonce":"inbox-1","ops":[{"op":"approve_proposal","proposal":"` + strings.Repeat("cd", 32) + `","signature":"` + strings.Repeat("ab", 64) + `"}]}`,
	`{"nonce":"1","ops":[{"op":"withdraw_proposal","proposal":"` + strings.Repeat("cd", 32) + `"}]}`,
	`{"nonce":"1","ops":[{"op":"put_account","account":{"name":"a","auditor":false,"threshold":1,"keys":["` + p256Key + `"]}}]}`,
}

func (m *maker) organisations() {
	approved := m.run(`"ops":[{"op":"put_account","account":{"name":"audit","auditor":true,"threshold":2,"keys":["` + ed25519Key + `","` + p256Key + `"]}}]`)
	m.addTrue("an auditor with two kinds of key, and who approved it", m.fetch("admin", approved, ""))
	m.addTrue("an account with a threshold", m.fetch("admin", "/v1/proofs/accounts?name=audit", ""))
	m.addTrue("a page of decisions", m.fetch("admin", "/v1/proofs/governance?limit=1", ""))
	m.addTrue("an empty inbox", m.fetch("admin", "/v1/proofs/proposals", ""))
	m.addTrue("staff with no owner", m.fetch("admin", m.run(`"ops":[{"op":"put_account","account":{"name":"nobody/alice"}}]`), ""))
	path := m.fetch("admin", m.run(`"ops":[{"op":"put","key":"plain","value":1}]`), "")
	m.addForged("approvers, by a path", "", strings.Replace(path, `{"format":1,`, `{"format":1,"approved_by":["admin"],`, 1))
}
