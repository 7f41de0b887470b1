package transport

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/golden"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// TLS makes a handshake differ each time, so this pins the parts that Kauri chooses.
func TestGoldenBytes(t *testing.T) {
	credentials, err := newCredentials(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), offer{1, 1, chain.Hash{7}}, Software{})
	if err != nil {
		t.Fatal(err)
	}
	client := credentials.client(chain.Identity{})
	certificate, err := x509.ParseCertificate(credentials.shown.Load().certificate.Certificate[0])
	if err != nil {
		t.Fatal(err)
	}
	encodings := map[string][]byte{
		"alpn":             []byte(strings.Join(client.NextProtos, ",")),
		"server-name":      []byte(client.ServerName),
		"certificate-key":  certificate.RawSubjectPublicKeyInfo,
		"certificate-name": certificate.RawSubject,
		"close-codes":      {byte(codeClosing), byte(codeDuplicate), byte(codeUnknown), byte(codeViolation), byte(codeOtherProtocol)},
	}
	var retired []string
	for lane := range lanes.Count {
		encodings["largest-header-"+lane.String()] = binary.BigEndian.AppendUint32(nil, uint32(lane.MaxFrame()))
		if inPieces(lane) {
			retired = append(retired, "stream-"+lane.String())
		}
	}
	frame, received := []byte("frame"), false
	stream := append(appendHeader([]byte{byte(lanes.Control)}, frame), frame...)
	encodings["stream-control"] = stream
	c := &connection{transport: &Transport{config: Config{Receive: func(_ chain.ID, on lanes.Lane, got []byte) {
		received = on == lanes.Control && bytes.Equal(got, frame)
	}}}}
	from := new(peer)
	from.reading[lanes.Control] = make(chan struct{}, 1)
	if err := c.readLane(t.Context(), from, bufio.NewReader(bytes.NewReader(stream))); !errors.Is(err, io.EOF) || !received {
		t.Errorf("the control lane does not read its golden stream: %v", err)
	}
	golden.Check(t, encodings, retired...)

	credentials, err = newCredentials(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), offer{1, 2, chain.Hash{7}}, Software{"v2", 1, 2})
	if err != nil {
		t.Fatal(err)
	}
	if certificate, err = x509.ParseCertificate(credentials.shown.Load().certificate.Certificate[0]); err != nil {
		t.Fatal(err)
	}
	golden.CheckVersion(t, 2, map[string][]byte{
		"alpn":             []byte(strings.Join(credentials.offer.names(), ",")),
		"certificate-name": certificate.RawSubject,
		"piece":            piece{lanes.Bulk, 258, false, []byte("frame")}.appendHeader(nil),
		"last-piece":       piece{lanes.Bulk, 259, true, nil}.appendHeader(nil),
	})
}
