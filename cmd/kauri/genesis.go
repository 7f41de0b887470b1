package main

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/folder"
)

func newGenesisCommand() *cobra.Command {
	genesis := ledger.NewGenesis(time.Now(), nil)
	founders := founding{genesis: genesis}
	var show string
	cmd := &cobra.Command{
		Use:   "genesis (--admin NAME=KEY... DESCRIPTOR... | --show FILE)",
		Short: "Assemble the founders' descriptors into a genesis file",
		Long: `Assemble the descriptors from 'kauri keygen' into a genesis file, and print its
chain id. It checks each proof of possession, and that no two members share a
key, name or address. Members get the ids 0, 1, … in the order given.

Each founder then checks the file with --show, and compares the chain id with the others.`,
		Example: `  kauri genesis --admin north=3b6a… --admin south=9f02… --admin east=c41d… \
      north.json south.json east.json west.json
  kauri genesis --show genesis.json`,
		RunE: func(cmd *cobra.Command, descriptors []string) (err error) {
			switch {
			case (show == "") == (len(descriptors) == 0):
				return usagef("give the founders' descriptor files, or --show alone")
			case show != "":
				genesis, err = await(cmd.Context(), folder.ReadGenesisFile, show)
			default:
				if err = founders.assemble(cmd, descriptors); err == nil {
					err = founders.write(cmd)
				}
			}
			if err != nil {
				return err
			}
			return printGenesis(cmd, genesis)
		},
	}
	founders.addFlags(cmd)
	cmd.Flags().StringVar(&show, "show", "", "check and describe this genesis `file` instead")
	return cmd
}

// A founding is what the founders of a chain choose.
type founding struct {
	genesis *ledger.Genesis
	admins  []string
	out     string
}

func (n *founding) addFlags(cmd *cobra.Command) {
	f, genesis := cmd.Flags(), n.genesis
	f.StringArrayVar(&n.admins, "admin", nil, "an admin account and its public key, as `NAME=KEY`; repeat it for each")
	f.IntVar(&genesis.AdminThreshold, "threshold", 0, "admins that must approve a change to members or admins (default: a majority)")
	f.StringVar(&genesis.Name, "name", "", "the network's name")
	f.IntVar(&genesis.Fanout, "fanout", 0, "children of the tree's root (default: the least that gives two levels)")
	f.IntVar(&genesis.Phases, "phases", genesis.Phases, "trips through the tree for a commit: 2 or 3")
	f.BoolVar(&genesis.Open, "open", false, "let anyone read and write, with no account")
	f.StringVar(&n.out, "out", "genesis.json", "`file` to write, or - for standard output")
}

func printGenesis(cmd *cobra.Command, genesis *ledger.Genesis) error {
	warnOfNoTolerance(cmd, countValidators(genesis.Members))
	if err := describeGenesis(cmd.ErrOrStderr(), genesis); err != nil {
		return err
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), genesis.ChainID())
	return err
}

func (n *founding) assemble(cmd *cobra.Command, descriptors []string) error {
	genesis, admins := n.genesis, n.admins
	genesis.Format = protocol.Newest.Format()
	var keys []txn.Key
	for _, admin := range admins {
		name, text, _ := strings.Cut(admin, "=")
		var key txn.Key
		if key.UnmarshalText([]byte(strings.TrimSpace(text))) != nil {
			return usagef("--admin %.20q… is not NAME=KEY, with the key that 'kauri keygen --key' or '--public' prints", admin)
		} else if slices.Contains(keys, key) {
			return usagef("admin %q has the same key as another", name)
		}
		keys = append(keys, key)
		genesis.Accounts = append(genesis.Accounts, txn.Account{Name: name, Admin: true, Keys: []txn.Key{key}})
	}
	if len(admins) == 0 {
		return usagef("give at least one --admin: without one, the members can never change")
	}
	genesis.ThresholdFixed = genesis.AdminThreshold != 0
	genesis.AdminThreshold = cmp.Or(genesis.AdminThreshold, txn.MajorityOf(len(admins)))
	for _, path := range descriptors {
		member, err := await(cmd.Context(), folder.ReadDescriptor, path)
		if err != nil {
			return err
		}
		genesis.Members = append(genesis.Members, member)
	}
	return genesis.Validate()
}

func (n *founding) write(cmd *cobra.Command) error {
	file, err := n.genesis.File()
	if err != nil {
		return err
	}
	if n.out != standardStream {
		return folder.WriteNew(n.out, file)
	}
	_, err = cmd.OutOrStdout().Write(file)
	cmd.SetOut(cmd.ErrOrStderr()) // The chain id must not end up in the file.
	return err
}

// describeGenesis leaves nothing out, since a founder who edits the file could hide in any field.
func describeGenesis(w io.Writer, g *ledger.Genesis) error {
	facts := []any{
		"name", strconv.Quote(g.Name), "protocol", g.Format, "time", g.Time.UTC().Format(time.RFC3339Nano),
		"phases", g.Phases, "fanout", g.Fanout, "clock bound", g.ClockBound(),
		"open to anyone", g.Open, "admin threshold", g.AdminThreshold, "threshold fixed", g.ThresholdFixed,
	}
	nest := func(heading, name string, details ...any) {
		facts = append(facts, heading, strconv.Quote(name))
		for pair := range slices.Chunk(details, 2) {
			facts = append(facts, fmt.Sprint("  ", pair[0]), pair[1])
		}
	}
	for id, m := range g.Members {
		role := "validator"
		if m.Role == txn.Observer {
			role = "observer"
		}
		nest(fmt.Sprint("member ", id), m.Name, "role", role, "address", strconv.Quote(m.Address), "identity", hex.EncodeToString(m.Identity[:]),
			"vote key", hex.EncodeToString(m.VoteKey[:]), "possession", hex.EncodeToString(m.Possession))
	}
	for _, a := range g.Accounts {
		nest("account", a.Name, accountFacts(a)...)
	}
	if a := g.Ancestry; a != nil {
		for _, id := range a.Chains {
			facts = append(facts, "refounded from", id)
		}
		for i, c := range []chain.Checkpoint{a.Last, a.First} {
			nest("checkpoint", []string{"the old chain's last", "this chain's first"}[i], "height", c.Height, "block", c.Block,
				"state root", c.State, "history root", c.History, "receipts", c.Receipts, "validators", c.Validators)
		}
	}
	p := printer{out: w}
	return errors.Join(p.printExactly(nil, facts...), p.printf("The chain id, which every founder must see alike:\n"))
}
