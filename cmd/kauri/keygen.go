package main

import (
	"crypto/ed25519"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/files/keyfile"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/folder"
)

func newKeygenCommand() *cobra.Command {
	var dir, name, address, keyPath, identityPath, publicPath string
	var next bool
	cmd := &cobra.Command{
		Use:   "keygen (--dir D --address HOST:PORT | --dir D --next | --key FILE | --identity FILE | --public FILE)",
		Short: "Make the keys of a replica, or of an account",
		Long: `With --dir, make a replica's folder, and print its public descriptor, which is
also saved there. Give that to whoever runs 'kauri genesis' or 'kauri member add'.
The folder also gets a certificate for the address's host, and the ca.crt that clients trust.

With --next too, make the keys that an existing replica will change to. It takes them up,
without a restart, once the admins give their descriptor to 'kauri member replace'.

With --key, make the key of an account, such as an admin, and print its public half.

With --identity, make an age identity, which opens sealed values, and print its recipient.
With --public, print the public half of an Ed25519 or P-256 key that a PEM file already holds.
Private keys are readable by you alone, and are never overwritten.`,
		Example: `  kauri keygen --dir /var/lib/kauri --name north --address kauri.north.example:9080
  kauri keygen --key north.key
  kauri keygen --identity north.identity`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if keyPath != "" {
				return makeAccountKey(cmd, keyPath)
			}
			if publicPath != "" {
				return printPublicKey(cmd, publicPath)
			}
			if identityPath != "" {
				recipient, err := keyfile.WriteIdentity(identityPath)
				if err == nil {
					_, err = fmt.Fprintln(cmd.OutOrStdout(), recipient)
				}
				return err
			}
			if next {
				return makeNextKeys(cmd, dir, name, address)
			}
			if address == "" {
				return usagef("give --address, the HOST:PORT at which other replicas will reach this one")
			}
			if name == "" {
				name = filepath.Base(dir)
			}
			member, err := folder.Keygen(dir, name, address)
			if err != nil {
				return err
			}
			cmd.PrintErrf("Share %s with the other members and %s with clients, and nothing else in that folder. The replica runs once it has %s.\n",
				folder.Descriptor(dir), folder.Authority(dir), folder.Genesis(dir))
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", member.AppendJSON(nil))
			return err
		},
	}
	f := cmd.Flags()
	f.StringVar(&dir, "dir", "", "the replica's `folder`")
	f.StringVar(&name, "name", "", "the replica's name (default: the folder's)")
	f.StringVar(&address, "address", "", "`HOST:PORT` at which other replicas reach it, by UDP")
	f.BoolVar(&next, "next", false, "make the next keys of the replica in --dir")
	f.StringVar(&keyPath, "key", "", "`file` for an account's key")
	f.StringVar(&identityPath, "identity", "", "`file` for an identity that opens sealed values")
	f.StringVar(&publicPath, "public", "", "PEM `file` with a private or a public key")
	cmd.MarkFlagsOneRequired("dir", "key", "identity", "public")
	cmd.MarkFlagsMutuallyExclusive("dir", "key", "identity", "public")
	for _, other := range []string{"key", "identity", "public"} {
		cmd.MarkFlagsMutuallyExclusive("next", other)
		cmd.MarkFlagsMutuallyExclusive("address", other)
	}
	return cmd
}

func makeNextKeys(cmd *cobra.Command, dir, name, address string) error {
	member, err := folder.KeygenNext(dir, name, address)
	if err != nil {
		return err
	}
	cmd.PrintErrf("Give %s to the admins, for 'kauri member replace'. It names this replica %s, at %s.\n", folder.Descriptor(folder.Next(dir)), shown(member.Name), shown(member.Address))
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", member.AppendJSON(nil))
	return err
}

func makeAccountKey(cmd *cobra.Command, path string) error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	if err := keyfile.WriteEd25519(path, private); err != nil {
		return err
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%x\n", public)
	return err
}

func printPublicKey(cmd *cobra.Command, path string) error {
	public, err := await(cmd.Context(), keyfile.ReadPublic, path)
	if err != nil {
		return err
	}
	key, err := txn.KeyOf(public)
	if err == nil {
		_, err = fmt.Fprintln(cmd.OutOrStdout(), key)
	}
	return err
}
