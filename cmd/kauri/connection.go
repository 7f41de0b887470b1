package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/kauri-ledger/kauri/internal/files/loopback"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// A connection holds the flags that say how requests to replicas are protected.
type connection struct {
	ca    string
	plain bool
}

func (c *connection) addFlags(f *pflag.FlagSet) {
	f.StringVar(&c.ca, "ca", "", "PEM `file` with the authorities to trust for HTTPS, such as the network's ca.crt (default $KAURI_CA, or the system's)")
	f.BoolVar(&c.plain, "plain-http", false, "send credentials unencrypted to other machines (default $KAURI_PLAIN_HTTP)")
}

// open completes a configuration that has its credentials, and makes its client.
func (c *connection) open(ctx context.Context, config *sdk.Config) (_ *sdk.Client, err error) {
	if config.PlainHTTP = c.plain; !c.plain {
		if config.PlainHTTP, err = strconv.ParseBool(cmp.Or(os.Getenv("KAURI_PLAIN_HTTP"), "false")); err != nil {
			return nil, usagef("KAURI_PLAIN_HTTP must be true or false")
		}
	}
	if path := cmp.Or(c.ca, os.Getenv("KAURI_CA")); path != "" {
		if config.RootCAs, err = await(ctx, sdk.ReadCA, path); err != nil {
			return nil, err
		}
	}
	config.URLs = replicaURLs(config)
	client, err := sdk.New(*config)
	if err != nil {
		return nil, usagef("%v", adviseOnHTTPS(err))
	}
	return client, nil
}

// replicaURLs gives a scheme to each URL that has none. It is https if there is an
// authority to trust, or if a credential is to leave the machine.
func replicaURLs(config *sdk.Config) (urls []string) {
	given := config.URLs
	if len(given) == 0 {
		given = strings.Split(cmp.Or(os.Getenv("KAURI_URL"), "127.0.0.1:8080"), ",")
	}
	for _, text := range given {
		if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
			u, err := url.Parse("//" + text)
			exposed := err == nil && !loopback.Is(u.Hostname()) && (config.Token != "" || config.Key != nil || config.Signer != nil || u.User != nil)
			if config.RootCAs != nil || exposed && !config.PlainHTTP {
				text = "https://" + text
			} else {
				text = "http://" + text
			}
		}
		urls = append(urls, text)
	}
	return urls
}

// adviseOnHTTPS names the flag that mends a failure to agree on HTTPS. Go gives some of those only as text.
func adviseOnHTTPS(err error) error {
	switch {
	case err == nil:
	case errors.Is(err, sdk.ErrPlainHTTP):
		return reworded{err, "set Config.PlainHTTP", "give --plain-http"}
	case strings.Contains(err.Error(), "certificate signed by unknown authority"):
		return fmt.Errorf("%w; give the network's ca.crt with --ca FILE", err)
	case strings.Contains(err.Error(), "HTTP request to an HTTPS server"):
		return fmt.Errorf("%w; start the URL with https://, and give the network's ca.crt with --ca FILE", err)
	case strings.Contains(err.Error(), "HTTP response to HTTPS client"):
		return fmt.Errorf("%w; turn on HTTPS at the replica, or start the URL with http:// and give --plain-http", err)
	}
	return err
}
