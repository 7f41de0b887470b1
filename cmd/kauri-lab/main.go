// Kauri-lab has the measurements that only Kauri's developers run. Some need root, and make
// network namespaces and devices, so it is a program of its own that no operator installs.
package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/kauri-lab/evaluation"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks the command to finish. The second ends the process.
	context.AfterFunc(ctx, stop)
	if newRootCommand().ExecuteContext(ctx) != nil {
		os.Exit(1)
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{Use: "kauri-lab", Short: "Measurements for Kauri's developers", SilenceUsage: true}
	root.AddCommand(newEverydayCommand(), newWideAreaCommand(), newShapedCommand(), newCrowdCommand(), &cobra.Command{
		Use:     "evaluation [SECTION...]",
		Short:   "Run the experiments of docs/evaluation.md, and rewrite its tables and plots",
		Long:    "Run the experiments of docs/evaluation.md, and rewrite its tables and plots. Run it\nat the root of the checkout. All the sections together take about an hour.",
		Example: "  kauri-lab evaluation phases",
		RunE:    func(cmd *cobra.Command, sections []string) error { return evaluation.Run(cmd.Context(), sections) },
	})
	return root
}

const binaryUsage = "`file` of the Kauri to measure (default: the kauri in this program's folder)"

// findKauri never defaults to an installed kauri, which may be of another version than the checkout.
func findKauri(given string) (string, error) {
	if given == "" {
		self, err := os.Executable()
		if err != nil {
			return "", err
		}
		given = filepath.Join(filepath.Dir(self), "kauri")
	}
	binary, err := exec.LookPath(given)
	if err != nil {
		return "", fmt.Errorf("%w; run 'make build', or give the --binary to measure", err)
	}
	return binary, nil
}
