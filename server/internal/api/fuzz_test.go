package api_test

import (
	"maps"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/internal/api"
)

// Whatever the query and body, the reply is one that the specification allows, and no fault of the replica's.
func FuzzRequest(f *testing.F) {
	network := devnet.ForTest(f, devnet.Options{Replicas: 1})
	routes := slices.DeleteFunc(slices.Sorted(maps.Keys(api.Routes())), func(route string) bool { return !strings.Contains(route, "/v1/") })
	for i := range routes {
		f.Add(uint8(i), "", "", puts("a/k", "1"))
		f.Add(uint8(i), "key", "\xff", zipped("{"))
		f.Add(uint8(i), "cursor", "AQFh", "\xff\xfe{\x00")
		for _, name := range []string{"from", "view", "height", "limit"} {
			f.Add(uint8(i), name, "9223372036854775807", "")
		}
	}
	f.Fuzz(func(t *testing.T, route uint8, name, value, body string) {
		method, path := fillPath(routes[int(route)%len(routes)], strings.Repeat("0", 64))
		query := url.Values{"timeout": {"50ms"}}
		if name != "" {
			query.Set(name, value)
		}
		if r := (client{t: t, network: network}).leniently().do(method, path+"?"+query.Encode(), body); r.status == 500 {
			t.Errorf("%s: %s", r.what, r.body)
		}
	})
}
