//go:build sdks

package scenarios

import (
	"fmt"
	"strings"
	"testing"
)

// lastRelease is the commit whose SDKs are timed beside today's.
const lastRelease = "a47845e"

func BenchmarkSDKs(b *testing.B) {
	binary := buildKauri(b)
	n, python, node, old := startNetwork(b, binary), installPython(b), installTypeScript(b), b.TempDir()
	run(b, "../..", nil, "sh", "-c", "git archive "+lastRelease+" sdk/python sdk/typescript | tar -x -C "+old)
	run(b, ".", nil, "cp", "-R", old+"/sdk/python/kauri", python.dir+"/kauri_before")
	run(b, ".", nil, "../typescript/node_modules/.bin/tsc", "--noCheck", "--project", old+"/sdk/typescript", "--outDir", node.dir+"/before")
	run(b, ".", nil, "cp", "timing/timing.py", "timing/load.py", python.dir)
	run(b, ".", nil, "cp", "timing/timing.mjs", node.dir)
	env := []string{"KAURI_URL=" + strings.Join(n.URLs(), ","), "KAURI_TOKEN=" + n.token, "GENESIS_FILE=" + n.genesisFile()}
	fmt.Println("Median ms at", lastRelease, "and now, their ratio, and what a genesis adds:")
	fmt.Println(run(b, python.dir, env, python.driver[0], "timing.py"))
	fmt.Println(run(b, node.dir, env, "node", "timing.mjs"))
	// The command chooses its own keys.
	loader := run(b, ".", n.admin, binary, "account", "create", "loader", "--prefix", "")
	for range 3 {
		fmt.Println("Python loads", run(b, python.dir, env, python.driver[0], "load.py"), "rows a second")
		fmt.Println(run(b, ".", env, binary, "bench", "--url", strings.Join(n.URLs(), ","), "--token", loader, "--count", "100000"))
	}
}
