package server

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/files/logqueue"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/server/software"
)

// gauges reads the replica's present state at each scrape.
type gauges struct{ *Server }

// Describe is empty, since the series follow the membership.
func (gauges) Describe(chan<- *prometheus.Desc) {}

// A scrape takes readings. Labels alternate between names and values.
type scrape chan<- prometheus.Metric

func (s scrape) add(kind prometheus.ValueType, name, help string, value float64, labels ...string) {
	fixed := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		fixed[labels[i]] = labels[i+1]
	}
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, fixed), kind, value)
}

func (s scrape) gauge(name, help string, value float64, labels ...string) {
	s.add(prometheus.GaugeValue, name, help, value, labels...)
}

func (s scrape) flag(name, help string, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	s.gauge(name, help, value, labels...)
}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	g.collectConsensus(out)
	g.collectPeers(out)
	g.collectClients(out)
	g.collectSoftware(out)
	s := scrape(out)
	s.add(prometheus.CounterValue, "transactions_total", "Transactions in the ledger, failed ones included.", float64(g.db.Ledger().Head().LastVersion()))
	s.add(prometheus.CounterValue, "log_lines_dropped_total", "Lines that the process dropped because its output was blocked or closed.", float64(logqueue.Dropped()))
	s.gauge("disk_used_bytes", "Size of the database.", float64(g.db.DiskUsage()))
	if missing, unremoved, err := g.db.Backlog(); err == nil {
		s.gauge("sealed_bodies_missing", "Bodies of sealed values that this replica has yet to fetch, counted up to 10,000.", float64(missing))
		s.gauge("erasures_pending", "Erasures, and erased or pruned bodies, that have yet to leave this replica's disk, counted up to 20,000.", float64(unremoved))
	}
	s.gauge("prune_pending_blocks", "Blocks that are older than retain_blocks allows, and have yet to be pruned.", float64(g.blocksToPrune()))
	if g.certificate != nil {
		s.gauge("https_certificate_expiry_timestamp_seconds", "When the certificate that clients are shown expires.", float64(g.certificate.expiry().Unix()))
	}
	if free, err := g.freeDisk(); err == nil {
		s.gauge("disk_free_bytes", "Free space on the database's disk.", float64(free))
	}
}

func (g gauges) blocksToPrune() uint64 {
	lowest := max(g.db.Lowest(), 1) // The genesis is never pruned.
	held := g.db.Ledger().Head().Header.Height + 1 - lowest
	if g.config.RetainBlocks == 0 || held < g.config.RetainBlocks {
		return 0
	}
	return held - g.config.RetainBlocks
}

func (g gauges) collectClients(s scrape) {
	load := g.api.Load()
	s.gauge("gateway_clients", "Accounts and addresses that have writes pending here.", float64(load.Clients))
	s.gauge("gateway_queued_bytes", "Writes that wait for their client's turn.", float64(load.QueuedBytes))
	s.gauge("gateway_window_bytes", "Writes that may be out with consensus at once.", float64(load.WindowBytes))
	s.add(prometheus.CounterValue, "refused_credentials_total", "Requests in which a token or a signature was refused. Those with no credential are not counted.", float64(load.BadCredentials))
	for status, count := range load.Statuses {
		s.add(prometheus.CounterValue, "http_responses_total", "Answers to clients, but for those of /readyz.", float64(count), "status", strconv.Itoa(status))
	}
	for kind, count := range load.Refusals {
		s.add(prometheus.CounterValue, "refusals_total", "Requests that were answered with 429.", float64(count), "kind", kind)
	}
}

