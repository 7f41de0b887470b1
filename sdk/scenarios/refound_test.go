//go:build sdks

package scenarios

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/kauri-ledger/kauri/server/folder"
)

// refound moves the network's ledger to a new chain with the same members.
func (n *network) refound(t *testing.T) {
	binary, dir := n.Replicas[0].Binary, t.TempDir()
	archive, old := filepath.Join(dir, "backup.tar"), filepath.Join(dir, "old.json")
	run(t, dir, nil, binary, "backup", "--dir", n.Replicas[0].Dir, archive)
	n.Kill()
	run(t, dir, nil, "mv", folder.Genesis(n.Dir), old)
	from := []string{binary, "refound", "--old-genesis", old, "--from", archive}
	args := []string{"--out", folder.Genesis(n.Dir), "--admin", "admin=" + run(t, dir, nil, binary, "keygen", "--public", folder.AdminKey(n.Dir))}
	for _, r := range n.Replicas {
		args = append(args, folder.Descriptor(r.Dir))
	}
	n.chain = run(t, dir, nil, slices.Concat(from, args)...)
	for _, r := range n.Replicas {
		if err := os.RemoveAll(folder.Data(r.Dir)); err != nil {
			t.Fatal(err)
		}
		run(t, dir, nil, "cp", folder.Genesis(n.Dir), r.Dir)
		run(t, dir, nil, slices.Concat(from, []string{"--dir", r.Dir})...)
	}
	n.heal(t)
}

// outliveARefounding has each SDK open what it sealed on the old chain, and repeat a payment that it made there.
func (n *network) outliveARefounding(t *testing.T, sdks map[string]installed) {
	const (
		connect = `> {"do": "connect", "urls": $URLS, $AS_ALDER, $GIVEN}` + "\n< {}\n"
		seal    = `> {"do": "put", "key": "$P/price", "json": "4217.50", "seal_for": ["alder"]}` + "\n" + `< {"state": "committed"}` + "\n"
		payOnce = `> {"do": "submit", "nonce": "$P", "steps": [["add", "$P/paid", "5", "0"]]}
< {"state": "committed"}
> {"do": "get", "key": "$P/paid"}
< {"json": "\"5\""}
> {"do": "get", "key": "$P/price"}
< {"json": "4217.50"}
`
	)
	playEach := func(lines string) {
		for language, sdk := range sdks {
			n.play(t, sdk, fmt.Sprint("test/refounded/", language), connect+lines)
		}
	}
	playEach(seal + payOnce)
	n.refound(t)
	playEach(payOnce)
	n.checked, n.env = true, append(n.env, "GENESIS_FILE="+n.genesisFile())
	playEach(payOnce)
}
