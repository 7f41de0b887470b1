// Package control is what a replica knows of the development network that it
// runs in, so that its REST interface can stop and start the others.
package control

import "github.com/kauri-ledger/kauri/internal/chain"

// A Network is a network in one process, whose replicas a newcomer may stop
// and start to watch the tree heal.
type Network interface {
	Replicas() []Replica
	// SetRunning stops or starts a replica. It does nothing if that is so already.
	SetRunning(id chain.ID, running bool) error
	// Resolve says where a member's address really leads.
	Resolve(address string) string
}

// A Replica is one replica of a Network.
type Replica struct {
	ID      chain.ID `json:"id"`
	URL     string   `json:"url"`
	Running bool     `json:"running"`
}
