package mirror

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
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
// Only a setting's name may be, where it cannot be a piece of a password.
type Target struct {
	config *pgx.ConnConfig
	text   string
}

var errMalformed = errors.New("give a URL such as postgres://user@host:5432/database, or settings such as 'host=db user=kauri'; " +
	"a password must be percent-encoded in the one and quoted in the other, or be in PGPASSWORD")

// parseFailures has words that quote nothing for the reasons of pgx's that say which setting is wrong.
var parseFailures = [][2]string{
	{"invalid port", "invalid port"},
	{"port numbers to", "port must have one number, or one for each host"},
	{"sslmode is invalid", "sslmode is invalid"},
	{"invalid sslcertmode", "sslcertmode is invalid"},
	{"unable to read CA file", "the file in sslrootcert cannot be read"},
	{"unable to add CA", "the file in sslrootcert holds no certificate"},
	{"failed to configure TLS", "sslcert, sslkey or sslpassword is missing or unusable"},
	{"failed to read service", "failed to read service"},
	{"invalid connect_timeout", "invalid connect_timeout"},
	{"unknown target_session_attrs", "target_session_attrs is invalid"},
	{"invalid min_protocol_version", "min_protocol_version is invalid"},
	{"invalid max_protocol_version", "max_protocol_version is invalid"},
	{"min_protocol_version cannot be greater", "min_protocol_version is above max_protocol_version"},
	{"unknown channel_binding", "channel_binding is invalid"},
	{"invalid require_auth", "require_auth is invalid"},
}

var databaseName = regexp.MustCompile(`^[\pL\pN_.-]+$`)

// ParseTarget reads a connection string, and the PG variables and files that complete it.
func ParseTarget(text string) (Target, error) {
	text = strings.TrimSpace(strings.TrimPrefix(text, "\uFEFF"))
	if databaseName.MatchString(text) {
		text = "dbname=" + text
	}
	config, err := parseConfig(text)
	if err != nil {
		return Target{}, err
	}
	// With hostaddr and no host, pgx has chosen a local socket, and so has prepared no TLS.
	if addresses := clientSetting(config, "hostaddr"); addresses != "" && isSocket(config.Host) {
		if config, err = parseConfig(withHost(text, addresses)); err != nil {
			return Target{}, err
		}
	}
	if err := applyClientSettings(config); err != nil {
		return Target{}, err
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 10*time.Second)
	// Parameters stay apart from the SQL whatever the string asks for, and no statement outlives
	// its transaction, which would trouble a pooler and keep a plan that was made for empty tables.
	config.DefaultQueryExecMode, config.DescriptionCacheCapacity = pgx.QueryExecModeCacheDescribe, 32
	// pgx sends UTF-8, but does not say so.
	config.RuntimeParams["client_encoding"] = "UTF8"
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], "kauri mirror")
	return Target{config, text}, nil
}

func parseConfig(text string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(text)
	if err != nil {
		for _, failure := range parseFailures {
			if strings.Contains(err.Error(), failure[0]) {
				return nil, fmt.Errorf("%s; %w", failure[1], errMalformed)
			}
		}
	}
	if err != nil || text == "" || isAmbiguous(text, config) {
		return nil, errMalformed
	}
	return config, nil
}

func isURL(text string) bool {
	return strings.HasPrefix(text, "postgres://") || strings.HasPrefix(text, "postgresql://")
}

func withHost(text, host string) string {
	switch {
	case !isURL(text):
		return text + " host='" + host + "'"
	case strings.Contains(text[strings.Index(text, "@")+1:], "?"):
		return text + "&host=" + url.QueryEscape(host)
	}
	return text + "?host=" + url.QueryEscape(host)
}

// isAmbiguous reports text that pgx accepts, but only by sending some of a password elsewhere.
func isAmbiguous(text string, config *pgx.ConnConfig) bool {
	if _, rest, _ := strings.Cut(text, "://"); isURL(text) {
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
	passing := slices.ContainsFunc(passingClasses, func(class string) bool { return strings.HasPrefix(reply.Code, class) })
	if errors.As(err, new(*pgconn.ConnectError)) {
		words = cmp.Or(loginFailures[reply.Code], "the login failed, and the server's log says why")
		if setting := refusedSetting.FindStringSubmatch(reply.Message); setting != nil {
			words, passing = t.describeSetting(setting[1], reply.Code), false
		}
	} else if reply.Code == noSchema {
		words = "no schema of the search_path exists, so run CREATE SCHEMA first"
	}
	err = fmt.Errorf("the database refused: %s (SQLSTATE %.5s)", words, reply.Code)
	if passing {
		return err
	}
	return refusal{databaseRefusal{err, reply}}
}

// A databaseRefusal keeps the server's reply, which is not safe to show, beside words that are.
type databaseRefusal struct {
	error
	reply *pgconn.PgError
}

// refusedSetting finds the name in what PostgreSQL or a pooler says of a setting at login.
var refusedSetting = regexp.MustCompile(`parameter(?: "|: )([\w.]{1,64})`)

// startOfPassword also matches where the setting's name is misspelt, or is sslpassword.
var startOfPassword = regexp.MustCompile(`pas+w[a-z]*\s*=|pwd\s*=`)

func (t Target) describeSetting(name, code string) string {
	fault := "is not one that it accepts"
	if code == "22023" {
		fault = "has a wrong value"
	}
	if t.mayBeOfPassword(name) {
		return fmt.Sprintf("a setting %s, and may be a piece of a password that lacks its quotes or percent-encoding; put the password in PGPASSWORD to have it named", fault)
	}
	return fmt.Sprintf("the setting %s %s", name, fault)
}

// mayBeOfPassword reports whether a space or an & in a password could have left this name behind.
func (t Target) mayBeOfPassword(name string) bool {
	text, name := strings.ToLower(t.text), strings.ToLower(name)
	if t.config.Password != "" && strings.Contains(name, strings.ToLower(t.config.Password)) {
		return true
	}
	at := strings.LastIndex(text, name)
	if at < 0 { // It is from the environment, unless it was escaped.
		return startOfPassword.MatchString(text)
	}
	return startOfPassword.MatchString(text[:at]) || isURL(text) && strings.Contains(text[at:], "@")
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
