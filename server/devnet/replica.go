package devnet

import (
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/settings"
)

// sharedCache is the block cache of each of many replicas in one process.
const sharedCache = 16 << 20

// A replica keeps its ports from one start to the next.
type replica struct {
	network                  *Network
	id                       chain.ID
	httpAddress, quicAddress string
	server                   atomic.Pointer[server.Server]

	changing sync.Mutex
	closed   bool
	stopped  chan struct{}
	// http and quic are bound, and wait for the next start.
	http net.Listener
	quic net.PacketConn
	// held keeps the ports of a stopped replica, which the system would otherwise give to whoever asks next.
	held []io.Closer
}

func (r *replica) listen() error {
	http, err := net.Listen("tcp", r.httpAddress)
	if err != nil {
		return err
	}
	quic, err := net.ListenPacket("udp", r.quicAddress)
	if err != nil {
		return errors.Join(err, http.Close())
	}
	r.http, r.quic = http, quic
	return nil
}

// holdPorts refuses clients as a stopped replica does: a connection keeps its port with nothing listening there.
func (r *replica) holdPorts() {
	if r.listen() != nil {
		return // The next start says why, if it still fails.
	}
	http := r.http
	defer http.Close()
	r.held, r.http, r.quic = append(r.held, r.quic), nil, nil
	if near, err := net.Dial("tcp", r.httpAddress); err == nil {
		r.held = append(r.held, near)
		if far, err := http.Accept(); err == nil {
			r.held = append(r.held, far)
		}
	}
}

func (r *replica) releasePorts() {
	for _, socket := range r.held {
		_ = socket.Close()
	}
	r.held = nil
}

func (r *replica) setRunning(running bool) error {
	r.changing.Lock()
	defer r.changing.Unlock()
	switch s := r.server.Load(); {
	case running && r.closed:
		return errors.New("the network is stopping")
	case running && s == nil:
		return r.start()
	case !running && s != nil:
		r.server.Store(nil)
		close(r.stopped)
		err := s.Close()
		if !r.closed && r.network.options.Port == 0 {
			r.holdPorts()
		}
		return err
	}
	return nil
}

func (r *replica) start() error {
	n := r.network
	config, err := settings.Load(n.Dir(r.id), nil, nil)
	if err != nil {
		return err
	}
	config.Cache = min(config.Cache, sharedCache)
	if n.options.Configure != nil {
		n.options.Configure(r.id, &config)
	}
	if r.releasePorts(); r.http == nil {
		if err := r.listen(); err != nil {
			return err
		}
	}
	s, err := server.Start(config, server.Options{
		Log: n.options.Log.With("replica", r.id), Genesis: n.genesis, HTTP: r.http, QUIC: r.quic, Dev: n,
	})
	if r.http, r.quic = nil, nil; err != nil {
		return err
	}
	r.server.Store(s)
	r.stopped = make(chan struct{})
	go r.watch(s, r.stopped)
	return nil
}

func (r *replica) watch(s *server.Server, stopped <-chan struct{}) {
	select {
	case err := <-s.Failed():
		select {
		case r.network.failed <- fmt.Errorf("replica %d: %w", r.id, err):
		default:
		}
	case <-stopped:
	}
}

func (r *replica) close() (err error) {
	r.changing.Lock()
	r.releasePorts()
	if r.closed = true; r.http != nil {
		err = errors.Join(r.http.Close(), r.quic.Close())
		r.http, r.quic = nil, nil
	}
	r.changing.Unlock()
	return errors.Join(err, r.setRunning(false))
}
