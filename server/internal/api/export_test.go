package api

import (
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Routes gives each route's query parameters, by method and path as OpenAPI spells it.
func Routes() map[string][]string {
	all := map[string][]string{}
	for _, r := range new(Server).routes() {
		all[r.method+" "+strings.Replace(r.pattern, "*", "{key}", 1)] = r.allParameters()
	}
	return all
}

// Codes gives every code that a problem or a receipt may have, with its status.
func Codes(t *testing.T) map[string]int {
	all := map[string]int{}
	for c, status := range statuses {
		all[string(c)] = status
	}
	for f := txn.Failure(1); f.String() != "unknown"; f++ {
		if all[f.String()] = 409; failureReasons[f] == "" {
			t.Errorf("the failure %s has no explanation", f)
		}
	}
	return all
}
