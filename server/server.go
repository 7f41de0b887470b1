// Package server is a running replica. It joins the REST interface, consensus,
// the ledger and storage, and looks after its sockets, disk, logs and metrics.
package server

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/overlay/transport"
	"github.com/kauri-ledger/kauri/server/devnet/control"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/server/host"
	"github.com/kauri-ledger/kauri/server/internal/api"
	"github.com/kauri-ledger/kauri/server/internal/fair"
	"github.com/kauri-ledger/kauri/server/internal/snapshot"
	"github.com/kauri-ledger/kauri/server/internal/sockets"
	"github.com/kauri-ledger/kauri/server/internal/sso"
	"github.com/kauri-ledger/kauri/server/software"
	"github.com/kauri-ledger/kauri/storage"
)

// Options are for a program that runs several replicas. Each may be left out.
type Options struct {
	Log *slog.Logger
	// Genesis saves reading and checking the folder's.
	Genesis *ledger.Genesis
	// HTTP and QUIC are used instead of the configured addresses. The Server
	// closes them, even if it fails to start.
	HTTP net.Listener
	QUIC net.PacketConn
	// Dev is set only by `kauri dev`.
	Dev control.Network
}

// A Server is one replica.
type Server struct {
	config  Config
	options Options
	log     *slog.Logger
	keys    keyring
	genesis *ledger.Genesis

	db   *storage.DB
	host *host.Host
	api  *api.Server
	http *http.Server
	// certificate is nil without HTTPS.
	certificate *certificateFiles
	metrics     *metrics
	pending     pending
	leavers     leavers
	suspects    suspects
	disk        diskWatch
	// snapshots serves them to peers, and loads one if peers have pruned what is needed.
	snapshots *snapshot.Service

	// ctx ends the background work when the Server closes.
	ctx        context.Context
	background sync.WaitGroup
	evidence   chan report.Evidence
	failed     chan error
	// closers run in reverse order.
	closers []func() error
}

// Start runs the replica in config.Dir until Close.
func Start(config Config, options Options) (*Server, error) {
	s := &Server{
		config: config, options: options, log: cmp.Or(options.Log, slog.Default()), genesis: options.Genesis,
		evidence: make(chan report.Evidence, 16), failed: make(chan error, 1),
	}
	for _, socket := range []io.Closer{options.HTTP, options.QUIC} {
		if socket != nil {
			s.onClose(socket.Close)
		}
	}
	for _, step := range []func() error{config.Check, s.readFolder, s.openStorage, s.adoptFolder, s.listen, s.chooseCertificate, s.join, s.serveHTTP, s.serveMetrics, s.servePprof} {
		if err := step(); err != nil {
			_ = s.Close() // The first error is the cause.
			return nil, err
		}
	}
	return s, nil
}

func (s *Server) readFolder() (err error) {
	if s.genesis == nil {
		if s.genesis, err = folder.ReadGenesis(s.config.Dir); err != nil {
			return err
		}
	}
	return s.keys.read(s.config.Dir, s.log)
}

func (s *Server) listen() (err error) {
	if s.options.HTTP == nil {
		if s.options.HTTP, err = net.Listen("tcp", s.config.HTTPListen); err != nil {
			return fmt.Errorf("http_listen: %w", err)
		}
		s.onClose(s.options.HTTP.Close)
	}
	if s.options.QUIC == nil {
		if s.options.QUIC, err = net.ListenPacket("udp", s.config.QUICListen); err != nil {
			return fmt.Errorf("quic_listen: %w", err)
		}
		s.onClose(s.options.QUIC.Close)
	}
	return nil
}

