package api

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/server/internal/fair"
)

const (
	// One address gets a line about its refused credentials in every refusalGap seconds, so that it cannot crowd
	// out the others. All addresses together get one line a second, after a burst of refusalBurst.
	refusalGap   = 10
	refusalBurst = 20
	// maxLogged is as much of a client's text as a line holds. It is room for the longest key.
	maxLogged = 1100
)

// loggedParameters say what a request was about. The rest are left out, since a client may put anything there, even a token.
var loggedParameters = []string{"key", "prefix", "start", "end"}

// A visit is a request's ResponseWriter, and remembers what came of the request.
type visit struct {
	http.ResponseWriter
	status, bytes int
	code          code
	// account is whom the token stood for, or else who signed the transactions.
	account string
	query   url.Values
	// badCredential says why a token or a signature was refused, if one was.
	badCredential error
}

func (v *visit) WriteHeader(status int) {
	v.status = cmp.Or(v.status, status)
	v.ResponseWriter.WriteHeader(status)
}

func (v *visit) Write(b []byte) (int, error) {
	n, err := v.ResponseWriter.Write(b)
	v.bytes += n
	return n, err
}

// Unwrap is how http.ResponseController reaches the connection.
func (v *visit) Unwrap() http.ResponseWriter { return v.ResponseWriter }

// noteRefusal looks for a credential that was offered and did not hold. A request with none is no attempt to get in.
func (v *visit) noteRefusal(err error) {
	if err == nil || errors.Is(err, errNoCredential) || errors.Is(err, errProxyLogin) {
		return
	}
	p, isProblem := errors.AsType[*problem](err)
	rejection, isRejection := errors.AsType[*effects.Rejection](err)
	if isProblem && p.Code == unauthenticated || isRejection && rejection.Code == effects.Unauthenticated {
		v.badCredential = err
	}
}

// A visitLog counts requests, and logs those that an operator should see.
type visitLog struct {
	log     *slog.Logger
	proxies fair.Proxies
	// everything is set if there is an access log.
	everything bool

	mu       sync.Mutex
	statuses map[int]uint64

	badCredentials atomic.Uint64
	byAddress      *fair.Rates
	overall        *rate.Limiter
}

func newVisitLog(log *slog.Logger, options Options) *visitLog {
	// These start at 0, or Prometheus would miss their first rise.
	statuses := map[int]uint64{http.StatusOK: 0, http.StatusUnauthorized: 0, http.StatusInternalServerError: 0, http.StatusServiceUnavailable: 0, http.StatusGatewayTimeout: 0}
	return &visitLog{
		log: log, proxies: options.TrustedProxies, everything: options.AccessLog, statuses: statuses,
		byAddress: fair.NewRates(1), overall: rate.NewLimiter(1, refusalBurst),
	}
}

func (l *visitLog) record(v *visit, r *http.Request, began time.Time) {
	status := cmp.Or(v.status, http.StatusOK)
	// A probe's 503 says that the replica is not ready, which has a metric of its own.
	if r.URL.Path != "/readyz" {
		l.mu.Lock()
		l.statuses[status]++
		l.mu.Unlock()
	}
	if v.badCredential != nil {
		total := l.badCredentials.Add(1)
		if l.byAddress.Spend(l.proxies.Sender(r), refusalGap) == 0 && l.overall.Allow() {
			l.log.Warn("refused a credential", "from", l.proxies.Origin(r), "why", clip(v.badCredential.Error()), "total", total)
		}
	}
	if l.everything {
		l.logAccess(v, r, status, began)
	}
}

// logAccess goes straight to the handler, so that log_level does not hide what access_log asks for.
func (l *visitLog) logAccess(v *visit, r *http.Request, status int, began time.Time) {
	line := slog.NewRecord(time.Now(), slog.LevelInfo, "request", 0)
	line.Add("from", l.proxies.Origin(r), "account", v.account, "method", clip(r.Method), "path", clip(r.URL.Path))
	for _, name := range loggedParameters {
		if v.query.Has(name) {
			line.Add(name, clip(v.query.Get(name)))
		}
	}
	line.Add("status", status, "bytes", v.bytes, "seconds", time.Since(began).Round(time.Microsecond).Seconds())
	if v.code != "" {
		line.Add("code", v.code)
	}
	_ = l.log.Handler().Handle(context.Background(), line) // The log's queue counts the lines that it loses.
}

func clip(text string) string { return text[:min(len(text), maxLogged)] }

func (l *visitLog) counts() map[int]uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.statuses)
}
