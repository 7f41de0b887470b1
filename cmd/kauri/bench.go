package main

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/internal/files/keyfile"
	"github.com/kauri-ledger/kauri/lab/bench"
	"github.com/kauri-ledger/kauri/lab/cluster"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/folder"
)

type benchFlags struct {
	load                             bench.Load
	urls                             []string
	target, token, key, account, dir string
	link                             connection
	from                             net.IP
	replicas                         int
	signed, restart, asJSON          bool
	payments, moneyRule, signEach    bool
}

func newBenchCommand() *cobra.Command {
	var f benchFlags
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure throughput and latency over HTTP",
		Long: `Write random pairs to new keys, count those that commit, and read a sample back.

With no --url it starts its own replicas, as separate processes that see the
same KAURI_* variables, and reports what they used. With --url it drives a
running network, where the keys stay.

CometBFT's max_request_batch_size must be at least --batch. One client waits for each
commit. More submit without waiting, and what commits is counted from its blocks.`,
		Example: `  kauri bench --replicas 4
  kauri bench --clients 1 --batch 1            # latency
  kauri bench --rate 5000 --url http://127.0.0.1:8080
  kauri bench --target cometbft --url http://127.0.0.1:26657`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case cmd.Flags().Changed("clients"):
			case f.load.Rate > 0:
				f.load.Clients = 1024
			case f.target == "cometbft":
				f.load.Clients = max(8, len(f.urls)) // More only spend its time on refusals.
			}
			if f.load.Count > 0 && !cmd.Flags().Changed("duration") {
				f.load.Duration = time.Hour
			}
			if f.load.Count > 0 && !cmd.Flags().Changed("warmup") {
				f.load.Warmup = 0
			}
			// A peer of another kind must never be sent a Kauri token unasked.
			if len(f.urls) > 0 && f.target == "kauri" && f.key == "" {
				f.token = cmp.Or(f.token, os.Getenv("KAURI_TOKEN"))
			}
			if err := f.check(); err != nil {
				return err
			}
			return f.run(cmd)
		},
	}
	flags, load := cmd.Flags(), &f.load
	flags.StringSliceVar(&f.urls, "url", nil, "nodes of a running network")
	f.link.addFlags(flags)
	flags.StringVar(&f.target, "target", "kauri", "what is at --url: kauri, cometbft (with its kvstore), etcd, or etcd-json for its gateway")
	flags.IPVar(&f.from, "from", nil, "local `address` to connect from, so as to count as another client")
	flags.StringVar(&f.token, "token", "", "bearer token (default $KAURI_TOKEN, for Kauri at a --url)")
	flags.StringVar(&f.key, "key", "", "key `file` with which to sign each transaction at --url")
	flags.StringVar(&f.account, "account", folder.AdminName, "account of --key")
	flags.IntVar(&f.replicas, "replicas", 4, "size of its own network")
	flags.BoolVar(&f.signed, "signed", false, "make its own network closed, and sign each transaction")
	flags.BoolVar(&f.payments, "payments", false, "in place of puts, send payments between 500 protected accounts; a request has one payer, and one signature")
	flags.BoolVar(&f.signEach, "sign-each", false, "with --payments, have the payer sign each by itself")
	flags.BoolVar(&f.moneyRule, "money-rule", false, "first put the manual's money rule, which covers payments and no puts")
	flags.BoolVar(&f.restart, "restart", false, "afterwards, time its own network's return from kill -9")
	flags.StringVar(&f.dir, "dir", "", "`folder` on the disk for its own network (default: the system's temporary one)")
	flags.IntVar(&load.Clients, "clients", 64, "requests in flight (1024 with --rate; for CometBFT, 8 or one a node)")
	flags.IntVar(&load.Batch, "batch", 100, "transactions in a request")
	flags.IntVar(&load.PairBytes, "size", 250, "bytes in a key and its value")
	flags.Float64Var(&load.Rate, "rate", 0, "transactions a second, timed from when each is due (default: as fast as they commit)")
	flags.DurationVar(&load.Warmup, "warmup", 2*time.Second, "time before measuring (none with --count)")
	flags.DurationVar(&load.Duration, "duration", 15*time.Second, "time measured (up to 1h with --count)")
	flags.Int64Var(&load.Count, "count", 0, "stop after sending this many transactions")
	flags.BoolVar(&f.asJSON, "json", false, "print one JSON object")
	return cmd
}

