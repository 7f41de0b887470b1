package widearea

import (
	"context"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/lab/bench"
	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/lab/wan"
)

// Kauri is a build of Kauri, with its default settings.
type Kauri struct {
	Binary string
	// InitFlags are added to `kauri init`.
	InitFlags []string
}

func (Kauri) name() string { return "kauri" }

func (k Kauri) prepare(ctx context.Context, dir string, c Case) (*cluster.Cluster, error) {
	var hosts []string
	for i := range c.Replicas {
		hosts = append(hosts, wan.Address(i).String())
	}
	flags := []string{"--open", "--hosts", strings.Join(hosts, ","), "--http-port", strconv.Itoa(clientPort), "--quic-port", strconv.Itoa(peerPort)}
	return cluster.Init(ctx, k.Binary, dir, c.Replicas, append(flags, k.InitFlags...)...)
}

func (Kauri) ready(ctx context.Context, nodes *bench.Nodes, replica int) bool {
	var status struct{ State string }
	return nodes.Get(ctx, replica, "/v1/status", &status) == nil && status.State == "ready"
}

func (Kauri) position(ctx context.Context, nodes *bench.Nodes, replica int) (Position, error) {
	var status struct {
		Version, Height int64
		View, Leader    *int64
	}
	err := nodes.Get(ctx, replica, "/v1/status", &status)
	return Position{Transactions: status.Version, Height: status.Height, View: status.View, Leader: status.Leader}, err
}

func (Kauri) clients(nodes *bench.Nodes, c Case) (target bench.Target, clients, batch int) {
	return bench.Kauri{Nodes: nodes}, c.Clients, c.Batch
}
