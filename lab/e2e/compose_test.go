//go:build compose

package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// A project is the repository's docker-compose.yml under a name of its own.
type project struct {
	t    *testing.T
	name string
	// ip keeps the published ports clear of a demo that is running.
	ip string
}

func (p project) compose(args ...string) string {
	p.t.Helper()
	tool := []string{"docker", "compose"}
	if exec.Command("docker", "compose", "version").Run() != nil {
		tool = []string{"docker-compose"}
	}
	command := exec.Command(tool[0], slices.Concat(tool[1:], []string{"--project-name", p.name}, args)...)
	command.Dir, command.Env = "../..", append(os.Environ(), "PUBLISH_IP="+p.ip)
	return run(p.t, command)
}

func (p project) docker(args ...string) string {
	p.t.Helper()
	return strings.TrimSpace(run(p.t, exec.Command("docker", args...)))
}

func (p project) container(id int) string {
	return strings.TrimSpace(p.compose("ps", "--quiet", service(id)))
}

func service(id int) string { return fmt.Sprint("replica-", id) }

// urls lists every replica but those given.
func (p project) urls(except ...int) (urls []string) {
	for id := range 7 {
		if !slices.Contains(except, id) {
			urls = append(urls, fmt.Sprintf("http://%s:%d", p.ip, 8080+id))
		}
	}
	return urls
}

// checkClient uses the image as a client, which needs more of a system than a replica does.
func (p project) checkClient() {
	p.t.Helper()
	container := p.container(0)
	image := p.docker("inspect", "--format", "{{.Image}}", container)
	// The blank lines make the input too large to be held in memory.
	rows := `{"key":"imported","value":"0"}` + strings.Repeat("\n"+strings.Repeat(" ", 1<<20), 65)
	for _, start := range [][]string{
		{"exec", "--interactive", container, "kauri"},
		{"run", "--rm", "--interactive", "--user", "1234", "--network", "container:" + container, image},
	} {
		command := exec.Command("docker", append(start, "import", "-")...)
		command.Stdin = strings.NewReader(rows)
		run(p.t, command)
	}
	expect(p.t, p.urls(), "imported", "0")
	// This is the first place where Go looks for the system's authorities. The copy comes in a tar archive.
	if !strings.Contains(p.docker("cp", container+":/etc/ssl/certs/ca-certificates.crt", "-"), "BEGIN CERTIFICATE") {
		p.t.Error("the image trusts no authority")
	}
}

func TestCompose(t *testing.T) {
	p := project{t, fmt.Sprint("kauritest", rand.Uint32()), fmt.Sprint("127.0.0.", 2+rand.N(250))}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(p.compose("logs", "--no-color", "--tail", "20"))
		}
		p.compose("down", "--volumes", "--rmi", "local")
	})
	p.compose("up", "--build", "--detach")
	for id := range 7 {
		container := p.container(id)
		eventually(t, service(id)+" is healthy", func() bool {
			return p.docker("inspect", "--format", "{{.State.Health.Status}} {{.Config.User}}", container) == "healthy 65532:65532"
		})
	}
	put(t, p.urls()[0], "first", "1")
	expect(t, p.urls(), "first", "1")
	planned := get[tree](t, p.urls()[0]+"/v1/tree?view=1")
	if planned.Depth != 2 || len(planned.Nodes) != 7 {
		t.Errorf("the tree is %+v", planned)
	}

	p.checkClient()

	t.Log("stopping the root")
	root := treeOf(t, p.urls()[0]).Root
	p.compose("stop", service(root))
	put(t, p.urls(root)[0], "second", "2")
	p.docker("start", p.container(root))
	expect(t, p.urls(), "second", "2")

	t.Log("cutting off the root and another, and then a third")
	root = statusOf(t, p.urls()[0]).Leader
	cut, network := []int{root, (root + 1) % 7, (root + 2) % 7}, p.name+"_default"
	for _, id := range cut[:2] {
		p.docker("network", "disconnect", network, p.container(id))
	}
	inside := p.urls(cut...)[0]
	put(t, inside, "third", "3")
	p.docker("network", "disconnect", network, p.container(cut[2]))
	if a := call(http.MethodPost, inside+"/v1/transactions?timeout=5s", putTransaction("fourth", "4"), patience); a.status < 500 {
		t.Fatalf("four of seven answered a write with %d %s", a.status, a.body)
	}
	t.Log("healing, in an order that gives them new addresses")
	for _, id := range slices.Backward(cut) {
		p.docker("network", "connect", "--alias", service(id), network, p.container(id))
	}
	put(t, inside, "fourth", "4")
	expect(t, p.urls(), "third", "3")

	t.Log("taking it all down and up")
	p.compose("down")
	p.compose("up", "--detach")
	for i, key := range []string{"first", "second", "third", "fourth"} {
		expect(t, p.urls(), key, fmt.Sprint(i+1))
	}
	put(t, p.urls()[6], "fifth", "5")
	expectAgreement(t, p.urls())
}
