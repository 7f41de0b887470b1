package folder

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/files/keyfile"
)

const (
	certificateName    = "tls.crt"
	certificateKeyName = "tls.key"
	// certificateYears is long because nothing renews these certificates.
	certificateYears = 10
)

// Authority is the path of the certificate that clients trust.
func Authority(dir string) string { return filepath.Join(dir, "ca.crt") }

// Certificate gives the paths of the replica's own certificate for HTTPS, and of its key.
func Certificate(dir string) (certificate, key string) {
	return filepath.Join(dir, certificateName), filepath.Join(dir, certificateKeyName)
}

// An authority signs certificates. Its key is never saved, so it can vouch for no other host afterwards.
type authority struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// A hostCertificate is all that a folder holds for HTTPS, in DER.
type hostCertificate struct{ authority, certificate, key []byte }

// newAuthority has a random name, so that a client can keep several in one file.
func newAuthority() (*authority, error) {
	der, key, err := new(authority).sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "Kauri authority " + rand.Text()[:10]}, KeyUsage: x509.KeyUsageCertSign, IsCA: true, MaxPathLenZero: true,
	})
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	return &authority{certificate, key}, err
}

// sign makes a key and its certificate. The zero authority has that sign itself.
func (a *authority) sign(template *x509.Certificate) ([]byte, *ecdsa.PrivateKey, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	// A client's clock may be behind this one.
	template.NotBefore, template.NotAfter = time.Now().AddDate(0, 0, -1), time.Now().AddDate(certificateYears, 0, 0)
	template.BasicConstraintsValid = true
	if a.key == nil {
		a = &authority{template, key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, a.certificate, key.Public(), a.key)
	return der, key, err
}

// issue also names loopback, for commands on the replica's own machine.
func (a *authority) issue(hosts ...string) (*hostCertificate, error) {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "Kauri replica"}, KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, host := range slices.Concat(hosts, []string{"localhost", "127.0.0.1", "::1"}) {
		if err := checkHost(host); err != nil {
			return nil, err
		}
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	certificate, key, err := a.sign(template)
	if err != nil {
		return nil, fmt.Errorf("making a certificate for %q: %w", hosts, err)
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return &hostCertificate{a.certificate.Raw, certificate, der}, err
}

func checkHost(host string) error {
	if _, _, err := net.SplitHostPort(host); err == nil || host == "" {
		return fmt.Errorf("host %q has a port, or is empty: give its name or address alone", host)
	}
	return nil
}

// issueAlone makes a certificate with an authority of its own.
func issueAlone(hosts ...string) (*hostCertificate, error) {
	a, err := newAuthority()
	if err != nil {
		return nil, err
	}
	return a.issue(hosts...)
}

// Certify gives a replica's folder a certificate for HTTPS, and the authority that its clients trust. It never overwrites.
func Certify(dir string, hosts []string) error {
	c, err := issueAlone(hosts...)
	if err != nil {
		return err
	}
	if err := checkUncertified(dir); err != nil {
		return err
	}
	return c.write(dir)
}

func checkUncertified(dir string) error {
	certificate, key := Certificate(dir)
	return checkAbsent(certificate, key, Authority(dir))
}

// write does nothing for a nil certificate.
func (c *hostCertificate) write(dir string) error {
	if c == nil {
		return nil
	}
	certificate, key := Certificate(dir)
	if err := keyfile.Write(key, "PRIVATE KEY", c.key); err != nil {
		return err
	}
	return errors.Join(inherit(key), writeCertificate(Authority(dir), c.authority), writeCertificate(certificate, c.certificate))
}

func writeCertificate(path string, der []byte) error {
	return WriteNew(path, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}
