package transport

import (
	"crypto/tls"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
)

// noVersion is the ALPN name that every version offers last. Ends that share no
// other finish the handshake on it, only to read in each other's certificate what
// they differ in. A failed handshake would tell neither of them.
const noVersion = "kauri"

var errOtherProtocol = errors.New("the peer speaks another protocol")

// An offer is the chain that a replica runs, and the wire versions that it speaks.
type offer struct {
	oldest, newest int
	chain          chain.Hash
}

func (o offer) name(version int) string { return fmt.Sprintf("kauri/%d/%s", version, o.chain) }

// names is in order of preference, and the listener's order decides.
func (o offer) names() (names []string) {
	for version := o.newest; version >= o.oldest; version-- {
		names = append(names, o.name(version))
	}
	return append(names, noVersion)
}

// parseName reads the newest version and the chain of a peer's certificate.
func parseName(name string) (o offer, ok bool) {
	version, chainID, _ := strings.Cut(strings.TrimPrefix(name, "kauri/"), "/")
	o.newest, _ = strconv.Atoi(version) // What is malformed is not written back the same.
	_ = o.chain.UnmarshalText([]byte(chainID))
	return o, o.name(o.newest) == name
}

// agreed gives the wire version of a finished handshake, or says what its ends differ in.
func (o offer) agreed(state tls.ConnectionState) (version int, _ error) {
	for version := o.newest; version >= o.oldest; version-- {
		if state.NegotiatedProtocol == o.name(version) {
			return version, nil
		}
	}
	switch theirs, ok := parseName(state.PeerCertificates[0].Subject.CommonName); {
	case ok && theirs.chain != o.chain:
		return 0, fmt.Errorf("%w: it runs chain %s, and this replica runs %s; compare their genesis files", errOtherProtocol, theirs.chain, o.chain)
	case ok && theirs.newest > o.newest:
		return 0, fmt.Errorf("%w: it has wire version %d, and this replica has %d; upgrade this replica", errOtherProtocol, theirs.newest, o.newest)
	case ok && theirs.newest < o.oldest:
		return 0, fmt.Errorf("%w: it has wire version %d, and this replica has %d; upgrade the peer", errOtherProtocol, theirs.newest, o.newest)
	}
	return 0, fmt.Errorf("%w than %s", errOtherProtocol, o.name(o.newest))
}
