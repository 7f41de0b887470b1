// Package settings names a replica's settings, and reads them from config.toml,
// KAURI_* variables and flags.
package settings

import (
	"strings"

	"github.com/spf13/pflag"

	"github.com/kauri-ledger/kauri/server"
)

// Flags binds every setting to a flag. The names in config.toml and in the
// environment follow from the flags' names.
func Flags(c *server.Config) *pflag.FlagSet {
	f := pflag.NewFlagSet("settings", pflag.ContinueOnError)
	f.StringVar(&c.HTTPListen, "http-listen", c.HTTPListen, "TCP `address` for clients")
	f.StringVar(&c.QUICListen, "quic-listen", c.QUICListen, "UDP `address` for other replicas")
	f.StringVar(&c.MetricsListen, "metrics-listen", c.MetricsListen, "TCP `address` at which /metrics needs no credential (default off)")
	f.StringVar(&c.PprofListen, "pprof-listen", c.PprofListen, "TCP `address` for Go's profiler, which asks for no credentials (default off)")
	f.StringVar(&c.TLSCert, "tls-cert", c.TLSCert, "PEM `file` with the certificate chain for HTTPS")
	f.StringVar(&c.TLSKey, "tls-key", c.TLSKey, "PEM `file` with that certificate's key")
	f.BoolVar(&c.PlainHTTP, "plain-http", c.PlainHTTP, "serve a closed network unencrypted to other machines, if tls_cert is not set")
	f.StringSliceVar(&c.AllowedHosts, "allowed-hosts", c.AllowedHosts, "host `names` that an open network answers to, besides addresses and localhost")
	f.StringSliceVar(&c.AllowedOrigins, "allowed-origins", c.AllowedOrigins, "web `origins` whose pages may call the API")
	f.StringSliceVar(&c.TrustedProxies, "trusted-proxies", c.TrustedProxies, "`addresses` or ranges of the proxies whose X-Forwarded-For is believed")
	f.StringVar(&c.OIDC.Issuer, "oidc-issuer", c.OIDC.Issuer, "`URL` of an OpenID Connect provider whose tokens may read here (default off)")
	f.StringVar(&c.OIDC.Audience, "oidc-audience", c.OIDC.Audience, "`audience` that those tokens must have, usually the client id")
	f.StringVar(&c.OIDC.Claim, "oidc-claim", c.OIDC.Claim, "`claim` that names a token's account")
	f.StringVar(&c.OIDC.AccountPrefix, "oidc-account-prefix", c.OIDC.AccountPrefix, "`text` to put before that claim, to make the account's name")
	f.BoolVar(&c.OIDC.Admins, "oidc-admins", c.OIDC.Admins, "let the provider's tokens read as admins too")
	f.StringVar(&c.OIDC.CA, "oidc-ca", c.OIDC.CA, "PEM `file` with the authorities to trust for the provider (default the system's)")
	f.Uint64Var(&c.AccountRate, "account-rate", c.AccountRate, "most transactions and reads that an account gets here in a second, as a `number` (default any)")
	f.StringSliceVar(&c.Seeds, "seeds", c.Seeds, "`members` to catch up from, each as ID:IDENTITY@HOST:PORT")
	f.Var(&c.MaxPending, "max-pending", "most bytes of transactions that wait here before the busiest clients get 429")
	f.Var(&c.MinFreeDisk, "min-free-disk", "free space below which the replica stops voting")
	f.Var(&c.Memory, "memory", "memory for the replica, from which its caches are sized")
	f.Var(&c.Cache, "cache", "memory for the database's block cache; left alone, it follows --memory")
	f.Uint64Var(&c.RetainBlocks, "retain-blocks", c.RetainBlocks, "`number` of blocks whose bodies and old values are kept (default all)")
	f.DurationVar(&c.ViewTimeout, "view-timeout", c.ViewTimeout, "least time that a leader may stay silent")
	f.DurationVar(&c.DrainTimeout, "drain-timeout", c.DrainTimeout, "most time that stopping waits for requests to finish")
	f.TextVar(&c.LogLevel, "log-level", c.LogLevel, "least `level` to log: debug, info, warn or error")
	f.StringVar(&c.LogFormat, "log-format", c.LogFormat, "`format` of the log: text or json")
	f.BoolVar(&c.AccessLog, "access-log", c.AccessLog, "log every request: who sent it, what it asked for, and the answer's status")
	for _, name := range []string{"view-timeout", "drain-timeout", "log-format"} {
		f.Lookup(name).Value = anyCase{f.Lookup(name).Value}
	}
	return f
}

// anyCase is for values that would take only lower case.
type anyCase struct{ pflag.Value }

func (v anyCase) Set(text string) error { return v.Value.Set(strings.ToLower(text)) }
