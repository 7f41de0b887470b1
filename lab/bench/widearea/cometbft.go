package widearea

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/kauri-ledger/kauri/lab/bench"
	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/lab/wan"
)

// CometBFT is a build of CometBFT, with its sample application, tuned as docs/benchmarks.md says.
type CometBFT struct{ Binary string }

// settings are values by their dotted paths in a file.
type settings map[string]any

var (
	cometAlways = settings{
		"proxy_app": "persistent_kvstore", "log_level": "error", "rpc.max_request_batch_size": 1000,
		"mempool.recheck": false, "mempool.size": 20_000, "mempool.cache_size": 100_000,
		"p2p.pex": false, "p2p.send_rate": 500_000_000, "p2p.recv_rate": 500_000_000, "p2p.max_packet_msg_payload_size": 65536,
		"consensus.timeout_propose": "30s",
	}
	cometForThroughput = settings{
		"consensus.timeout_commit": "200ms", "consensus.peer_gossip_sleep_duration": "10ms",
		"tx_index.indexer": "null", "mempool.broadcast": false,
	}
	cometForLatency = settings{
		"consensus.timeout_commit": "0s", "consensus.skip_timeout_commit": true, "consensus.create_empty_blocks": false,
		"consensus.peer_gossip_sleep_duration": "2ms", "p2p.flush_throttle_timeout": "0s",
	}
)

func (CometBFT) name() string { return "cometbft" }

func (b CometBFT) prepare(ctx context.Context, dir string, c Case) (*cluster.Cluster, error) {
	if _, err := b.command(ctx, "testnet", "--home", dir, "--o", dir, "--v", strconv.Itoa(c.Replicas)); err != nil {
		return nil, err
	}
	network := &cluster.Cluster{Dir: dir}
	var peers []string
	for i := range c.Replicas {
		home := filepath.Join(dir, "node"+strconv.Itoa(i))
		id, err := b.command(ctx, "show-node-id", "--home", home)
		if err != nil {
			return nil, err
		}
		peers = append(peers, fmt.Sprintf("%s@%s:%d", id, wan.Address(i), peerPort))
		network.Replicas = append(network.Replicas, &cluster.Replica{Binary: b.Binary, Dir: home, Command: []string{"start", "--home", home}})
	}
	tuning := cometForThroughput
	if c.Clients == 1 {
		tuning = cometForLatency
	}
	// Evidence may not be larger than a block.
	genesis := settings{"consensus_params.block.max_bytes": strconv.Itoa(c.CometBlockBytes), "consensus_params.evidence.max_bytes": "10000"}
	for i, node := range network.Replicas {
		config := settings{
			"rpc.laddr":            fmt.Sprintf("tcp://%s:%d", wan.Address(i), clientPort),
			"p2p.laddr":            fmt.Sprintf("tcp://%s:%d", wan.Address(i), peerPort),
			"p2p.persistent_peers": strings.Join(slices.Concat(peers[:i], peers[i+1:]), ","),
		}
		maps.Copy(config, cometAlways)
		maps.Copy(config, tuning)
		if err := config.apply(filepath.Join(node.Dir, "config", "config.toml"), toml.Unmarshal, toml.Marshal); err != nil {
			return nil, err
		}
		if err := genesis.apply(filepath.Join(node.Dir, "config", "genesis.json"), json.Unmarshal, json.Marshal); err != nil {
			return nil, err
		}
	}
	return network, nil
}

// command gives the last line that the program prints.
func (b CometBFT) command(ctx context.Context, args ...string) (string, error) {
	output, err := exec.CommandContext(ctx, b.Binary, args...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("cometbft %s: %w: %.300s", args[0], err, output)
	}
	text := strings.TrimSpace(string(output))
	return text[strings.LastIndexByte(text, '\n')+1:], nil
}

func (s settings) apply(file string, decode func([]byte, any) error, encode func(any) ([]byte, error)) error {
	text, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	var document map[string]any
	if err := decode(text, &document); err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	for path, value := range s {
		table, names := document, strings.Split(path, ".")
		for ; len(names) > 1; names = names[1:] {
			table, _ = table[names[0]].(map[string]any)
		}
		if table == nil {
			return fmt.Errorf("%s has no place for %s: is this CometBFT v0.40?", file, path)
		}
		table[names[0]] = value
	}
	if text, err = encode(document); err != nil {
		return err
	}
	return os.WriteFile(file, text, 0o600)
}

func (CometBFT) ready(ctx context.Context, nodes *bench.Nodes, replica int) bool {
	var status struct {
		Result struct {
			Sync struct {
				CatchingUp bool  `json:"catching_up"`
				Height     int64 `json:"latest_block_height,string"`
			} `json:"sync_info"`
		}
	}
	return nodes.Get(ctx, replica, "/status", &status) == nil && !status.Result.Sync.CatchingUp && status.Result.Sync.Height > 0
}

// position asks the application, whose size is the number of transactions that it has executed.
func (CometBFT) position(ctx context.Context, nodes *bench.Nodes, replica int) (Position, error) {
	var info struct {
		Result struct {
			Response struct {
				Data   string
				Height int64 `json:"last_block_height,string"`
			}
		}
	}
	if err := nodes.Get(ctx, replica, "/abci_info", &info); err != nil {
		return Position{}, err
	}
	var application struct{ Size int64 }
	err := json.Unmarshal([]byte(info.Result.Response.Data), &application)
	return Position{Transactions: application.Size, Height: info.Result.Response.Height}, err
}

// clients that do not wait keep a mempool full with one to a node. More only cost it refusals.
func (CometBFT) clients(nodes *bench.Nodes, c Case) (target bench.Target, clients, batch int) {
	waiting := bench.CometBFT{Nodes: nodes}
	if c.Clients == 1 {
		return waiting, 1, c.Batch
	}
	return bench.CometBFTChain{CometBFT: waiting}, c.Replicas, 100
}
