package mirror

import (
	"crypto/tls"
	"slices"
	"strings"
	"testing"
)

func TestSettingsThatPsqlActsOnItself(t *testing.T) {
	for _, text := range []string{"host=db hostaddr=127.0.0.9", "hostaddr=127.0.0.9", "postgres://u:a?b@/ledger?hostaddr=127.0.0.9"} {
		target, err := ParseTarget(text)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		if found, err := target.config.LookupFunc(t.Context(), target.config.Host); isSocket(target.config.Host) || !slices.Equal(found, []string{"127.0.0.9"}) {
			t.Errorf("%s leads to %s at %v, %v", text, target.config.Host, found, err)
		}
	}
	target, err := ParseTarget("host=db sslmode=require requiressl=1 ssl_min_protocol_version=TLSv1.3 fallback_application_name=books")
	if err != nil || target.config.TLSConfig.MinVersion != tls.VersionTLS13 || target.config.RuntimeParams["application_name"] != "books" {
		t.Errorf("%+v, %v", target.config, err)
	}
	if target, err := ParseTarget("ledger"); err != nil || target.config.Database != "ledger" {
		t.Errorf("a name alone: %v", err)
	}
}

func TestASettingThatCannotBeHonouredIsNamed(t *testing.T) {
	for _, setting := range []string{
		"gssencmode=require", "sslcrl=hunter2", "requirepeer=hunter2", "requiressl=1", "replication=database", "oauth_client_secret=hunter2",
		"keepalives_idle=hunter2", "hostaddr=hunter2", "ssl_max_protocol_version=hunter2", "target_session_attrs=hunter2",
		"channel_binding=hunter2", "require_auth=hunter2", "sslrootcert=hunter2", "sslcert=hunter2", "min_protocol_version=hunter2",
	} {
		name, _, _ := strings.Cut(setting, "=")
		if _, err := ParseTarget("postgres://u:hunter2@db/ledger?" + setting); err == nil || !strings.Contains(err.Error(), name) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", setting, err)
		}
	}
	t.Setenv("PGGSSENCMODE", "require")
	if _, err := ParseTarget("host=db"); err == nil || !strings.Contains(err.Error(), "PGGSSENCMODE") {
		t.Errorf("from the environment: %v", err)
	}
}
