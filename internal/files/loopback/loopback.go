// Package loopback says which hosts are reached without crossing a network.
package loopback

import (
	"net/netip"
	"strings"
)

// Is takes a name or an IP address, with no port. It looks no name up, since the answer could change.
func Is(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}
