//go:build !linux

package wan

import (
	"errors"
	"net/netip"
	"syscall"
)

var errNotLinux = errors.New("emulated links need Linux, for its network namespaces")

type host struct{}

func newHost(netip.Addr, int) (*host, error)     { return nil, errNotLinux }
func (*host) run(func() error) error             { return errNotLinux }
func (*host) close()                             {}
func (*Network) carry()                          {}
func setAlgorithm(syscall.RawConn, string) error { return errNotLinux }
