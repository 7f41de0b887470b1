package server

import (
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/transport"
	"github.com/kauri-ledger/kauri/server/internal/fair"
	"github.com/kauri-ledger/kauri/server/internal/sso"
)

// Config is an operator's settings for one replica. `kauri run --help` and
// docs/configuration.md describe each. Start from DefaultConfig.
type Config struct {
	// Dir is the replica's folder.
	Dir string

	HTTPListen, QUICListen, PprofListen string
	TLSCert, TLSKey                     string
	AllowedHosts, AllowedOrigins        []string
	TrustedProxies                      []string
	AccountRate                         uint64
	Seeds                               []string
	MaxPending, MinFreeDisk, Cache      Size
	Memory                              Size
	RetainBlocks                        uint64
	ViewTimeout, DrainTimeout           time.Duration
	LogLevel                            slog.Level
	LogFormat                           string
	MetricsListen                       string
	PlainHTTP, AccessLog                bool
	OIDC                                sso.Config
}

// defaultCache is the share of the default memory. Left at that, the cache follows the memory.
const defaultCache = 32 << 20

// DefaultConfig is the settings of a folder that states none.
func DefaultConfig(dir string) Config {
	return Config{
		Dir: dir, HTTPListen: "127.0.0.1:8080", QUICListen: ":9080",
		MaxPending: 16 << 20, MinFreeDisk: 128 << 20, Memory: 384 << 20, Cache: defaultCache,
		ViewTimeout: time.Second, DrainTimeout: 5 * time.Second, LogFormat: "text",
		OIDC: sso.Config{Claim: sso.DefaultClaim},
	}
}

// Check reports the first setting that makes no sense.
func (c *Config) Check() error {
	const needed = 2 // The others may be left empty.
	for i, listen := range [][2]string{{"http_listen", c.HTTPListen}, {"quic_listen", c.QUICListen}, {"pprof_listen", c.PprofListen}, {"metrics_listen", c.MetricsListen}} {
		if name, address := listen[0], listen[1]; !isAddress(address) && (address != "" || i < needed) {
			return fmt.Errorf("%s is %q, which is not HOST:PORT or :PORT", name, address)
		}
	}
	switch {
	case (c.TLSCert == "") != (c.TLSKey == ""):
		return errors.New("tls_cert and tls_key go together: set both or neither")
	case c.ViewTimeout < 50*time.Millisecond || c.ViewTimeout > time.Hour:
		return fmt.Errorf("view_timeout is %v, and must be from 50ms to 1h", c.ViewTimeout)
	case c.DrainTimeout < 0:
		return fmt.Errorf("drain_timeout is %v, and cannot be negative", c.DrainTimeout)
	case c.MaxPending < chain.MaxEntryBytes:
		return fmt.Errorf("max_pending is %v, too little for the largest transaction: give it 3MiB or more", &c.MaxPending)
	case c.Memory != 0 && c.Memory < 256<<20:
		return fmt.Errorf("memory is %v: give it 256MiB or more", &c.Memory)
	case c.Cache < 1<<20:
		return fmt.Errorf("cache is %v: give it 1MiB or more", &c.Cache)
	case !strings.EqualFold(c.LogFormat, "text") && !strings.EqualFold(c.LogFormat, "json"):
		return fmt.Errorf("log_format is %q, and must be text or json", c.LogFormat)
	}
	if _, err := fair.ParseProxies(c.TrustedProxies); err != nil {
		return fmt.Errorf("trusted_proxies: %w", err)
	}
	if err := c.OIDC.Check(); err != nil {
		return err
	}
	_, err := c.seedPeers()
	return err
}

func isAddress(address string) bool {
	_, port, err := net.SplitHostPort(address)
	_, badPort := strconv.ParseUint(port, 10, 16)
	return err == nil && badPort == nil
}

func (c *Config) seedPeers() ([]transport.Peer, error) {
	var peers []transport.Peer
	for _, seed := range c.Seeds {
		member, address, _ := strings.Cut(strings.TrimSpace(seed), "@")
		idText, identityText, _ := strings.Cut(member, ":")
		id, badID := strconv.ParseUint(idText, 10, 31)
		identity, badIdentity := hex.DecodeString(identityText)
		if badID != nil || badIdentity != nil || len(identity) != len(chain.Identity{}) || !isAddress(address) {
			return nil, fmt.Errorf("seed %q is not ID:IDENTITY@HOST:PORT, with the id and the 64 hex digits that 'kauri member list' shows", seed)
		}
		peers = append(peers, transport.Peer{ID: chain.ID(id), Identity: chain.Identity(identity), Address: address})
	}
	return peers, nil
}

// A Size is a number of bytes, written as 64MiB or 2GB.
type Size int64

// Set parses a size.
func (s *Size) Set(text string) error {
	// The library drops commas, which would make 1,5GB ten times too large.
	n, err := humanize.ParseBytes(text)
	if err != nil || n > 1<<60 || strings.Contains(text, ",") {
		return errors.New("a size is written like 64MiB or 1.5GB")
	}
	*s = Size(n)
	return nil
}

func (s *Size) String() string { return strings.ReplaceAll(humanize.IBytes(uint64(*s)), " ", "") }

// Type names the kind of value in a command's help.
func (*Size) Type() string { return "size" }
