package kauri

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"

	"github.com/kauri-ledger/kauri/internal/files/loopback"
	"github.com/kauri-ledger/kauri/internal/files/textfile"
)

// ErrPlainHTTP means that a credential or a signed transaction was not sent, because
// it would have crossed a network unencrypted. Config.PlainHTTP allows that.
var ErrPlainHTTP = errors.New("plain HTTP would show credentials and signed transactions to the network")

// ReadCA reads certificate authorities for Config.RootCAs from a PEM file, such as the ca.crt that `kauri init --hosts` makes.
func ReadCA(path string) (*x509.CertPool, error) {
	text, err := textfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s has no whole -----BEGIN CERTIFICATE----- block", path)
	}
	return pool, nil
}

// checkEncrypted refuses a URL whose requests others could read.
func checkEncrypted(u *url.URL) error {
	if u.Scheme == "https" || loopback.Is(u.Hostname()) {
		return nil
	}
	return fmt.Errorf("%w: use https://%s, or set Config.PlainHTTP", ErrPlainHTTP, u.Host)
}
