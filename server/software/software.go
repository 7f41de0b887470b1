// Package software says what this binary is, and judges from what the validators
// say of theirs whether a chain can be upgraded.
package software

import (
	"cmp"
	"runtime/debug"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/overlay/transport"
)

// Release counts the releases, of which this source is or follows the last. Its packages are numbered 0.Release.0.
const Release = 3

// version is set by the linker in a release.
var version string

// Own is what this binary tells its peers.
func Own() transport.Software { return own }

var own = transport.Software{Build: build(), Oldest: protocol.First, Newest: protocol.Newest}

func build() string {
	var module string
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return cmp.Or(version, module, "(devel)")
}

// Protocols lists those that the software runs. The zero Software runs none.
func Protocols(s transport.Software) (list []protocol.Version) {
	for v := max(s.Oldest, protocol.First); v <= s.Newest; v++ {
		list = append(list, v)
	}
	return list
}

// Runs reports whether the software runs a protocol.
func Runs(s transport.Software, v protocol.Version) bool { return s.Oldest <= v && v <= s.Newest }

// A Claim is a member's software as /v1/members shows it.
type Claim struct {
	Build     string             `json:"build,omitempty"`
	Protocols []protocol.Version `json:"protocols,omitempty"`
}
