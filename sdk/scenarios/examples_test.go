//go:build sdks

package scenarios

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func pathWith(binary string) string {
	return "PATH=" + filepath.Dir(binary) + string(os.PathListSeparator) + os.Getenv("PATH")
}

const tradeOutput = `order %[1]d
birch reads: oak, 10 tonnes at 421.75
cedar reads: oak, sealed
cedar cannot pay itself
cash/NZD/birch 4217.5 by cedar for escrows/%[1]d-goods
cash/AUD/alder 300 by bank for a loan
cash/AUD/alder -120 by alder for escrows/%[1]d-samples
cash/AUD/alder 120 by alder for escrows/%[1]d-samples`

// runTrades runs each SDK's example in turn, on one network of four processes.
func runTrades(t *testing.T, binary string, sdks ...installed) {
	dir := t.TempDir()
	c, err := cluster.Init(t.Context(), binary, filepath.Join(dir, "network"), 4)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Kill)
	n := &network{Cluster: c}
	n.heal(t)
	env := []string{"KAURI_URL=" + strings.Join(c.URLs(), ","), "KAURI_GENESIS=" + n.genesisFile(), pathWith(binary)}
	run(t, dir, env, must(filepath.Abs("../../examples/payments/setup.sh")), folder.AdminKey(c.Dir))
	order := 0
	for _, sdk := range sdks {
		// On a busy machine, a short deadline may pass before its escrow is open. The rule then refuses it.
		for seconds := 1; ; seconds *= 4 {
			order++
			program := exec.CommandContext(t.Context(), sdk.trade[0], append(sdk.trade[1:], fmt.Sprint(seconds))...)
			program.Dir, program.Env = dir, append(os.Environ(), env...)
			output, err := program.CombinedOutput()
			got, want := strings.TrimSpace(string(output)), fmt.Sprintf(tradeOutput, order)
			if err != nil && seconds < 16 && strings.Contains(got, "cannot pay itself") {
				continue
			}
			if err != nil || got != want {
				t.Fatalf("%v: %v: got\n%s\nwant\n%s", sdk.trade, err, got, want)
			}
			break
		}
	}
}

const paymentsOutput = `committed
committed
committed
refused by money at balance/alder: only the owner spends, in whole cents, to an account, and only the bank goes below zero
refused by money at balance/alder: only the owner spends, in whole cents, to an account, and only the bank goes below zero
committed
balance/alder 85
balance/bank -100
balance/birch 15`

// runPayments runs the second release's example, whose programs are in testdata just as they were.
func runPayments(t *testing.T, binary string, sdk installed) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1, Closed: true})
	env := []string{"KAURI_URL=" + network.URLs()[0], pathWith(binary)}
	run(t, sdk.dir, env, must(filepath.Abs("testdata/payments/setup.sh")), folder.AdminKey(network.Root()))
	for range 2 { // A second run moves nothing.
		if got := run(t, sdk.dir, env, sdk.payments...); got != paymentsOutput {
			t.Errorf("got\n%s\nwant\n%s", got, paymentsOutput)
		}
	}
}
