package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

type health struct {
	URL    string `json:"url"`
	Ready  bool   `json:"ready"`
	Reason string `json:"reason,omitempty"`
}

func newHealthCommand() *cobra.Command {
	var config sdk.Config
	var link connection
	var timeout time.Duration
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "health",
		Short:   "Say whether replicas are able to commit",
		Long:    "Say whether each replica is able to commit. The exit status is 0 only if all are.",
		Example: "  kauri health --url http://127.0.0.1:8080,http://127.0.0.1:8081",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if _, err := link.open(cmd.Context(), &config); err != nil {
				return err
			}
			client := &http.Client{Transport: &http.Transport{
				Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: config.RootCAs, MinVersion: tls.VersionTLS12},
			}}
			var unready []string
			for _, url := range config.URLs {
				h := health{URL: hidePasswords(url), Ready: true}
				if err := askReady(cmd.Context(), client, url, timeout); err != nil {
					h.Ready, h.Reason = false, adviseOnHTTPS(err).Error()
					unready = append(unready, h.URL+" is not ready: "+h.Reason)
				}
				if asJSON {
					if err := json.NewEncoder(cmd.OutOrStdout()).Encode(h); err != nil {
						return err
					}
				} else if h.Ready {
					fmt.Fprintln(cmd.OutOrStdout(), h.URL, "is ready")
				}
			}
			if len(unready) > 0 {
				return errors.New(strings.Join(unready, "; "))
			}
			return nil
		},
	}
	f := cmd.Flags()
	link.addFlags(f)
	f.StringSliceVar(&config.URLs, "url", nil, "replicas to ask (default $KAURI_URL, or http://127.0.0.1:8080)")
	f.DurationVar(&timeout, "timeout", 3*time.Second, "how long to wait for each")
	f.BoolVar(&asJSON, "json", false, "print one JSON object for each replica")
	// Scripts give every client command the same flags.
	f.String("token", "", "not needed: health asks for no credentials")
	f.String("key", "", "not needed: health asks for no credentials")
	return cmd
}

func askReady(ctx context.Context, client *http.Client, url string, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(url, "/")+"/readyz", nil)
	if err != nil {
		return err
	}
	request.Close = true
	response, err := client.Do(request)
	if err != nil {
		return cmp.Or(errors.Unwrap(err), err)
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusOK {
		return nil
	}
	var problem struct{ Code, Detail string }
	text, err := io.ReadAll(io.LimitReader(response.Body, 4<<10))
	if err != nil || json.Unmarshal(text, &problem) != nil || problem.Code == "" {
		return fmt.Errorf("it answers %s: %.100q", response.Status, strings.TrimSpace(string(text)))
	}
	return fmt.Errorf("%s: %s", problem.Code, problem.Detail)
}
