package wan

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	deviceName      = "wan0"
	threadNamespace = "/proc/thread-self/ns/net"
	// devicePackets may wait to be read, so that only the model drops any.
	devicePackets = 16384
)

// A host is a network namespace with loopback and one TUN device.
type host struct {
	namespace *os.File
	device    int
}

func newHost(address netip.Addr, mtu int) (*host, error) {
	h := &host{device: -1}
	err := elsewhere(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		if h.namespace, err = os.Open(threadNamespace); err != nil {
			return err
		}
		if h.device, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err != nil {
			return fmt.Errorf("/dev/net/tun: %w", err)
		}
		return h.configure(address, mtu)
	})
	if err == nil {
		return h, nil
	}
	h.close()
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("emulated links need root, with the right to make network namespaces and TUN devices: %w", err)
	}
	return nil, fmt.Errorf("making an emulated host: %w", err)
}

func (h *host) configure(address netip.Addr, mtu int) error {
	control, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(control)
	set := func(fd int, device string, call uint, value any) error {
		request, err := unix.NewIfreq(device)
		if err != nil {
			return err
		}
		switch value := value.(type) {
		case uint16:
			request.SetUint16(value)
		case uint32:
			request.SetUint32(value)
		case []byte:
			err = request.SetInet4Addr(value)
		}
		return cmp.Or(err, unix.IoctlIfreq(fd, call, request))
	}
	return cmp.Or(
		set(h.device, deviceName, unix.TUNSETIFF, uint16(unix.IFF_TUN|unix.IFF_NO_PI)),
		set(control, deviceName, unix.SIOCSIFMTU, uint32(mtu)),
		set(control, deviceName, unix.SIOCSIFTXQLEN, uint32(devicePackets)),
		set(control, deviceName, unix.SIOCSIFADDR, address.AsSlice()),
		set(control, deviceName, unix.SIOCSIFNETMASK, []byte(net.CIDRMask(subnet.Bits(), 32))),
		set(control, deviceName, unix.SIOCSIFFLAGS, uint16(unix.IFF_UP)),
		set(control, "lo", unix.SIOCSIFFLAGS, uint16(unix.IFF_UP)),
	)
}

func (h *host) run(do func() error) error {
	return elsewhere(func() error { return join(h.namespace) }, do)
}

func (h *host) close() {
	_ = unix.Close(h.device)
	_ = h.namespace.Close()
}

func join(namespace *os.File) error { return unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET) }

// elsewhere calls do on a thread that leave has moved to another namespace. The thread then
// comes home and lives on, for a child that is tied to its parent dies with the thread that made it.
func elsewhere(leave, do func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := os.Open(threadNamespace)
		if err == nil {
			defer home.Close()
			err = leave()
		}
		if err == nil {
			err = do()
			if stranded := join(home); stranded != nil {
				done <- stranded
				return // Go discards a thread that is left locked.
			}
		}
		runtime.UnlockOSThread()
		done <- err
	}()
	return <-done
}

func setAlgorithm(socket syscall.RawConn, name string) error {
	var refusal error
	err := socket.Control(func(fd uintptr) {
		refusal = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name)
	})
	if refusal != nil {
		return fmt.Errorf("this kernel offers no TCP congestion control named %q: %w", name, refusal)
	}
	return err
}
