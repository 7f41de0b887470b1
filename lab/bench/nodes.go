package bench

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
)

const maxAnswerBytes = 64 << 20

// Nodes is the HTTP side of a network. Clients spread evenly over its URLs.
type Nodes struct {
	URLs []string
	// Token is a bearer token, or empty.
	Token string
	// readToken takes its place on reads.
	readToken string
	http      *http.Client
}

// NewNodes keeps a connection open for each of so many clients.
func NewNodes(urls []string, token string, clients int) *Nodes {
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: clients, DisableCompression: true, WriteBufferSize: 32 << 10}
	return &Nodes{URLs: urls, Token: token, http: &http.Client{Transport: transport}}
}

// DialWith has every connection made by dial, and none through a proxy. It comes before any request.
func (n *Nodes) DialWith(dial func(ctx context.Context, network, address string) (net.Conn, error)) {
	transport := n.http.Transport.(*http.Transport)
	transport.Proxy, transport.DialContext = nil, dial
}

// Trust sets the authorities for HTTPS, or the system's if they are nil. It comes before any request.
func (n *Nodes) Trust(authorities *x509.CertPool) {
	if authorities != nil {
		n.http.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: authorities, MinVersion: tls.VersionTLS12}
	}
}

// Get decodes the JSON at a path of one node.
func (n *Nodes) Get(ctx context.Context, node int, path string, into any) error {
	return n.callJSON(ctx, node, path, nil, into)
}

// Close drops the connections.
func (n *Nodes) Close() { n.http.CloseIdleConnections() }

// A statusError is an answer other than 200.
type statusError struct {
	status int
	body   []byte
}

func (e *statusError) Error() string { return fmt.Sprintf("status %d: %.300s", e.status, e.body) }

func (n *Nodes) url(client int, path string) string {
	return strings.TrimSuffix(n.URLs[client%len(n.URLs)], "/") + path
}

// call posts the body, or gets the path if there is none.
func (n *Nodes) call(ctx context.Context, client int, path string, body []byte) ([]byte, error) {
	method, token := http.MethodPost, n.Token
	if body == nil {
		method, token = http.MethodGet, cmp.Or(n.readToken, token)
	}
	request, err := http.NewRequestWithContext(ctx, method, n.url(client, path), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := n.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer := bytes.NewBuffer(make([]byte, 0, min(max(response.ContentLength, 0), 1<<20)+bytes.MinRead))
	if _, err := answer.ReadFrom(io.LimitReader(response.Body, maxAnswerBytes)); err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		return nil, &statusError{response.StatusCode, answer.Bytes()}
	}
	return answer.Bytes(), nil
}

func (n *Nodes) callJSON(ctx context.Context, client int, path string, body []byte, into any) error {
	answer, err := n.call(ctx, client, path, body)
	if err != nil {
		return err
	}
	return json.Unmarshal(answer, into)
}
