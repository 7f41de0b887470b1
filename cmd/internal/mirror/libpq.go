package mirror

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// A libpqSetting is one that psql acts on itself. pgx does not know it, and would send it to the server.
type libpqSetting struct {
	// variable stands in for it, if there is one.
	variable string
	// apply is called unless the value is empty. Its error does not quote the value.
	apply func(c *connection, value string) error
}

// A connection is what those settings change.
type connection struct {
	*pgx.ConnConfig
	dialer net.Dialer
}

var errUnsupported = errors.New("is not supported")

var libpqSettings = map[string]libpqSetting{
	"hostaddr":                  {"PGHOSTADDR", (*connection).useAddresses},
	"fallback_application_name": {"", (*connection).nameApplication},
	"ssl_min_protocol_version":  {"PGSSLMINPROTOCOLVERSION", tlsVersion(func(c *tls.Config) *uint16 { return &c.MinVersion })},
	"ssl_max_protocol_version":  {"PGSSLMAXPROTOCOLVERSION", tlsVersion(func(c *tls.Config) *uint16 { return &c.MaxVersion })},
	"keepalives":                {"", number(func(c *connection, n int) { c.dialer.KeepAliveConfig.Enable = n != 0 })},
	"keepalives_idle":           {"", number(func(c *connection, n int) { c.dialer.KeepAliveConfig.Idle = time.Duration(n) * time.Second })},
	"keepalives_interval":       {"", number(func(c *connection, n int) { c.dialer.KeepAliveConfig.Interval = time.Duration(n) * time.Second })},
	"keepalives_count":          {"", number(func(c *connection, n int) { c.dialer.KeepAliveConfig.Count = n })},

	// These only tune a connection, or what the mirror never uses, so they are let pass.
	"tcp_user_timeout":   {"", number(func(*connection, int) {})},
	"sslcompression":     {"", only("0", "1")},
	"gsslib":             {"", only("gssapi", "sspi")},
	"gssdelegation":      {"", only("0", "1")},
	"load_balance_hosts": {"", only("disable", "random")},

	// These ask for a protection, or a way in, that the mirror lacks. To ignore them would connect without it.
	"gssencmode":          {"PGGSSENCMODE", only("disable", "prefer")},
	"replication":         {"", only("0", "false", "off", "no")},
	"requiressl":          {"", (*connection).requireTLS},
	"requirepeer":         {"PGREQUIREPEER", only()},
	"sslcrl":              {"PGSSLCRL", only()},
	"sslcrldir":           {"PGSSLCRLDIR", only()},
	"sslkeylogfile":       {"", only()},
	"scram_client_key":    {"", only()},
	"scram_server_key":    {"", only()},
	"oauth_issuer":        {"", only()},
	"oauth_client_id":     {"", only()},
	"oauth_client_secret": {"", only()},
	"oauth_scope":         {"", only()},
}

func clientSetting(config *pgx.ConnConfig, name string) string {
	if value, given := config.RuntimeParams[name]; given {
		return value
	}
	return os.Getenv(libpqSettings[name].variable)
}

// applyClientSettings takes them out of what goes to the server.
func applyClientSettings(config *pgx.ConnConfig) error {
	// The negative period leaves keepalives to KeepAliveConfig, which can then turn them off.
	c := &connection{config, net.Dialer{KeepAlive: -1, KeepAliveConfig: net.KeepAliveConfig{Enable: true}}}
	for _, name := range slices.Sorted(maps.Keys(libpqSettings)) {
		setting, value := libpqSettings[name], clientSetting(config, name)
		delete(config.RuntimeParams, name)
		if value == "" {
			continue
		}
		if err := setting.apply(c, value); err != nil && setting.variable != "" {
			return fmt.Errorf("the setting %s, or %s, %w", name, setting.variable, err)
		} else if err != nil {
			return fmt.Errorf("the setting %s %w", name, err)
		}
	}
	config.DialFunc = c.dialer.DialContext
	return nil
}

func only(values ...string) func(*connection, string) error {
	return func(_ *connection, value string) error {
		switch {
		case len(values) == 0:
			return errUnsupported
		case !slices.Contains(values, value):
			return fmt.Errorf("%w, except as %s", errUnsupported, strings.Join(values, " or "))
		}
		return nil
	}
}

func number(set func(*connection, int)) func(*connection, string) error {
	return func(c *connection, value string) error {
		n, err := strconv.ParseUint(strings.TrimSpace(value), 10, 31)
		if err != nil {
			return errors.New("must be a whole number")
		}
		set(c, int(n))
		return nil
	}
}

var tlsVersions = map[string]uint16{"tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13}

func tlsVersion(field func(*tls.Config) *uint16) func(*connection, string) error {
	return func(c *connection, value string) error {
		version, known := tlsVersions[strings.ToLower(value)]
		if !known {
			return errors.New("must be TLSv1, TLSv1.1, TLSv1.2 or TLSv1.3")
		}
		for _, attempt := range c.attempts() {
			if attempt.TLSConfig != nil {
				*field(attempt.TLSConfig) = version
			}
		}
		return nil
	}
}

// attempts lists each host, once with TLS and once without if sslmode allows both.
func (c *connection) attempts() []*pgconn.FallbackConfig {
	return append([]*pgconn.FallbackConfig{{Host: c.Host, Port: c.Port, TLSConfig: c.TLSConfig}}, c.Fallbacks...)
}

func isSocket(host string) bool {
	network, _ := pgconn.NetworkAddress(host, 0)
	return network == "unix"
}

func (c *connection) requireTLS(value string) error {
	plain := func(a *pgconn.FallbackConfig) bool { return a.TLSConfig == nil && !isSocket(a.Host) }
	if value != "0" && slices.ContainsFunc(c.attempts(), plain) {
		return fmt.Errorf("%w; write sslmode=require", errUnsupported)
	}
	return nil
}

func (c *connection) nameApplication(value string) error {
	c.RuntimeParams["application_name"] = cmp.Or(c.RuntimeParams["application_name"], value)
	return nil
}

// useAddresses spares looking the hosts up. Their names still go for certificates and the password file.
func (c *connection) useAddresses(value string) error {
	var hosts []string
	for _, attempt := range slices.CompactFunc(c.attempts(), func(a, b *pgconn.FallbackConfig) bool { return a.Host == b.Host && a.Port == b.Port }) {
		hosts = append(hosts, attempt.Host)
	}
	addresses, known := strings.Split(value, ","), map[string][]string{}
	if len(addresses) != len(hosts) {
		return errors.New("must have one address for each host")
	}
	for i, address := range addresses {
		if address == "" {
			continue
		}
		if _, err := netip.ParseAddr(address); err != nil {
			return errors.New("must hold numeric addresses")
		}
		known[hosts[i]] = append(known[hosts[i]], address)
	}
	lookUp := c.LookupFunc
	c.LookupFunc = func(ctx context.Context, host string) ([]string, error) {
		if known[host] != nil {
			return known[host], nil
		}
		return lookUp(ctx, host)
	}
	return nil
}