func (f *benchFlags) check() error {
	l, own := f.load, len(f.urls) == 0
	switch {
	case !slices.Contains([]string{"kauri", "cometbft", "etcd", "etcd-json"}, f.target):
		return usagef("--target is kauri, cometbft, etcd or etcd-json, not %q", f.target)
	case own && (f.target != "kauri" || f.key != "" || f.token != ""):
		return usagef("--target, --key and --token need the --url of a running network")
	case !own && f.restart, !own && f.signed && f.key == "":
		return usagef("--signed and --restart are for its own network; at a --url, sign with --key")
	case !own && (f.payments || f.moneyRule):
		return usagef("--payments and --money-rule are for its own network")
	case f.signEach && !f.payments:
		return usagef("--sign-each is for --payments")
	case f.key != "" && f.target != "kauri":
		return usagef("--key is only for Kauri")
	case l.Clients < 1 || l.Clients > 20_000 || l.Batch < 1 || l.Batch > 10_000:
		return usagef("--clients is from 1 to 20000, and --batch from 1 to 10000")
	case l.PairBytes <= bench.KeyBytes || l.PairBytes > 1<<20 || l.PairBytes*l.Batch*l.Clients > 2<<30:
		return usagef("--size is from %d to %d, with at most 2 GiB in flight", bench.KeyBytes+1, 1<<20)
	case !(l.Rate >= 0) || l.Count < 0 || l.Warmup < 0 || l.Duration <= 0:
		return usagef("--duration must be positive, and --rate, --count and --warmup not negative")
	}
	return nil
}

func (f *benchFlags) run(cmd *cobra.Command) (err error) {
	ctx := cmd.Context()
	var own *cluster.Cluster
	if len(f.urls) == 0 {
		if f.dir, err = os.MkdirTemp(f.dir, "kauri-bench-"); err != nil {
			return err
		}
		defer os.RemoveAll(f.dir)
		if own, err = f.makeNetwork(ctx); err != nil {
			return err
		}
		defer own.Kill()
		if err := bench.Start(ctx, own); err != nil {
			return err
		}
	}
	// The load has clients of its own, which are held to the SDK's rules.
	config := sdk.Config{URLs: f.urls, Token: f.token, Account: f.account}
	if f.key != "" {
		if config.Key, err = await(ctx, keyfile.ReadEd25519, f.key); err != nil {
			return err
		}
	}
	if _, err := f.link.open(ctx, &config); err != nil {
		return err
	}
	nodes := bench.NewNodes(config.URLs, f.token, f.load.Clients)
	nodes.Trust(config.RootCAs)
	defer nodes.Close()
	if f.from != nil {
		nodes.DialWith((&net.Dialer{LocalAddr: &net.TCPAddr{IP: f.from}}).DialContext)
	}
	target, err := f.newTarget(cmd, nodes, config.Key)
	if err != nil {
		return err
	}
	if f.payments || f.moneyRule {
		if target, err = f.prepareMoney(ctx, nodes, target); err != nil {
			return err
		}
	}
	bar := progress.New(cmd.ErrOrStderr())
	f.load.Progress = func(share float64, committed int64) { bar.Show(share, "%d committed", committed) }
	report, err := bench.Measure(ctx, target, f.load, own, f.restart)
	bar.Clear()
	if err != nil {
		return err
	} else if f.asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(report)
	}
	_, err = fmt.Fprint(cmd.OutOrStdout(), report)
	return err
}

func (f *benchFlags) makeNetwork(ctx context.Context) (*cluster.Cluster, error) {
	binary, err := os.Executable()
	if err != nil {
		return nil, err
	}
	own, err := cluster.Init(ctx, binary, f.dir, f.replicas, fmt.Sprint("--open=", !f.signed))
	if err != nil {
		return nil, err
	}
	if f.urls = own.URLs(); f.signed {
		f.key, f.account = folder.AdminKey(f.dir), folder.AdminName
	}
	return own, nil
}

func (f *benchFlags) prepareMoney(ctx context.Context, nodes *bench.Nodes, target bench.Target) (bench.Target, error) {
	admin, err := bench.AdminOf(nodes, f.dir)
	if err == nil && f.moneyRule {
		err = admin.PutMoneyRule(ctx)
	}
	if err != nil || !f.payments {
		return target, err
	}
	payments, err := admin.OpenAccounts(ctx)
	if err != nil {
		return nil, err
	}
	payments.SignEach = f.signEach
	return payments, nil
}

func (f *benchFlags) newTarget(cmd *cobra.Command, nodes *bench.Nodes, key ed25519.PrivateKey) (bench.Target, error) {
	ctx := cmd.Context()
	switch {
	case f.target == "cometbft" && f.load.Clients == 1:
		return bench.CometBFT{Nodes: nodes}, nil
	case f.target == "cometbft":
		return bench.CometBFTChain{CometBFT: bench.CometBFT{Nodes: nodes}}, nil
	case f.target == "etcd":
		etcd, err := bench.NewEtcd(ctx, nodes)
		if err == nil {
			return etcd, nil
		}
		cmd.PrintErrf("gRPC does not answer, so this uses etcd's JSON gateway, which is slower: %s\n", oneLine(err.Error()))
		fallthrough
	case f.target == "etcd-json":
		return bench.EtcdGateway{Nodes: nodes}, nil
	case f.key == "":
		return bench.Kauri{Nodes: nodes}, nil
	}
	return bench.SigningKauri(ctx, nodes, f.account, key, f.load.Warmup+f.load.Duration)
}
