// Package oldchain gives tests a network at an earlier protocol, which the product no longer founds.
package oldchain

import (
	"os"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// Found writes the network that the options describe, with the genesis that a release whose newest
// protocol was v would have written. It gives the options with which devnet resumes that network.
func Found(t testing.TB, v protocol.Version, options devnet.Options) devnet.Options {
	t.Helper()
	if options.Dir == "" {
		options.Dir = t.TempDir()
	}
	genesis, err := options.Network().Create(options.Dir)
	if err != nil {
		t.Fatal(err)
	}
	genesis.Format = v.Format()
	file, err := genesis.File()
	if err != nil {
		t.Fatal(err)
	}
	dirs := []string{options.Dir}
	for id := range genesis.Members {
		dirs = append(dirs, folder.Replica(options.Dir, id))
	}
	for _, dir := range dirs {
		if err := os.WriteFile(folder.Genesis(dir), file, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return options
}
