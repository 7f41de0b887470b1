package settings

import (
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/folder"
)

func load(t *testing.T, file string, environ []string, args ...string) (server.Config, error) {
	t.Helper()
	dir := t.TempDir()
	if err := os.WriteFile(folder.Config(dir), []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	flags := Flags(new(server.Config))
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	return Load(dir, environ, flags)
}

func TestFlagsOverrideVariablesWhichOverrideTheFile(t *testing.T) {
	file := "\ufeff" + strings.ReplaceAll(`
		http_listen = ":1"
		QUIC_Listen = ":1"
		view_timeout = "3s"
		allowed_hosts = ["a", "b"]
		allowed_origins = ["https://a"]
		tls_cert = "cert.pem"
		tls_key = "/etc/key.pem"`, "\n", "\r\n")
	environ := []string{"KAURI_HTTP_LISTEN=:2", "KAURI_QUIC_LISTEN=:2", "KAURI_ALLOWED_HOSTS=c, d", "KAURI_URL=x", "KAURI_KEY=x", "KAURI_CACHE="}
	got, err := load(t, file, environ, "--http-listen=:3", "--max-pending=12345678", "--log-level=warn")
	want := server.DefaultConfig(got.Dir)
	want.HTTPListen, want.QUICListen, want.ViewTimeout = ":3", ":2", 3*time.Second
	want.AllowedHosts, want.AllowedOrigins = []string{"c", "d"}, []string{"https://a"}
	want.TLSCert, want.TLSKey = filepath.Join(got.Dir, "cert.pem"), "/etc/key.pem"
	want.MaxPending, want.LogLevel = 12345678, slog.LevelWarn
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v, %v\nwant %+v", got, err, want)
	}
}

var badSettings = map[string]string{
	`htp_listen = ":1"`:                   `the nearest is "http_listen"`,
	"\nhttp_listen = :1":                  "line 2",
	`http_listen = 8080`:                  "not HOST:PORT",
	`http_listen = [":1"]`:                "not a list",
	`view_timeout = 5`:                    "missing unit",
	`view_timeout = "1ms"`:                "from 50ms",
	`cache = "1,5GB"`:                     "like 64MiB",
	`cache = 1.5`:                         "whole number",
	`log_level = "loud"`:                  "log_level",
	`oidc_audience = "a"`:                 "without oidc_issuer",
	`oidc_issuer = "https://a"`:           "needs oidc_audience",
	`oidc_issuer = "http://a"`:            "https://",
	`oidc_issuer = "a.example"`:           "must be a URL",
	`oidc_issuer = "https://u:p@a"`:       "no password",
	`tls_key = "k"`:                       "go together",
	`seeds = ["a:9080"]`:                  "ID:IDENTITY@HOST:PORT",
	"cache = \"9MiB\"\nCACHE = \"10MiB\"": "same setting",
}

func TestABadSettingIsNamed(t *testing.T) {
	for file, want := range badSettings {
		if _, err := load(t, file, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", file, err, want)
		}
	}
	if _, err := load(t, "", []string{"KAURI_HTTP_LISTN=:1"}); err == nil || !strings.Contains(err.Error(), "KAURI_HTTP_LISTEN") {
		t.Errorf("a mistyped variable gave %v", err)
	}
}

func FuzzConfig(f *testing.F) {
	for file := range badSettings {
		f.Add(file)
	}
	f.Add(`seeds = ["3:` + strings.Repeat("ab", 32) + `@host:1"]`)
	f.Fuzz(func(t *testing.T, file string) {
		config := server.DefaultConfig("")
		if applyTOML(Flags(&config), []byte(file)) != nil || config.Check() != nil {
			return
		}
		if strings.Count(strings.Join(config.Seeds, ""), "@") < len(config.Seeds) || config.Cache <= 0 {
			t.Errorf("accepted %+v", config)
		}
	})
}

func TestLetterCaseChangesNoSetting(t *testing.T) {
	for place, given := range map[string]struct {
		file           string
		environ, flags []string
	}{
		"file":      {file: "log_format = 'JSON'\nlog_level = 'Warn'\nview_timeout = '500MS'\ndrain_timeout = '2S'\ncache = '64mib'"},
		"variables": {environ: strings.Fields("KAURI_LOG_FORMAT=Json KAURI_LOG_LEVEL=WARN KAURI_VIEW_TIMEOUT=500Ms KAURI_DRAIN_TIMEOUT=2S KAURI_CACHE=64MIB")},
		"flags":     {flags: strings.Fields("--log-format=JSON --log-level=WARN --view-timeout=500MS --drain-timeout=2S --cache=64MIB")},
	} {
		got, err := load(t, given.file, given.environ, given.flags...)
		want := server.DefaultConfig(got.Dir)
		want.LogFormat, want.LogLevel, want.ViewTimeout, want.DrainTimeout, want.Cache = "json", slog.LevelWarn, 500*time.Millisecond, 2*time.Second, 64<<20
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", place, got, err)
		}
	}
}

func TestSingleSignOnIsSetAsTheRestIs(t *testing.T) {
	file := "oidc_issuer = 'https://login.example/Staff'\noidc_ca = 'ca.pem'\noidc_admins = true"
	got, err := load(t, file, []string{"KAURI_OIDC_AUDIENCE=Kauri", "KAURI_OIDC_CLAIM=email"}, "--oidc-account-prefix=bank/")
	want := got.OIDC
	want.Issuer, want.Audience, want.Claim, want.AccountPrefix = "https://login.example/Staff", "Kauri", "email", "bank/"
	want.Admins, want.CA = true, filepath.Join(got.Dir, "ca.pem")
	if err != nil || got.OIDC != want {
		t.Errorf("got  %+v, %v\nwant %+v", got.OIDC, err, want)
	}
}
