//go:build e2e

package e2e

import (
	"bufio"
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/cluster"
)

// dev runs `kauri dev` in dir, calls use with its URLs, and presses Ctrl-C.
func dev(t *testing.T, program, dir string, use func(urls []string)) {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, "dev", "--port", "0")
	command.Dir, command.Stderr, command.SysProcAttr = dir, t.Output(), cluster.DieWithParent()
	stdout, err := command.StdoutPipe()
	must(t, err)
	must(t, command.Start())
	defer time.AfterFunc(2*patience, func() { _ = command.Process.Kill() }).Stop()
	defer func() {
		if err := command.Process.Signal(os.Interrupt); err != nil || command.Wait() != nil {
			t.Errorf("kauri dev did not stop cleanly: %v, %v", err, command.ProcessState)
		}
	}()
	var urls []string
	for lines := bufio.NewScanner(stdout); len(urls) < 7 && lines.Scan(); {
		urls = append(urls, strings.Fields(lines.Text())[2])
	}
	if len(urls) < 7 {
		t.Fatalf("kauri dev listed only %v", urls)
	}
	use(urls)
}

func expectDevToCommit(t *testing.T, program string) {
	t.Helper()
	dev(t, program, t.TempDir(), func(urls []string) {
		put(t, urls[0], "installed", "yes")
		expect(t, urls, "installed", "yes")
	})
}

func TestTheReadmesCurlLines(t *testing.T) {
	readme, err := os.ReadFile(repository + "/README.md")
	must(t, err)
	curls := regexp.MustCompile(`(?m)^curl (.*\\\n)*.*`).FindAllString(string(readme), -1)
	if len(curls) < 2 {
		t.Fatalf("the README's curl lines are %q", curls)
	}
	dir := t.TempDir()
	dev(t, binary, dir, func(urls []string) {
		for _, line := range curls {
			line = regexp.MustCompile(`localhost:808\d`).ReplaceAllStringFunc(line, func(address string) string { return urls[address[len(address)-1]-'0'] })
			t.Log(run(t, exec.Command("sh", "-c", strings.Replace(line, "curl", "curl --silent --fail-with-body", 1))))
		}
		expect(t, urls, "greeting", "hello")
		expectAgreement(t, urls)
	})
	dev(t, binary, dir, func(urls []string) { expect(t, urls, "greeting", "hello") })
}

func TestTheArchiveAndThePackageRun(t *testing.T) {
	run(t, exec.Command("make", "-C", repository, "dist", "VERSION=v1.2.3-4-gabc"))
	only := func(pattern string) string {
		found, err := filepath.Glob(filepath.Join(repository, "dist", pattern))
		if err != nil || len(found) != 1 {
			t.Fatalf("%s matches %v: %v", pattern, found, err)
		}
		return found[0]
	}
	archive, pkg := t.TempDir(), t.TempDir()
	run(t, exec.Command("tar", "--extract", "--file", only("*.tar.gz"), "--directory", archive))
	run(t, exec.Command("dpkg-deb", "--extract", only("*.deb"), pkg))
	if version := run(t, exec.Command("dpkg-deb", "--field", only("*.deb"), "Version")); strings.TrimSpace(version) != "1.2.3+4.gabc" {
		t.Errorf("the package's version is %q", version)
	}
	_, err := os.Stat(pkg + "/usr/lib/systemd/system/kauri.service")
	must(t, err)
	for _, program := range []string{archive + "/kauri/kauri", pkg + "/usr/bin/kauri"} {
		file, err := elf.Open(program)
		must(t, err)
		if file.Section(".interp") != nil {
			t.Errorf("%s is not static", program)
		}
		must(t, file.Close())
		if version := run(t, exec.Command(program, "version")); !strings.Contains(version, "v1.2.3") {
			t.Errorf("%s says %q", program, version)
		}
		expectDevToCommit(t, program)
	}
}

func TestLaterDebianBuildsSortLater(t *testing.T) {
	earlier := "0.0.0~git6033793" // As the first release named an untagged build.
	for _, described := range []string{
		"v0.0.0-99-gfff", "v0.0.0-100-g000", "v1.0.0-rc1", "v1.0.0-rc1-2-gabc", "v1.0.0-rc2", "v1.0.0",
		"v1.0.0-5-gabc", "v1.0.0-10-g123", "v1.0.1",
	} {
		later := strings.TrimSpace(run(t, exec.Command(repository+"/deploy/debian-version", described)))
		run(t, exec.Command("dpkg", "--compare-versions", earlier, "lt", later))
		earlier = later
	}
}

func TestSystemdAcceptsTheUnitWithItsDropIn(t *testing.T) {
	units := t.TempDir()
	run(t, exec.Command("install", "-D", "-m", "0644", repository+"/deploy/data-disk.conf", units+"/kauri.service.d/data-disk.conf"))
	unit, err := os.ReadFile(repository + "/deploy/kauri.service")
	must(t, err)
	must(t, os.WriteFile(units+"/kauri.service", []byte(strings.Replace(string(unit), "/usr/bin/kauri", binary, 1)), 0o644))
	verify := exec.Command("systemd-analyze", "verify", "--man=no", units+"/kauri.service")
	verify.Env = append(os.Environ(), "SYSTEMD_LOG_LEVEL=debug") // It then prints the settings in force.
	if settings := run(t, verify); !strings.Contains(settings, "ReadWritePaths: /mnt/ssd/kauri") {
		t.Errorf("the disk is not writable:\n%s", settings)
	}
}

func TestGoInstallFromAGitURL(t *testing.T) {
	const module = "github.com/kauri-ledger/kauri"
	outside := t.TempDir()
	origin := filepath.Join(outside, "kauri.git")
	run(t, exec.Command("git", "init", "--quiet", "--bare", "--initial-branch", "main", origin))
	run(t, exec.Command("git", "-C", origin, "config", "receive.shallowUpdate", "true"))
	run(t, exec.Command("git", "-C", repository, "push", "--quiet", origin, "HEAD:refs/heads/main"))
	commit := strings.TrimSpace(run(t, exec.Command("git", "-C", repository, "rev-parse", "HEAD")))
	install := exec.Command("go", "install", module+"/cmd/kauri@"+commit)
	install.Dir, install.Env = outside, append(os.Environ(), "GOBIN="+outside, "GOPRIVATE="+module,
		// Git may reach only the local copy.
		"GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+origin+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module)
	run(t, install)
	expectDevToCommit(t, filepath.Join(outside, "kauri"))
}
