package kauri

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"
)

var errSilent = errors.New("the replica did not answer")

// A watchedBody times only the waits for the replica, so a slow reader is not taken for silence.
type watchedBody struct {
	io.ReadCloser
	// ctx is for the request.
	ctx    context.Context
	cancel context.CancelCauseFunc

	patience time.Duration
	silence  *time.Timer
	// waitingSince is the start of the latest wait.
	waitingSince time.Time

	client     *http.Client
	connecting atomic.Bool
	connection atomic.Pointer[net.Conn]
}

func watchBody(ctx context.Context, client *http.Client, patience time.Duration) *watchedBody {
	b := &watchedBody{ReadCloser: http.NoBody, client: client, patience: patience, waitingSince: time.Now()}
	trace := &httptrace.ClientTrace{
		GetConn: func(string) { b.connecting.Store(true) },
		GotConn: func(info httptrace.GotConnInfo) { b.connection.Store(&info.Conn) },
	}
	b.ctx, b.cancel = context.WithCancelCause(httptrace.WithClientTrace(ctx, trace))
	b.silence = time.AfterFunc(patience, func() { b.cancel(errSilent) })
	return b
}

// neverConnected is false with a transport of the user's that does not report its connections.
func (b *watchedBody) neverConnected() bool { return b.connecting.Load() && b.connection.Load() == nil }

func (b *watchedBody) Read(p []byte) (int, error) {
	b.waitingSince = time.Now()
	b.silence.Reset(b.patience)
	defer b.silence.Stop()
	n, err := b.ReadCloser.Read(p)
	return n, b.explain(err)
}

// explain names silence as the cause of a failed wait, and gives up the connection that fell silent.
func (b *watchedBody) explain(err error) error {
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	switch cause := context.Cause(b.ctx); {
	case errors.Is(cause, errSilent):
		b.hangUp()
		return errSilent
	case errors.Is(b.ctx.Err(), context.DeadlineExceeded) && time.Since(b.waitingSince) > time.Second/2:
		// The replica was told to answer before the deadline. A very short one proves nothing.
		b.hangUp()
	}
	return err
}

// hangUp closes the connection. HTTP/2 would only reset the stream, and reuse for ever a
// connection that a NAT has forgotten. The idle ones have probably met the same fate.
func (b *watchedBody) hangUp() {
	if stored := b.connection.Load(); stored != nil {
		connection := *stored
		if secure, ok := connection.(*tls.Conn); ok {
			connection = secure.NetConn() // TLS would wait to say goodbye.
		}
		_ = connection.Close() // It may be closed already.
		b.client.CloseIdleConnections()
	}
}

func (b *watchedBody) Close() error {
	b.silence.Stop()
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}
