//go:build sdks

package scenarios

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// An installed SDK is a folder outside the checkout, and commands to run in it.
type installed struct {
	dir    string
	driver []string
	// trade is the example, which runs in any folder, and payments that of the second release.
	trade, payments []string
	// checks are of what only this language has. Go's are beside its package.
	checks []string
	// verifier checks a file of vectors.
	verifier []string
}

var installers = map[string]func(testing.TB) installed{
	"go": installGo, "python": installPython, "asyncio": installAsyncio, "typescript": installTypeScript,
}

// lasting gives a subtest folders that last as long as its parent.
type lasting struct {
	testing.TB
	parent testing.TB
}

func (l lasting) TempDir() string { return l.parent.TempDir() }

// shareInstalls gives installers that each run once, for whichever subtest asks first.
func shareInstalls(parent *testing.T) map[string]func(testing.TB) installed {
	shared := map[string]func(testing.TB) installed{}
	for language, install := range installers {
		var once sync.Once
		var sdk installed
		shared[language] = func(t testing.TB) installed {
			if once.Do(func() { sdk = install(lasting{t, parent}) }); sdk.dir == "" {
				t.Fatalf("the %s SDK could not be installed", language)
			}
			return sdk
		}
	}
	return shared
}

func run(t testing.TB, dir string, env []string, command ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), env...), &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", command, err, stdout, &stderr)
	}
	return string(bytes.TrimSpace(stdout))
}

func copyInto(t testing.TB, sources ...string) string {
	dir := t.TempDir()
	run(t, ".", nil, append(append([]string{"cp", "-R"}, sources...), dir)...)
	return dir
}

func only(t testing.TB, pattern string) string {
	found, err := filepath.Glob(pattern)
	if err != nil || len(found) != 1 {
		t.Fatalf("%s: %v, %v", pattern, found, err)
	}
	return found[0]
}

func installGo(t testing.TB) installed {
	dir := t.TempDir()
	// Submitting must need no C compiler, though verifying does.
	run(t, ".", []string{"CGO_ENABLED=0"}, "go", "build", "-o", filepath.Join(dir, "payments"), "./testdata/payments")
	run(t, ".", nil, "go", "build", "-o", filepath.Join(dir, "driver"), "./drivers/go")
	run(t, ".", nil, "go", "build", "-o", filepath.Join(dir, "trade"), "../../examples/payments/go")
	return installed{dir: dir, driver: []string{filepath.Join(dir, "driver")}, trade: []string{filepath.Join(dir, "trade")}, payments: []string{filepath.Join(dir, "payments")}}
}

// toolsPython is the one that `make python-tools` has set up.
func toolsPython() string { return must(filepath.Abs("../../bin/python-tools/bin/python")) }

// installWithPip installs the package and the locked versions of what it needs, none of which may need a compiler.
func installWithPip(t testing.TB, what string) (dir, python string) {
	dir = copyInto(t, "drivers/driver.py", "drivers/awaiting.py", "drivers/verifier.py", "checks/checks.py", "checks/async_checks.py", "testdata/payments/payments.py",
		"../../examples/payments/python/trade.py")
	run(t, dir, nil, toolsPython(), "-m", "venv", "--without-pip", "venv")
	python = filepath.Join(dir, "venv", "bin", "python")
	run(t, ".", nil, toolsPython(), "-m", "pip", "--python", python, "install", "--only-binary", ":all:", "--constraint", "../python/requirements.txt", what)
	return dir, python
}

func installPython(t testing.TB) installed {
	source := copyInto(t, "../python/.")
	run(t, source, nil, toolsPython(), "-m", "build", "--wheel", "--no-isolation")
	dir, python := installWithPip(t, only(t, source+"/dist/*.whl"))
	// A user's program type-checks against what was installed.
	run(t, dir, nil, toolsPython(), "-m", "mypy", "--strict", "--python-executable", python, "payments.py", "trade.py", "driver.py")
	return installed{dir, []string{python, "driver.py", "kauri"}, []string{python, dir + "/trade.py"}, []string{python, "payments.py"}, []string{python, "checks.py"}, []string{python, "verifier.py"}}
}

// installAsyncio takes the package from a git URL.
func installAsyncio(t testing.TB) installed {
	repository := copyInto(t, "../python")
	run(t, repository, nil, "sh", "-c", "git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm test")
	dir, python := installWithPip(t, "git+file://"+repository+"#subdirectory=python")
	return installed{dir: dir, driver: []string{python, "driver.py", "awaiting"}, checks: []string{python, "async_checks.py"}}
}

func installTypeScript(t testing.TB) installed {
	quiet, source := []string{"npm_config_prefer_offline=true", "npm_config_audit=false", "npm_config_update_notifier=false"}, must(filepath.Abs("../typescript"))
	dir := copyInto(t, "drivers/driver.ts", "drivers/verifier.ts", "checks/checks.ts", "testdata/payments/payments.ts", "../../examples/payments/typescript/trade.ts")
	run(t, source, quiet, "npm", "pack", "--pack-destination", dir)
	if err := os.WriteFile(filepath.Join(dir, "package.json"), []byte(`{"type": "module"}`), 0o600); err != nil {
		t.Fatal(err)
	}
	run(t, dir, quiet, "npm", "install", only(t, dir+"/*.tgz"))
	run(t, dir, nil, source+"/node_modules/.bin/tsc", "--strict", "--target", "es2023", "--module", "nodenext", "--typeRoots", source+"/node_modules/@types", "--types", "node",
		"driver.ts", "verifier.ts", "checks.ts", "payments.ts", "trade.ts")
	return installed{dir, []string{"node", "driver.js"}, []string{"node", dir + "/trade.js"}, []string{"node", "payments.js"}, []string{"node", "checks.js"}, []string{"node", "verifier.js"}}
}
