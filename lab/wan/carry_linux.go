package wan

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// tick is the least time between two passes. Waking for each packet would cost more than carrying it.
	tick = 500 * time.Microsecond
	// longestSleep is how soon an idle network sees that it is closed.
	longestSleep = 50 * time.Millisecond
	// burst is the most that a pass reads from a host, so that a flood does not hold up the others.
	burst = 512

	ipHeaderBytes = 20
)

// carry moves every packet, on one goroutine, until the network is closed.
func (n *Network) carry() {
	devices := make([]unix.PollFd, len(n.hosts))
	for i, h := range n.hosts {
		devices[i] = unix.PollFd{Fd: int32(h.device), Events: unix.POLLIN}
	}
	buffer := make([]byte, n.model.plan.MTU)
	for began := time.Now(); !n.closing.Load(); {
		now := time.Since(began)
		next := n.pass(now, devices, buffer)
		// An error here is a signal, which only brings the next pass forward.
		rest := unix.NsecToTimespec(int64(max(now+tick-time.Since(began), 0)))
		_ = unix.Nanosleep(&rest, nil)
		rest = unix.NsecToTimespec(int64(max(next-time.Since(began), 0)))
		_, _ = unix.Ppoll(devices, &rest, nil)
	}
}

// pass takes what the hosts have sent, gives them what has arrived, and says when more is due.
func (n *Network) pass(now time.Duration, devices []unix.PollFd, buffer []byte) (next time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for from, device := range devices {
		for i := 0; i < burst && device.Revents != 0; i++ {
			size, err := unix.Read(int(device.Fd), buffer)
			if err != nil {
				break
			} else if size < ipHeaderBytes || buffer[0]>>4 != 4 {
				continue
			}
			if to, known := n.hostAt(netip.AddrFrom4([4]byte(buffer[16:]))); known {
				n.model.send(now, from, to, buffer[:size])
			}
		}
	}
	n.model.advance(now, func(p *packet) {
		n.lateness.Packets++
		n.lateness.Total += now - p.due
		_, _ = unix.Write(n.hosts[p.to].device, p.bytes) // A packet that the kernel refuses is lost, as on any network.
	})
	if next = now + longestSleep; len(n.model.onWay) > 0 {
		next = min(next, n.model.onWay[0].due)
	}
	return next
}
