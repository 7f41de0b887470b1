package server

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/internal/files/textfile"
)

// certificateLife is how long handshakes use a certificate before its files are read again.
const certificateLife = time.Second

// A certificateFiles follows a certificate that is renewed on disk.
type certificateFiles struct {
	certPath, keyPath string
	log               *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	readAt  time.Time
	failing bool
}

func openCertificate(certPath, keyPath string, log *slog.Logger) (*certificateFiles, error) {
	files := &certificateFiles{certPath: certPath, keyPath: keyPath, log: log}
	return files, files.read()
}

func (f *certificateFiles) tlsConfig() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return f.get(), nil }}
}

func (f *certificateFiles) expiry() time.Time { return f.get().Leaf.NotAfter }

func (f *certificateFiles) read() error {
	f.readAt = time.Now()
	certPEM, err := textfile.ReadFile(f.certPath)
	if err != nil {
		return err
	}
	keyPEM, err := textfile.ReadFile(f.keyPath)
	if err != nil {
		return err
	}
	certificate, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return fmt.Errorf("%s and %s are not a certificate and its key: %w", f.certPath, f.keyPath, err)
	}
	f.current = &certificate
	return nil
}

// get keeps the last good pair, because a renewal writes one file before the other.
func (f *certificateFiles) get() *tls.Certificate {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.readAt) >= certificateLife {
		err := f.read()
		if err != nil && !f.failing {
			f.log.Warn("keeping the old HTTPS certificate", "error", err)
		}
		f.failing = err != nil
	}
	return f.current
}
