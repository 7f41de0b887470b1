package api

import (
	"context"
	"time"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/transport"
	"github.com/kauri-ledger/kauri/server/devnet/control"
	"github.com/kauri-ledger/kauri/server/internal/attest"
	"github.com/kauri-ledger/kauri/server/internal/fair"
	"github.com/kauri-ledger/kauri/server/internal/sso"
)

// A Replica is the running replica as its handlers need it. Every method is
// safe on any goroutine, and returns promptly once the replica has stopped.
type Replica interface {
	attest.Peers
	// Submit hands an entry to consensus, which retries it until it is in a
	// committed block. An error means that the entry was not taken.
	Submit(chain.Entry) error
	// Barrier returns once storage holds everything that committed anywhere
	// before the call, or with an error if ctx ends first.
	Barrier(ctx context.Context) error
	// Status and Tree say where the replica stands now.
	Status() report.Status
	Tree() report.Tree
	// DiskFull is what Status would say, without a turn of the consensus loop.
	DiskFull() bool
	// FetchingBodies reports whether peers are still supplying bodies of sealed values that it lacks.
	FetchingBodies() bool
	// Plan is the tree that a view of this epoch starts with.
	Plan(view uint64) report.Tree
	// Connected reports whether the link to a member is up.
	Connected(chain.ID) bool
	// Software is what a member says that it runs, or zero without a link to it.
	Software(chain.Member) transport.Software
	// HoldsKey reports whether an identity is this replica's, or is that of its next keys.
	HoldsKey(chain.Identity) bool
	// Suspicion is the latest cause for suspecting a member, or nil if there has been none lately.
	Suspicion(chain.ID) *Suspicion
	// Evidence lists the stored proofs of equivocation, oldest first.
	Evidence() ([]report.Evidence, error)
}

// A Suspicion is what this replica has seen of a member.
type Suspicion struct {
	Why    report.Why `json:"why"`
	Detail string     `json:"detail"`
	At     time.Time  `json:"at"`
}

// Options are an operator's settings. The zero value is the default.
type Options struct {
	// AllowedHosts are the Host names that an open network answers to, besides
	// addresses and localhost. "*" allows any.
	AllowedHosts []string
	// AllowedOrigins are the web origins, such as https://app.example, whose
	// pages may call the API. "*" allows any.
	AllowedOrigins []string
	// MaxPendingBytes bounds the transactions accepted here and not yet committed.
	MaxPendingBytes int
	// TrustedProxies may say whom a request comes from.
	TrustedProxies fair.Proxies
	// AccountRate is the transactions and reads that an account may have in a second, or 0 for any number.
	AccountRate uint64
	// SignOn checks the tokens of single sign-on, and is nil if that is off.
	SignOn *sso.Provider
	// AccessLog logs every request.
	AccessLog bool
	// Dev is set only under `kauri dev`, and gives the explorer its buttons.
	Dev control.Network
}
