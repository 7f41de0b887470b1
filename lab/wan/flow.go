package wan

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// A Flow is one connection of the kernel's TCP, which sends as fast as it can.
type Flow struct {
	sender, receiver net.Conn
	received         atomic.Int64
	running          sync.WaitGroup
}

// StartFlow uses the congestion control of that name or, with none, the kernel's default.
func (n *Network) StartFlow(ctx context.Context, from, to int, algorithm string) (*Flow, error) {
	var listener *net.TCPListener
	err := n.On(to, func() (err error) {
		listener, err = net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(netip.AddrPortFrom(Address(to), 0)))
		return err
	})
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	dialer := net.Dialer{Timeout: time.Minute}
	if algorithm != "" {
		dialer.Control = func(_, _ string, socket syscall.RawConn) error { return setAlgorithm(socket, algorithm) }
	}
	f := &Flow{}
	err = n.On(from, func() (err error) {
		f.sender, err = dialer.DialContext(ctx, "tcp4", listener.Addr().String())
		return err
	})
	if err != nil {
		return nil, err
	}
	// A socket that lingered to send the rest would keep its namespace alive.
	_ = f.sender.(*net.TCPConn).SetLinger(0)
	f.running.Go(func() {
		for zeros, err := make([]byte, 64<<10), error(nil); err == nil; {
			_, err = f.sender.Write(zeros)
		}
	})
	_ = listener.SetDeadline(time.Now().Add(dialer.Timeout))
	if f.receiver, err = listener.Accept(); err != nil {
		f.Close()
		return nil, err
	}
	_ = f.receiver.(*net.TCPConn).SetLinger(0)
	f.running.Go(func() {
		for buffer := make([]byte, 64<<10); ; {
			size, err := f.receiver.Read(buffer)
			if f.received.Add(int64(size)); err != nil {
				return
			}
		}
	})
	return f, nil
}

// Received counts the bytes that have arrived in order.
func (f *Flow) Received() int64 { return f.received.Load() }

// Close ends the flow.
func (f *Flow) Close() {
	f.sender.Close()
	if f.receiver != nil {
		f.receiver.Close()
	}
	f.running.Wait()
}