func (g gauges) collectConsensus(s scrape) {
	status, tree := replica(g).Status(), replica(g).Tree()
	s.gauge("height", "Height of the last committed block.", float64(status.Height))
	s.gauge("epoch", "The epoch in use.", float64(status.Epoch))
	s.gauge("view", "The view in use.", float64(status.View))
	s.gauge("leader", "Id of the view's leader.", float64(status.Leader))
	s.gauge("stretch", "Rounds that the leader allows in flight.", float64(status.Stretch))
	s.gauge("view_timeout_seconds", "How long the leader may now stay silent.", status.Timeout.Seconds())
	s.gauge("pending_bytes", "Writes accepted here and not yet committed.", float64(status.PendingBytes))
	s.flag("voting", "Whether this replica votes.", status.Voting)
	for _, state := range []report.State{report.Ready, report.CatchingUp, report.NoQuorum, report.DiskFull} {
		s.flag("state", "Whether the replica is in this state.", status.State == state, "state", string(state))
	}
	for _, mode := range []string{"tree", "repaired", "star"} {
		s.flag("tree_mode", "Whether the tree in use is of this kind.", tree.Mode == mode, "mode", mode)
	}
	for _, node := range tree.Nodes {
		s.flag("validator_silent", "Whether the root has not heard from this validator lately.", node.Silent, "replica", fmt.Sprint(node.ID))
	}
	for queue, name := range map[contract.Queue]string{contract.Compute: "compute", contract.Votes: "votes", contract.Execution: "execution", contract.Serving: "serving"} {
		s.gauge("work_queue_jobs", "Jobs that wait for a worker.", float64(g.host.Backlog(queue)), "queue", name)
	}
}

func (g gauges) collectSoftware(s scrape) {
	validators := g.db.Ledger().Validators()
	s.gauge("protocol", "The protocol that the chain runs.", float64(validators.Protocol))
	unready := software.Unready(software.Survey(validators, replica(g).Software), validators.Protocol.Next())
	s.flag("upgrade_ready", "Whether every validator is known to run the next protocol.", len(unready) == 0)
	for _, m := range members(validators) {
		if runs := replica(g).Software(m); runs.Newest != 0 {
			s.gauge("member_newest_protocol", "The newest protocol that this member says it runs.", float64(runs.Newest), "replica", fmt.Sprint(m.ID), "build", runs.Build)
		}
	}
}

func (g gauges) collectPeers(s scrape) {
	validators, self := g.db.Ledger().Validators(), g.keys.identity()
	var queued [lanes.Count]int
	for i, m := range members(validators) {
		if m.Identity == self {
			continue
		}
		link, peer, role := g.host.Link(m.ID), fmt.Sprint(m.ID), "validator"
		if i >= len(validators.Voters) {
			role = "observer"
		}
		s.flag("peer_up", "Whether there is a connection to this member.", link.Up, "peer", peer, "role", role)
		s.add(prometheus.CounterValue, "peer_duplicates_total", "Times that two processes with this member's keys took the connection from each other.", float64(g.host.Duplicates(m.ID)), "peer", peer)
		if link.Up {
			s.gauge("peer_round_trip_seconds", "Smoothed round trip to this member.", link.RoundTrip.Seconds(), "peer", peer)
			s.gauge("peer_least_round_trip_seconds", "Least round trip to this member, which has no queueing in it.", link.MinRoundTrip.Seconds(), "peer", peer)
			s.gauge("peer_send_bytes_per_second", "Frames sent to this member, over the last second or so.", link.Rate, "peer", peer)
			s.gauge("peer_loss_ratio", "Share of the packets to this member that were lost, over the last ten seconds or so.", link.Loss, "peer", peer)
			s.gauge("peer_connections", "Connections that carry frames to this member. Loss opens more, up to eight.", float64(link.Connections), "peer", peer)
			s.gauge("peer_backlog_seconds", "How long the oldest frame for this member has waited.", slices.Max(link.Backlog[:]).Seconds(), "peer", peer)
		}
		for lane, bytes := range link.Queued {
			queued[lane] += bytes
		}
	}
	for lane := range lanes.Count {
		s.gauge("send_queue_bytes", "Bytes that wait to be sent to peers, by lane, which is a class of traffic.", float64(queued[lane]), "lane", lane.String())
		traffic := g.host.Traffic(lane)
		for fate, bytes := range map[string]uint64{"sent": traffic.Sent, "received": traffic.Received, "dropped": traffic.Dropped} {
			s.add(prometheus.CounterValue, "transport_bytes_total", "Bytes of frames between replicas.", float64(bytes), "lane", lane.String(), "fate", fate)
		}
	}
}
