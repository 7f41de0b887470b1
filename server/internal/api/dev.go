package api

import (
	"slices"
	"strconv"
	"sync"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server/devnet/control"
)

// devControls are the explorer's buttons under kauri dev.
type devControls struct {
	network control.Network
	isSelf  func(chain.ID) bool
	// serving is the lock that each request holds for reading.
	serving *sync.RWMutex
}

func (d *devControls) devNetwork(c *call) (control.Network, error) {
	switch {
	case d.network == nil:
		return nil, routeNotFound.because("this route exists only under kauri dev")
	case !c.caller.open && !c.caller.isAdmin():
		return nil, forbidden.because("only an admin may do this")
	}
	return d.network, nil
}

func (d *devControls) listDevReplicas(c *call) error {
	network, err := d.devNetwork(c)
	if err != nil {
		return err
	}
	return c.replyWith(map[string]any{"items": network.Replicas()})
}

func (d *devControls) stopDevReplica(c *call) error { return d.setRunning(c, false) }

func (d *devControls) startDevReplica(c *call) error { return d.setRunning(c, true) }

func (d *devControls) setRunning(c *call, running bool) error {
	network, err := d.devNetwork(c)
	if err != nil {
		return err
	}
	replicas, name := network.Replicas(), c.param("replica")
	at := slices.IndexFunc(replicas, func(r control.Replica) bool { return strconv.Itoa(int(r.ID)) == name })
	switch {
	case at < 0:
		return memberNotFound.because("there is no replica %.64q", name)
	case d.isSelf(replicas[at].ID) && !running:
		return invalidParameter.because("a replica cannot stop itself and still answer; ask another")
	}
	// Stopping waits for requests to end, so this one must not hold its own replica open meanwhile.
	d.serving.RUnlock()
	defer d.serving.RLock()
	if err := network.SetRunning(replicas[at].ID, running); err != nil {
		return internalError.because("%v", err)
	}
	return d.listDevReplicas(c)
}
