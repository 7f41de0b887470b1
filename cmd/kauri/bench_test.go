package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/bench"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestBenchCountsWhatCommits(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1, Closed: true})
	args := []string{"bench", "--url", strings.Join(network.URLs(), ","), "--count", "25", "--json"}
	for _, batch := range []string{"1", "10"} {
		var result bench.Result
		output := succeed(t, append(args, "--batch", batch, "--key", folder.AdminKey(network.Root()))...)
		if err := json.Unmarshal([]byte(output), &result); err != nil || result.Committed != 25 || result.ReadBack == 0 {
			t.Errorf("batches of %s: %s, %v", batch, output, err)
		}
	}
	expectOneLine(t, exitFailed, "401", args...)
	expectOneLine(t, exitUsage, "--url", "bench", "--target", "cometbft")
	t.Setenv("KAURI_TOKEN", strings.TrimSpace(succeed(t, "account", "create", "load", "--prefix", "", "--url", network.URLs()[0], "--key", folder.AdminKey(network.Root()))))
	succeed(t, args...)
}
