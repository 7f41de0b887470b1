package server

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"log/slog"
	"math/big"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

func TestARenewedCertificateIsServedOnceItsKeyMatches(t *testing.T) {
	certPath, keyPath := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	write := func(path, label string, der []byte) {
		if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	issue := func(serial int64) (key []byte) {
		public, private, _ := ed25519.GenerateKey(nil)
		template := &x509.Certificate{SerialNumber: big.NewInt(serial), NotAfter: time.Unix(serial*1000, 0)}
		certificate, badCertificate := x509.CreateCertificate(nil, template, template, public, private)
		key, badKey := x509.MarshalPKCS8PrivateKey(private)
		if err := errors.Join(badCertificate, badKey); err != nil {
			t.Fatal(err)
		}
		write(certPath, "CERTIFICATE", certificate)
		return key
	}
	write(keyPath, "PRIVATE KEY", issue(1))
	synctest.Test(t, func(t *testing.T) {
		files, err := openCertificate(certPath, keyPath, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		expect := func(serial int64) {
			time.Sleep(certificateLife)
			if got, err := files.tlsConfig().GetCertificate(nil); err != nil || got.Leaf.SerialNumber.Int64() != serial {
				t.Fatalf("not serving certificate %d: %v", serial, err)
			}
			if got := files.expiry().Unix(); got != serial*1000 {
				t.Errorf("certificate %d is said to expire at %d", serial, got)
			}
		}
		key := issue(2)
		expect(1)
		write(keyPath, "PRIVATE KEY", key)
		expect(2)
	})
}
