package api

import (
	"bytes"
	"cmp"
	"net/http"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/openapi"
	"github.com/kauri-ledger/kauri/server/internal/explorer"
)

func (m *monitor) getHealth(c *call) error {
	return c.reply(http.StatusOK, []byte(`{"state":"alive"}`))
}

func (m *monitor) getReadiness(c *call) error {
	if m.draining.Err() != nil {
		return errStopping
	}
	switch m.replica.Status().State {
	case report.Ready:
		// Whoever replaces replicas one by one waits for this, and must not remove the last copies of a body.
		if m.replica.FetchingBodies() {
			return catchingUp.because("this replica is fetching the bodies of sealed values; wait")
		}
		return c.reply(http.StatusOK, []byte(`{"state":"ready"}`))
	case report.CatchingUp:
		return catchingUp.because("this replica is fetching what it missed; wait")
	case report.DiskFull:
		return diskFull.because("this replica has stopped voting; free some disk space")
	default:
		return noQuorum.because("this replica cannot reach a quorum; check that the others run, and the links to them")
	}
}

func (m *monitor) getMetrics(c *call) error {
	if m.metrics == nil {
		return noSuchRoute(c.r)
	}
	// A request from loopback may have come through a proxy, so it needs a credential like any other.
	if !m.callers.open {
		if err := m.requireReaderOfAll(c); err != nil {
			return err
		}
	}
	allowToWrite(c.w, 1<<20)
	m.metrics.ServeHTTP(c.w, c.r)
	return nil
}

// requireReaderOfAll waits for no quorum, since metrics matter most when there is none.
func (m *monitor) requireReaderOfAll(c *call) error {
	const advice = "on a closed network, /metrics needs the token of an account that may read every key; a replica's metrics_listen serves it without one"
	if err := c.readToken(); err != nil {
		return err
	}
	switch err := m.callers.identify(c); {
	case err != nil:
		return err
	case c.caller.account == nil:
		return unauthenticated.because(advice)
	case !c.caller.readsAll():
		return forbidden.because(advice)
	}
	return nil
}

func getSpec(c *call) error {
	spec := openapi.JSON()
	if prefix := pathPrefix(c.r); prefix != "" {
		spec = bytes.Replace(spec, []byte(`"servers":[{"url":"."}]`), []byte(`"servers":[{"url":"`+prefix+`"}]`), 1)
	}
	send(c.w, http.StatusOK, "application/json", spec)
	return nil
}

func getExplorer(c *call) error {
	allowToWrite(c.w, 0)
	if !explorer.Serve(c.w, cmp.Or(c.param("file"), "index.html")) {
		return noSuchRoute(c.r)
	}
	return nil
}