// join connects to the peers and starts consensus.
func (s *Server) join() error {
	stored, err := s.db.Stored()
	if err != nil {
		return err
	}
	s.keys.validators = s.db.Ledger().Validators
	s.keys.show = func(key, former ed25519.PrivateKey) error {
		s.leavers.mu.Lock()
		defer s.leavers.mu.Unlock()
		err := s.host.Rekey(key, former)
		s.host.SetPeers(s.drawRoster()) // The transport must leave out each key that is this replica's own.
		return err
	}
	s.explainStanding(stored)
	var signOn *sso.Provider
	if s.config.OIDC.Issuer != "" {
		if signOn, err = sso.New(s.config.OIDC, s.log); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.ctx, s.metrics = ctx, newMetrics(s)
	s.metrics.expect(stored.Validators)
	s.leavers.gone.Store(stored.Head.Height > stored.Anchor.Height)
	peers := s.drawRoster()
	s.snapshots = s.newSnapshots()
	s.host, err = host.New(host.Config{
		Consensus: consensus.Config{
			Chain: s.genesis.ChainID(), Phases: s.genesis.Phases, ClockBound: s.genesis.ClockBound(),
			Crypto: host.NewCrypto(s.keys.In),
			Ledger: watchedLedger{s.db.Ledger(), s}, Store: watchedStore{s.db, s}, Work: envelope.Work,
			Seeds: s.seedIDs(), Departure: s.leavers.departure, Timeout: s.config.ViewTimeout, MaxPendingBytes: int(s.config.MaxPending),
		},
		Transport: transport.Config{Conn: s.options.QUIC, Chain: s.genesis.ChainID(), Key: s.keys.identityIn(stored.Validators), Peers: peers, Log: s.log,
			Software: software.Own()},
		Notify: s.notify,
		Aside:  s.receiveAside,
	})
	if err != nil {
		cancel()
		return err
	}
	proxies, _ := fair.ParseProxies(s.config.TrustedProxies) // Check has passed them.
	s.api = api.New(api.Config{
		Replica: replica{s}, Identity: s.keys.identityIn, Genesis: s.genesis, Store: s.db, Logger: s.log, Metrics: s.metrics.handler(),
		Sockets: sockets.OfProcess(),
		Options: api.Options{
			AllowedHosts: s.config.AllowedHosts, AllowedOrigins: s.config.AllowedOrigins,
			TrustedProxies: proxies, AccountRate: s.config.AccountRate, SignOn: signOn, AccessLog: s.config.AccessLog,
			MaxPendingBytes: int(s.config.MaxPending), Dev: s.options.Dev,
		},
	})
	s.db.Ledger().OnCommit(func(block *effects.Executed) {
		s.api.Committed(block)
		s.metrics.countFailures(block)
	})
	s.onClose(func() error {
		cancel()
		err := s.host.Close()
		s.background.Wait()
		s.api.Close()
		return err
	})
	if err := s.host.Start(stored); err != nil {
		return err
	}
	s.db.SetBarrier(s.host.Barrier)
	s.checkDisk()
	s.keys.follow()
	s.background.Go(s.keepHouse)
	s.background.Go(func() { s.snapshots.Run(ctx) })
	if signOn != nil {
		s.background.Go(func() { signOn.Run(ctx) })
	}
	return nil
}

// rebuild stops consensus while change replaces what storage holds.
func (s *Server) rebuild(change func() error) error {
	err := s.host.Rebuild(func() (contract.Stored, error) {
		if err := change(); err != nil {
			return contract.Stored{}, err
		}
		return s.db.Stored()
	})
	if err != nil {
		return err
	}
	s.followEpoch()
	s.checkDisk()
	s.resubmit()
	return nil
}

// Ready reports whether the replica can commit.
func (s *Server) Ready() bool { return replica{s}.Status().State == report.Ready }

// Failed gives the reason once the replica has halted, and must be closed.
func (s *Server) Failed() <-chan error { return s.failed }

func (s *Server) fail(err error) {
	select {
	case s.failed <- err:
	default:
	}
}

func (s *Server) onClose(close func() error) { s.closers = append(s.closers, close) }

// Close stops at once. Call Drain first to spare clients and peers.
func (s *Server) Close() error {
	var errs []error
	for _, close := range slices.Backward(s.closers) {
		if err := close(); !errors.Is(err, net.ErrClosed) {
			errs = append(errs, err)
		}
	}
	s.closers = nil
	return errors.Join(errs...)
}
