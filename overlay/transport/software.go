package transport

import (
	"crypto/x509/pkix"
	"fmt"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
)

// Software is what a replica says that it runs. Nothing proves it.
type Software struct {
	// Build is empty if the replica did not say, or said something unprintable.
	Build string
	// Oldest and Newest bound the protocols that it can run.
	Oldest, Newest protocol.Version
}

// These bound what a peer can put in this replica's answers and metrics.
const (
	maxBuildBytes = 64
	maxProtocol   = 255
)

// subject names the software in a certificate.
func (s Software) subject(name string) pkix.Name {
	subject := pkix.Name{CommonName: name}
	if s.Newest > 0 {
		subject.OrganizationalUnit = []string{fmt.Sprintf("protocols %d-%d build %s", s.Oldest, s.Newest, s.Build)}
	}
	return subject
}

// softwareOf gives the zero Software, which runs no protocol, for a peer that says nothing or nonsense.
func softwareOf(subject pkix.Name) Software {
	var s Software
	protocols, build, _ := strings.Cut(strings.Join(subject.OrganizationalUnit, ""), " build ")
	if _, err := fmt.Sscanf(protocols, "protocols %d-%d", &s.Oldest, &s.Newest); err != nil || s.Oldest < protocol.First || s.Newest < s.Oldest || s.Newest > maxProtocol {
		return Software{}
	}
	if len(build) <= maxBuildBytes && !strings.ContainsFunc(build, func(c rune) bool { return c < ' ' || c > '~' }) {
		s.Build = build
	}
	return s
}
