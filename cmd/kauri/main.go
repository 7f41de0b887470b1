// Kauri runs, operates and talks to a Byzantine-fault-tolerant key-value ledger.
package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/files/logqueue"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks the command to finish. The second ends the process.
	context.AfterFunc(ctx, stop)
	var stdout, stderr io.Writer = os.Stdout, os.Stderr
	if isDaemon(os.Args[1:]) {
		stdout, stderr = detachOutput()
	}
	status := execute(ctx, os.Args[1:], os.Stdin, stdout, stderr)
	logqueue.Flush()
	os.Exit(status)
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "kauri",
		Short: "A Byzantine-fault-tolerant key-value ledger",
		Example: `  kauri dev                  # seven replicas on this machine
  kauri put greeting hello
  kauri get greeting`,
	}
	addGroup(root, "Run replicas:", []*cobra.Command{
		newDevCommand(),
		newInitCommand(),
		newRunCommand(),
		newHealthCommand(),
	})
	addGroup(root, "Read and write:", []*cobra.Command{
		newPutCommand(),
		newGetCommand(),
		newDeleteCommand(),
		newEraseCommand(),
		newResealCommand(),
		newListCommand(),
		newHistoryCommand(),
		newTxCommand(),
		newReceiptCommand(),
		newWatchCommand(),
		newImportCommand(),
		newExportCommand(),
		newMirrorCommand(),
		newBlocksCommand(),
		newTreeCommand(),
		newStatusCommand(),
	})
	addGroup(root, "Check:", []*cobra.Command{
		newVerifyCommand(),
		newAuditCommand(), newTrustCommand(),
	})
	addGroup(root, "Operate:", []*cobra.Command{
		newKeygenCommand(),
		newCertifyCommand(),
		newGenesisCommand(),
		newAccountCommand(),
		newRuleCommand(),
		newMemberCommand(),
		newUpgradeCommand(),
		newApproveCommand(),
		newProposalCommand(),
		newBackupCommand(),
		newRestoreCommand(), newRefoundCommand(),
		newVersionCommand(),
	})
	addGroup(root, "Measure:", []*cobra.Command{
		newBenchCommand(),
		newSimCommand(),
	})
	completeOnlyFiles(root)
	return root
}

// completeOnlyFiles has the shell offer file names only to the commands whose usage names a file.
func completeOnlyFiles(cmd *cobra.Command) {
	if !strings.Contains(cmd.Use, "FILE") && !strings.Contains(cmd.Use, "DESCRIPTOR") && cmd.ValidArgs == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	for _, child := range cmd.Commands() {
		completeOnlyFiles(child)
	}
}

func addGroup(root *cobra.Command, title string, commands []*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, command := range commands {
		command.GroupID = title
		root.AddCommand(command)
	}
}
