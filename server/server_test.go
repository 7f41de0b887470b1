package server_test

import (
	"bytes"
	"encoding/json"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// Every test here closes its replicas, which must leave no goroutine behind.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

func request(t *testing.T, method, url string, body []byte) []byte {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), method, url, bytes.NewReader(body))
	if err != nil {
		t.Error(err)
		return nil
	}
	response, err := client.Do(r)
	if err != nil {
		t.Error(err)
		return nil
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		t.Errorf("%s %s: %s %s %v", method, url, response.Status, answer, err)
	}
	return answer
}

func put(t *testing.T, url, key string, value []byte) {
	t.Helper()
	request(t, http.MethodPut, url+"/v1/kv/"+key+"?timeout=50s", value)
}

func get(t *testing.T, url, key string) []byte {
	t.Helper()
	return request(t, http.MethodGet, url+"/v1/kv/"+key+"?raw&timeout=50s", nil)
}

func TestAWriteReachesEveryReplicaAndOutlastsARestart(t *testing.T) {
	for _, replicas := range []int{1, 4, 5, 7} {
		t.Run(strconv.Itoa(replicas), func(t *testing.T) {
			options := devnet.Options{Dir: t.TempDir(), Replicas: replicas}
			network := devnet.ForTest(t, options)
			put(t, network.URLs()[replicas/2], "greeting", []byte("hello"))
			if err := network.Close(); err != nil {
				t.Fatal(err)
			}
			hashes := map[chain.Hash]bool{}
			for _, url := range devnet.ForTest(t, options).URLs() {
				var block struct{ Hash chain.Hash }
				err := json.Unmarshal(request(t, http.MethodGet, url+"/v1/blocks/1?timeout=50s", nil), &block)
				if value := get(t, url, "greeting"); string(value) != "hello" || err != nil {
					t.Errorf("%s has %q, %v", url, value, err)
				}
				hashes[block.Hash] = true
			}
			if len(hashes) != 1 {
				t.Errorf("block 1 has the hashes %v", hashes)
			}
		})
	}
}

func TestRealFilesComeBackByteForByte(t *testing.T) {
	goroot, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		t.Fatal(err)
	}
	source := os.DirFS(filepath.Join(strings.TrimSpace(string(goroot)), "src"))
	urls := devnet.ForTest(t, devnet.Options{Replicas: 7}).URLs()
	var files errgroup.Group
	files.SetLimit(16)
	count := 0
	err = fs.WalkDir(source, "net/http", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		count++
		writer, reader := urls[count%len(urls)], urls[(count+3)%len(urls)]
		files.Go(func() error {
			content, err := fs.ReadFile(source, path)
			put(t, writer, path, content)
			if got := get(t, reader, path); !bytes.Equal(got, content) {
				t.Errorf("%s: %d bytes went in, and %d others came out", path, len(content), len(got))
			}
			return err
		})
		return nil
	})
	if failed := files.Wait(); err != nil || failed != nil || count < 100 {
		t.Errorf("%d files: %v, %v", count, err, failed)
	}
}

func TestEveryMetricThatWeNameExists(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 4})
	url := network.URLs()[0]
	put(t, url, "a", []byte("1"))
	// A commit answers its clients first, and is counted after.
	var served string
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if served = string(request(t, http.MethodGet, url+"/metrics", nil)); !strings.Contains(served, "kauri_commit_latency_seconds_count 0\n") {
			break
		}
	}
	for line := range strings.Lines(served) {
		if !strings.HasPrefix(line, "#") && !strings.HasPrefix(line, "kauri_") {
			t.Errorf("a metric without the prefix: %s", line)
		}
	}
	for _, want := range []string{"kauri_transactions_total 1\n", "kauri_commit_latency_seconds_count 1\n", "kauri_epoch 1\n"} {
		if !strings.Contains(served, want) {
			t.Errorf("no line %q", want)
		}
	}
	for _, file := range []string{"../deploy/alerts.yml", "../deploy/dashboard.json", "../docs/monitoring.md"} {
		text, err := os.ReadFile(file)
		names := regexp.MustCompile(`\bkauri_[a-z_]*[a-z]\b`).FindAll(text, -1)
		if err != nil || len(names) == 0 {
			t.Fatalf("%s names no metric: %v", file, err)
		}
		for _, name := range names {
			if string(name) == "kauri_https_certificate_expiry_timestamp_seconds" {
				continue // This network has no HTTPS. TestMetricsSayWhatNeedsAnOperator covers it.
			}
			if !regexp.MustCompile(`(?m)^(# TYPE )?` + string(name) + `[ {]`).MatchString(served) {
				t.Errorf("%s names %s, which is not served", file, name)
			}
		}
	}
}
