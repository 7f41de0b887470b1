package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/server/folder"
)

func newCertifyCommand() *cobra.Command {
	var dir string
	var hosts []string
	cmd := &cobra.Command{
		Use:   "certify --dir D --hosts HOST,…",
		Short: "Make a replica's certificate for HTTPS",
		Long: `Make a certificate for HTTPS in a replica's folder that has none, and the ca.crt with which
clients trust it. A closed network's replica uses it whenever it listens beyond loopback.
Nothing is overwritten: for other hosts, first remove tls.crt, tls.key and ca.crt.`,
		Example: "  kauri certify --dir /var/lib/kauri --hosts kauri.north.example,10.0.0.5",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := folder.Certify(dir, trimmed(hosts)); err != nil {
				return err
			}
			cmd.PrintErrf("Give %s to clients, who name it with --ca.\n", folder.Authority(dir))
			return nil
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the replica's `folder`")
	cmd.Flags().StringSliceVar(&hosts, "hosts", nil, "`names` and addresses by which clients reach it")
	require(cmd, "dir", "hosts")
	return cmd
}

func trimmed(list []string) (each []string) {
	for _, text := range list {
		each = append(each, strings.TrimSpace(text))
	}
	return each
}
