package server

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/kauri-ledger/kauri/server/internal/sockets"
)

// newHTTPServer sets no deadline on whole requests, which would cut event
// streams. The handlers set their own.
func (s *Server) newHTTPServer(handler http.Handler) *http.Server {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
		// Any stranger can cause these messages.
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
	}
	s.onClose(server.Close)
	return server
}

func (s *Server) serve(serve func() error) {
	s.background.Go(func() {
		if err := serve(); !errors.Is(err, http.ErrServerClosed) {
			s.fail(fmt.Errorf("serving HTTP: %w", err))
		}
	})
}

func (s *Server) serveHTTP() (err error) {
	s.http = s.newHTTPServer(s.api)
	sockets.OfProcess().Govern(s.http)
	if s.config.TLSCert == "" {
		s.serve(func() error { return s.http.Serve(s.options.HTTP) })
	} else if s.certificate, err = openCertificate(s.config.TLSCert, s.config.TLSKey, s.log); err == nil {
		s.http.TLSConfig = s.certificate.tlsConfig()
		s.serve(func() error { return s.http.ServeTLS(s.options.HTTP, "", "") })
	} else {
		return err
	}
	s.log.Info("serving", "url", s.URL(), "quic", s.options.QUIC.LocalAddr().String(), "chain", s.genesis.ChainID().String(),
		"height", s.db.Ledger().Head().Header.Height, "role", s.role(s.db.Ledger().Validators()))
	return nil
}

// URL is where the replica listens for clients.
func (s *Server) URL() string {
	if s.config.TLSCert != "" {
		return "https://" + s.options.HTTP.Addr().String()
	}
	return "http://" + s.options.HTTP.Addr().String()
}

// serveMetrics asks for no credentials, so the operator's choice of an address is what guards it.
func (s *Server) serveMetrics() error {
	if s.config.MetricsListen == "" {
		return nil
	}
	listener, err := net.Listen("tcp", s.config.MetricsListen)
	if err != nil {
		return fmt.Errorf("metrics_listen: %w", err)
	}
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", s.metrics.handler())
	routes.Handle("GET /healthz", s.api)
	routes.Handle("GET /readyz", s.api)
	server := s.newHTTPServer(routes)
	server.ReadTimeout, server.WriteTimeout = time.Minute, time.Minute
	sockets.OfProcess().Govern(server)
	s.serve(func() error { return server.Serve(listener) })
	s.log.Info("serving metrics", "url", "http://"+listener.Addr().String()+"/metrics")
	return nil
}

func (s *Server) servePprof() error {
	if s.config.PprofListen == "" {
		return nil
	}
	listener, err := net.Listen("tcp", s.config.PprofListen)
	if err != nil {
		return fmt.Errorf("pprof_listen: %w", err)
	}
	if s.onClose(listener.Close); s.mustEncrypt(listener.Addr()) {
		return fmt.Errorf("pprof_listen is %s, where other machines could profile a closed network with no credential: use 127.0.0.1, or set plain_http = true", s.config.PprofListen)
	}
	routes := http.NewServeMux()
	routes.HandleFunc("/debug/pprof/", pprof.Index)
	routes.HandleFunc("/debug/pprof/profile", pprof.Profile)
	routes.HandleFunc("/debug/pprof/trace", pprof.Trace)
	server := s.newHTTPServer(routes)
	s.serve(func() error { return server.Serve(listener) })
	return nil
}
