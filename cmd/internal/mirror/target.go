package mirror

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// A Target is a database's address and login.
//
// No part of its text is ever shown. One stray character makes pgx take some of a password
// for the host, the user, the database or a setting, and its errors and the server's quote all of those.
type Target struct{ config *pgx.ConnConfig }

var errMalformed = errors.New("give a URL such as postgres://user@host:5432/database, or settings such as 'host=db user=kauri'; " +
	"a password must be percent-encoded in the one and quoted in the other, or be in PGPASSWORD")

// ParseTarget reads a connection string, and the PG variables and files that complete it.
func ParseTarget(text string) (Target, error) {
	text = strings.TrimSpace(strings.TrimPrefix(text, "\uFEFF"))
	config, err := pgx.ParseConfig(text)
	if err != nil {
		// Some of pgx's reasons quote nothing.
		for _, reason := range []string{"invalid port", "sslmode is invalid", "failed to configure TLS", "failed to read service", "invalid connect_timeout"} {
			if strings.Contains(err.Error(), reason) {
				return Target{}, fmt.Errorf("%s; %w", reason, errMalformed)
			}
		}
	}
	if err != nil || text == "" || isAmbiguous(text, config) {
		return Target{}, errMalformed
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 10*time.Second)
	// Parameters stay apart from the SQL whatever the string asks for, and no statement outlives
	// its transaction, which would trouble a pooler and keep a plan that was made for empty tables.
	config.DefaultQueryExecMode, config.DescriptionCacheCapacity = pgx.QueryExecModeCacheDescribe, 32
	// pgx sends UTF-8, but does not say so.
	config.RuntimeParams["client_encoding"] = "UTF8"
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], "kauri mirror")
	return Target{config}, nil
}

// isAmbiguous reports text that pgx accepts, but only by sending some of a password elsewhere.
func isAmbiguous(text string, config *pgx.ConnConfig) bool {
	if scheme, rest, _ := strings.Cut(text, "://"); scheme == "postgres" || scheme == "postgresql" {
		if end := strings.IndexAny(rest, "@/"); end >= 0 && rest[end] == '@' {
			rest = rest[end+1:]
		}
		address, _, _ := strings.Cut(rest, "?")
		return strings.Contains(address, "@") || strings.Contains(config.User, "?")
	}
	for name := range config.RuntimeParams {
		if strings.ContainsAny(name, `:/"'`) {
			return true
		}
	}
	return strings.Contains(config.Host+config.User, "=")
}

// loginFailures has words for what a server says by quoting the connection string.
var loginFailures = map[string]string{
	"28P01": "the user or password is wrong",
	"28000": "the user is unknown, or pg_hba.conf does not admit it",
	"3D000": "there is no such database",
	"42501": "the user may not connect to this database",
	"42704": "the connection string has an unknown setting",
	"22023": "the connection string has a wrong value for a setting",
	"53300": "it has too many connections",
	"57P03": "it is starting or stopping",
}

const noSchema = "3F000"

// passingClasses start the SQLSTATEs of lost connections, conflicts, shortages, locks, shutdowns, and a server that is read-only for now.
var passingClasses = []string{"08", "25", "40", "53", "55", "57", "58"}

// explain puts an error of pgx's in words that are safe to show, and says if it is a refusal. It wraps nothing.
func (t Target) explain(err error) error {
	reply, answered := errors.AsType[*pgconn.PgError](err)
	if !answered {
		return fmt.Errorf("the database is out of reach: %s", t.describeSilence(err))
	}
	words := t.hidePassword(reply.Message)
	if errors.As(err, new(*pgconn.ConnectError)) {
		words = cmp.Or(loginFailures[reply.Code], "the login failed, and the server's log says why")
	} else if reply.Code == noSchema {
		words = "no schema of the search_path exists, so run CREATE SCHEMA first"
	}
	err = fmt.Errorf("the database refused: %s (SQLSTATE %.5s)", words, reply.Code)
	if slices.ContainsFunc(passingClasses, func(class string) bool { return strings.HasPrefix(reply.Code, class) }) {
		return err
	}
	return refusal{err}
}

func (t Target) describeSilence(err error) string {
	switch {
	case errors.As(err, new(*net.DNSError)):
		return "its host's name was not found"
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return "its certificate is not trusted, or is for another host"
	case pgconn.Timeout(err) || errors.Is(err, context.DeadlineExceeded):
		return "it did not answer in time"
	}
	cause := rootCause(err).Error()
	for _, part := range []string{t.config.Password, t.config.Host, t.config.User, t.config.Database} {
		if len(part) > 2 && strings.Contains(cause, part) {
			return "the connection failed"
		}
	}
	return cause
}

// rootCause leaves out the addresses and names that each layer adds. Of several attempts, it takes the last.
func rootCause(err error) error {
	if joined, ok := err.(interface{ Unwrap() []error }); ok && len(joined.Unwrap()) > 0 {
		return rootCause(joined.Unwrap()[len(joined.Unwrap())-1])
	}
	if inner := errors.Unwrap(err); inner != nil {
		return rootCause(inner)
	}
	return err
}

func (t Target) hidePassword(text string) string {
	if t.config.Password == "" {
		return text
	}
	return strings.ReplaceAll(text, t.config.Password, "xxxxx")
}
