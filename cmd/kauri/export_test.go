package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

type writerFunc func(p []byte)

func (w writerFunc) Write(p []byte) (int, error) {
	w(p)
	return len(p), nil
}

func TestACutExportIsNeverImported(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Configure: func(_ chain.ID, c *server.Config) { c.RetainBlocks = 2 }})
	var items strings.Builder
	for i := range 1500 {
		fmt.Fprintf(&items, `{"key":"k%04d","value":"%s"}`+"\n", i, strings.Repeat("é", i%7))
	}
	u.run("import", u.file("items.jsonl", items.String()))
	export := func(afterEachWrite func(soFar string)) (status int, output string) {
		var out strings.Builder
		watched := io.MultiWriter(&out, writerFunc(func([]byte) { afterEachWrite(out.String()) }))
		status = execute(t.Context(), append([]string{"export"}, u.flags...), nil, watched, t.Output())
		return status, out.String()
	}

	// A kill may come after any write.
	status, whole := export(func(soFar string) {
		if soFar != items.String() {
			u.isRefused("cut short", "import", u.file("killed.jsonl", soFar))
		}
	})
	if status != exitDone || whole != items.String() {
		t.Errorf("status %d, and a whole export is not its items alone", status)
	}

	var first struct{ Height uint64 }
	noError(t, json.Unmarshal([]byte(u.run("status", "--json")), &first))
	status, cut := export(func(string) {
		for {
			if _, _, stderr := kauri(t, append([]string{"get", "k0000", "--height", fmt.Sprint(first.Height)}, u.flags...)...); strings.Contains(stderr, "pruned") {
				return
			}
			u.run("put", "other", "x")
			time.Sleep(10 * time.Millisecond)
		}
	})
	if status != exitFailed {
		t.Errorf("an export whose height was pruned gave status %d", status)
	}
	u.isRefused("line 1001: the input stops within an object", "import", u.file("pruned.jsonl", cut))

	_, unbegun, _ := kauri(t, append([]string{"export", "--key", u.file("bad.key", "")}, u.flags...)...)
	u.isRefused("cut short", "import", u.file("unbegun.jsonl", unbegun))
	u.sees("wrote 0 rows", "import", u.file("none.jsonl", u.run("export", "none/")))
}
