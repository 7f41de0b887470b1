//go:build e2e && upgrade

package e2e

import "strings"

// putWithToken is the command line that writes one of an account's keys at a replica.
func (r *rollout) putWithToken(account, token string, replica int) []string {
	return []string{"put", account + "/1", "written", "--token", token, "--url", r.Replicas[replica].URL, "--timeout", patience.String()}
}

func (r *rollout) preview() {
	listed := kauri(r.t, r.asAdmin("upgrade", "--dry-run")...)
	if r.mentions(listed, "shop: its tokens"); strings.Contains(listed, "depot") {
		r.t.Fatalf("an account that names its gateways is listed:\n%s", listed)
	}
}

func (r *rollout) useTokensWhileMixed() {
	// The new binary must issue a token that old replicas take too.
	r.tokens["kiosk"] = strings.TrimSpace(kauri(r.t, r.asAdmin("account", "create", "kiosk", "--prefix", "kiosk/")...))
	for account, token := range r.tokens {
		kauri(r.t, r.putWithToken(account, token, 0)...)
		kauri(r.t, r.putWithToken(account, token, 3)...)
	}
}

func (r *rollout) useTokensOnceUpgraded() {
	kauri(r.t, r.putWithToken("depot", r.tokens["depot"], 3)...)
	r.mentions(kauri(r.t, "get", "shop/1", "--token", r.tokens["shop"], "--url", r.Replicas[1].URL, "--timeout", patience.String()), "written")
	r.refuses(binary, r.putWithToken("shop", r.tokens["shop"], 1), "issue-token")
	kauri(r.t, r.putWithToken("shop", strings.TrimSpace(kauri(r.t, r.asAdmin("account", "issue-token", "shop")...)), 1)...)
}
