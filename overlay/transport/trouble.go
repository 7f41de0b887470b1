package transport

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"

	"github.com/quic-go/quic-go"
)

// maxTroubles bounds what is logged of one peer between two connections.
const maxTroubles = 16

// A troubleLog tells the operator why there is no connection to a peer: each
// reason once, however often either end dials.
type troubleLog struct {
	log *slog.Logger

	mu       sync.Mutex
	reported []string
}

func (l *troubleLog) report(address, reason string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.reported) < maxTroubles && !slices.Contains(l.reported, reason) {
		l.reported = append(l.reported, reason)
		l.log.Warn("cannot connect to peer", "address", address, "reason", reason)
	}
}

func (l *troubleLog) end() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.reported) > 0 {
		l.reported = nil
		l.log.Info("connected to peer")
	}
}

// absence puts a dial that got no refusal in an operator's words.
func absence(err error) string {
	if lookup, is := errors.AsType[*net.DNSError](err); is {
		return fmt.Sprintf("its name %s does not resolve: %s", lookup.Name, lookup.Err)
	}
	if timeout, is := errors.AsType[net.Error](err); is && timeout.Timeout() {
		return "nothing answers over UDP: it is down, has moved, or is behind a firewall"
	}
	return err.Error()
}

// refusal puts a failed handshake in an operator's words. It is empty if the
// peer was merely away.
func refusal(err error) string {
	const alert, badCertificate, noALPN = 0x100, 42, 120
	var failure *quic.TransportError
	switch {
	case errors.Is(err, errWrongKey):
		return errWrongKey.Error()
	case errors.Is(err, errOtherProtocol):
		return err.Error()
	case !errors.As(err, &failure):
		return ""
	case failure.ErrorCode == alert+noALPN:
		return "what listens at that address is not a replica"
	case failure.ErrorCode == alert+badCertificate:
		return "it does not know this replica's identity key as a member's"
	}
	return ""
}
