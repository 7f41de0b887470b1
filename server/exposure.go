package server

import (
	"fmt"
	"net"
	"os"

	"github.com/kauri-ledger/kauri/internal/files/loopback"
	"github.com/kauri-ledger/kauri/server/folder"
)

// mustEncrypt reports whether plain HTTP at an address would show a closed network to other machines, against its operator's wish.
func (s *Server) mustEncrypt(address net.Addr) bool {
	host, _, err := net.SplitHostPort(address.String())
	return err == nil && !loopback.Is(host) && !s.genesis.Open && !s.config.PlainHTTP
}

// chooseCertificate falls back on the folder's own where HTTPS is needed and none is set.
func (s *Server) chooseCertificate() error {
	if s.config.TLSCert != "" || !s.mustEncrypt(s.options.HTTP.Addr()) {
		return nil
	}
	s.config.TLSCert, s.config.TLSKey = folder.Certificate(s.config.Dir)
	if _, err := os.Stat(s.config.TLSCert); os.IsNotExist(err) {
		return fmt.Errorf("http_listen is %s, where other machines could read this closed network's tokens and data: make a certificate with "+
			"'kauri certify --dir %s --hosts NAME', or set tls_cert and tls_key; if the path to its clients is protected in another way, set plain_http = true",
			s.config.HTTPListen, s.config.Dir)
	}
	return nil
}
