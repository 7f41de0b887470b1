package server_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/settings"
)

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheManualCoversEverySettingAndAlert(t *testing.T) {
	manual := readText(t, "../docs/configuration.md")
	settings.Flags(new(server.Config)).VisitAll(func(setting *pflag.Flag) {
		if name := strings.ReplaceAll(setting.Name, "-", "_"); !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("the setting %s is not described", name)
		}
	})
	monitoring := readText(t, "../docs/monitoring.md")
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(readText(t, "../deploy/alerts.yml"), -1) {
		if !strings.Contains(monitoring, "`"+alert[1]+"`") {
			t.Errorf("nothing says what to do about %s", alert[1])
		}
	}
}
