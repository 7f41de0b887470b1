package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestOnlyAnUnfinishedImportResumes(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	writer := u.with("--token", u.admin().run("account", "create", "loader", "--write", "k"))
	rows := func(value string) string {
		var text strings.Builder
		for i := range 2 * importOps {
			fmt.Fprintf(&text, `{"key":"k%d","value":%q}`+"\n", i, value)
		}
		return u.file("rows.jsonl", text.String())
	}
	const all, half = `{"rows":1000,"skipped":0,"written":1000}`, `{"rows":1000,"skipped":500,"written":500}`
	for _, value := range []string{"a", "b", "a", "a", "b", "a", "b", "a"} {
		writer.sees(all, "import", rows(value), "--json")
		u.admin().sees(`"value":"`+value+`"`, "get", "k0", "--json")
	}
	writer.interrupted("import", rows("a"))
	writer.sees(half, "import", rows("a"), "--json")
	_, nonce := writer.interrupted("import", rows("a"))
	writer.sees(half, "import", rows("a"), "--json", "--nonce", nonce)
	writer.sees(`"written":0`, "import", rows("a"), "--json", "--nonce", nonce)

	// An import that --again has overtaken is never resumed.
	writer.interrupted("import", rows("a"))
	writer.sees(all, "import", rows("a"), "--json", "--again")
	u.admin().run("delete", "--prefix", "k", "--yes")
	writer.sees(all, "import", rows("a"), "--json")
}
