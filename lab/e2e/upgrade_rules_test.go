//go:build e2e && upgrade

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// prepareLedger gives the chain the last release's money rule, and two accounts with tokens, of which one names its gateways.
func (r *rollout) prepareLedger() {
	old := func(args ...string) string {
		return strings.TrimSpace(run(r.t, exec.Command(r.old.kauri(), r.asAdmin(args...)...)))
	}
	old("account", "create", "bank", "--protected", "--public-key", kauri(r.t, "keygen", "--key", r.bankKey()))
	old("rule", "put", r.old.file("examples/payments/money.json"))
	r.tokens = map[string]string{
		"shop":  old("account", "create", "shop", "--prefix", "shop/"),
		"depot": old("account", "create", "depot", "--prefix", "depot/", "--gateways", "0,3"),
	}
}

func (r *rollout) bankKey() string { return filepath.Join(r.Dir, "bank.key") }

func (r *rollout) write(name, text string) (path string) {
	path = filepath.Join(r.t.TempDir(), name)
	must(r.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// payWhileMixed has the bank issue money at a new replica and at an old one. The admin sends it, and the bank signs too.
func (r *rollout) payWhileMixed() {
	for _, url := range []string{r.Replicas[1].URL, r.Replicas[2].URL} {
		file := r.write("issue.json", `{"ops":[{"op":"add","key":"balance/bank","amount":-5},{"op":"add","key":"balance/alder","amount":5}]}`)
		proposal := file + ".proposal"
		kauri(r.t, r.asAdmin("tx", file, "--signer", "bank", "--propose", proposal)...)
		kauri(r.t, "approve", proposal, "--key", r.bankKey(), "--url", url)
		kauri(r.t, "tx", proposal, "--url", url, "--timeout", patience.String())
	}
	r.refuses(r.old.kauri(), r.asAdmin("put", "balance/alder", "1000"), `rule "money"`, "rule_violated")
}

func (r *rollout) putNewRule() []string {
	return r.asAdmin("rule", "put", r.write("owners.json", `{"name":"owners","prefix":"owner/","require":"is_account(after)"}`))
}

func (r *rollout) refuseNewRule() { r.refuses(binary, r.putNewRule(), "kauri upgrade") }

func (r *rollout) useNewRule() {
	kauri(r.t, r.putNewRule()...)
	kauri(r.t, r.asAdmin("put", "owner/1", "shop")...)
	r.refuses(binary, r.asAdmin("put", "owner/1", "nobody"), `rule "owners"`)
}

// keepRules asks each replica, the restored one and the newcomer among them, what it would do itself.
func (r *rollout) keepRules() {
	expect(r.t, r.URLs(), "balance/alder", "10")
	for _, url := range r.URLs() {
		var a answer
		eventually(r.t, "the replica answers a dry run", func() bool {
			a = call(http.MethodPost, url+"/v1/transactions?dry_run=true", putTransaction("balance/alder", "1000"), patience)
			return a.status != http.StatusServiceUnavailable
		})
		r.mentions(fmt.Sprint(a.status, a.body), "409", `"rule":"money"`, "not_conserved")
	}
}
