package server

import (
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// metrics are counted as things happen. What can be read at any time is in gauges.go.
type metrics struct {
	registry                        *prometheus.Registry
	committedBytes, certificates    prometheus.Counter
	viewChanges, handovers, repairs prometheus.Counter
	equivocations, overloads        prometheus.Counter
	missingVotes, peerFaults        *prometheus.CounterVec
	suspicions, failures            *prometheus.CounterVec
	latency, voteSync, execution    prometheus.Histogram
}

func newMetrics(s *Server) *metrics {
	registry := prometheus.NewRegistry()
	prefixed := prometheus.WrapRegistererWithPrefix("kauri_", registry)
	prefixed.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), gauges{s})
	with := promauto.With(prefixed)
	counter := func(name, help string) prometheus.Counter {
		return with.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	counters := func(name, help, label string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
	}
	seconds := func(name, help string) prometheus.Histogram {
		return with.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.0005, 2, 16)})
	}
	m := &metrics{
		registry:       registry,
		committedBytes: counter("committed_bytes_total", "Bytes of transactions in committed blocks."),
		certificates:   counter("certificates_total", "Certificates that committed blocks here."),
		viewChanges:    counter("view_changes_total", "Views entered after a failure, a resignation or a new epoch."),
		handovers:      counter("handovers_total", "Views entered by choice: after a term, or for a better placed leader."),
		repairs:        counter("tree_repairs_total", "Revisions of the tree within a view."),
		equivocations:  counter("equivocations_total", "Views whose leader signed conflicting rounds."),
		overloads:      counter("overloads_total", "Batches of writes that consensus had no room for."),
		missingVotes:   counters("missing_votes_total", "Committing certificates without this validator's vote. Each needs only a quorum.", "replica"),
		peerFaults:     counters("peer_faults_total", "Messages that no correct replica sends.", "peer"),
		suspicions:     with.NewCounterVec(prometheus.CounterOpts{Name: "suspicions_total", Help: "Times that a member was seen to fall short or to lie. Only equivocated is proven, and a bad link can cause any other reason but invalid."}, []string{"peer", "why"}),
		failures:       counters("failed_transactions_total", "Transactions that were ordered and did not apply, such as those that a rule refused.", "code"),
		latency:        seconds("commit_latency_seconds", "Time from accepting a batch of writes here to its commit here."),
		voteSync:       seconds("vote_sync_seconds", "Time to store blocks and votes durably."),
		execution:      seconds("execution_seconds", "Time to execute a block."),
	}
	m.failures.WithLabelValues(txn.RuleViolated.String()) // An alert watches for its first rise.
	return m
}

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

// expect starts the members' counters at 0, or Prometheus would miss their first rise.
func (m *metrics) expect(validators *chain.Validators) {
	for _, member := range members(validators) {
		m.peerFaults.WithLabelValues(fmt.Sprint(member.ID))
		m.suspicions.WithLabelValues(fmt.Sprint(member.ID), string(report.FailedLeader))
	}
	for _, voter := range validators.Voters {
		m.missingVotes.WithLabelValues(fmt.Sprint(voter.ID))
	}
}

func (m *metrics) countCertificate(certificate *chain.Certificate, validators *chain.Validators) {
	m.certificates.Inc()
	for position, voter := range validators.Voters {
		if !certificate.Signers.Has(position) {
			m.missingVotes.WithLabelValues(fmt.Sprint(voter.ID)).Inc()
		}
	}
}

func (m *metrics) countFailures(block *effects.Executed) {
	for _, ordered := range block.Ordered {
		if failure := ordered.Receipt.Failure; failure != 0 {
			m.failures.WithLabelValues(failure.String()).Inc()
		}
	}
}

func observeSince(histogram prometheus.Histogram, start time.Time) {
	histogram.Observe(time.Since(start).Seconds())
}
