// Package fair shares out what a replica has among its clients. Any one of them may have
// all of it, until another wants some. Only a client that holds or awaits something is remembered.
package fair

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// A Client is an account or, where there is none, an address.
type Client struct {
	account string
	address netip.Addr
}

// Account is the client that an account is, wherever it calls from.
func Account(name string) Client {
	return Client{account: strings.Clone(name)} // The name may be a view of a whole request body.
}

// Address is the client at an address, which may have a port. Whoever has one
// IPv6 address has its whole /64, so that is one client.
func Address(text string) Client { return at(parseAddress(text)) }

func at(address netip.Addr) Client {
	if address.Is6() {
		address = netip.PrefixFrom(address, 64).Masked().Addr()
	}
	return Client{address: address}
}

// parseAddress gives the zero Addr for what is not one.
func parseAddress(text string) netip.Addr {
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr().Unmap().WithZone("")
	}
	address, _ := netip.ParseAddr(strings.Trim(text, "[]"))
	return address.Unmap().WithZone("")
}

// Proxies are the addresses whose X-Forwarded-For is believed.
type Proxies []netip.Prefix

// ParseProxies takes addresses, and ranges such as 10.0.0.0/8.
func ParseProxies(texts []string) (proxies Proxies, _ error) {
	for _, text := range texts {
		prefix, err := netip.ParsePrefix(strings.TrimSpace(text))
		if address, notBare := netip.ParseAddr(strings.TrimSpace(text)); notBare == nil {
			prefix = netip.PrefixFrom(address, address.BitLen())
		} else if err != nil {
			return nil, fmt.Errorf("%q is not an IP address, or a range such as 10.0.0.0/8", text)
		}
		if prefix.Addr().Is4In6() && prefix.Bits() >= 96 {
			prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
		}
		proxies = append(proxies, prefix)
	}
	return proxies, nil
}

func (p Proxies) include(address netip.Addr) bool {
	return slices.ContainsFunc(p, func(prefix netip.Prefix) bool { return prefix.Contains(address) })
}

// Sender is the client at the address that a request came from.
func (p Proxies) Sender(r *http.Request) Client { return at(p.Origin(r)) }

// Origin is the address that a request came from. Each proxy adds its caller to the end of
// X-Forwarded-For, so all that comes before the last stranger there is that stranger's invention.
func (p Proxies) Origin(r *http.Request) netip.Addr {
	sender := parseAddress(r.RemoteAddr)
	if !p.include(sender) {
		return sender
	}
	for hops := strings.Join(r.Header["X-Forwarded-For"], ","); p.include(sender); {
		comma := strings.LastIndexByte(hops, ',')
		hop := parseAddress(strings.TrimSpace(hops[comma+1:]))
		if !hop.IsValid() {
			break
		}
		sender, hops = hop, hops[:max(comma, 0)]
	}
	return sender
}
