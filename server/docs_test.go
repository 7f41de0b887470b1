package server

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/pflag"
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
	settings := readText(t, "../docs/configuration.md")
	new(Config).Flags().VisitAll(func(setting *pflag.Flag) {
		if name := strings.ReplaceAll(setting.Name, "-", "_"); !strings.Contains(settings, "`"+name+"`") {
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
