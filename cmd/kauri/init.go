package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/server/folder"
)

func newInitCommand() *cobra.Command {
	var network folder.Network
	var dir string
	var ifMissing bool
	cmd := &cobra.Command{
		Use:   "init --dir D --replicas N",
		Short: "Make the keys, genesis and folders of a new network",
		Long: `Make the keys, genesis and folders of a network that has one owner, and print
its chain id. Nothing is overwritten. For a network of several owners, use
'kauri keygen' and 'kauri genesis'.

With --hosts, a closed network gets certificates for HTTPS, and the ca.crt that clients trust.`,
		Example: `  kauri init --dir net --replicas 4 --open
  kauri init --dir net --replicas 4 --hosts a.example,b.example,c.example,d.example`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			network.Hosts = trimmed(network.Hosts)
			if err := network.Check(); err != nil {
				return usageError{err}
			}
			genesis, err := folder.ReadGenesis(dir)
			switch {
			case errors.Is(err, fs.ErrNotExist):
				if genesis, err = network.Create(dir); err != nil {
					return err
				}
				cmd.PrintErrf("Made a network of %d, with the admin's key in %s. Start each replica like this:\n  kauri run --dir %s\n",
					network.Replicas, folder.AdminKey(dir), folder.Replica(dir, 0))
				if network.UsesHTTPS() {
					cmd.PrintErrf("They serve HTTPS, which clients trust with --ca %s\n", folder.Authority(dir))
				}
				warnOfNoTolerance(cmd, network.Replicas)
			case err != nil:
				return err
			case !ifMissing:
				return fmt.Errorf("%s already holds a network, and is left as it is", dir)
			default:
				cmd.PrintErrf("%s already holds a network of %d.\n", dir, len(genesis.Members))
			}
			cmd.PrintErrln("Its chain id is:")
			_, err = fmt.Fprintln(cmd.OutOrStdout(), genesis.ChainID())
			return err
		},
	}
	f := cmd.Flags()
	f.StringVar(&dir, "dir", "", "`folder` to write")
	f.IntVar(&network.Replicas, "replicas", 0, "number of validators")
	f.IntVar(&network.Fanout, "fanout", 0, "children of the tree's root (default: the least that gives two levels)")
	f.IntVar(&network.Phases, "phases", 2, "trips through the tree for a commit: 2 or 3")
	f.IntVar(&network.HTTPPort, "http-port", 8080, "first TCP port for clients")
	f.IntVar(&network.QUICPort, "quic-port", 9080, "first UDP port for replicas")
	f.StringSliceVar(&network.Hosts, "hosts", nil, "one host for each replica, which then all use the first ports (default: loopback)")
	f.BoolVar(&network.Open, "open", false, "let anyone read and write, with no account")
	f.BoolVar(&network.PlainHTTP, "plain-http", false, "with --hosts, serve a closed network unencrypted, as behind a proxy that has the certificate")
	f.BoolVar(&ifMissing, "if-missing", false, "succeed, changing nothing, if the folder already holds a network")
	require(cmd, "dir", "replicas")
	return cmd
}
