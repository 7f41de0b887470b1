package devnet

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"time"

	"github.com/kauri-ledger/kauri/internal/files/keyfile"
	"github.com/kauri-ledger/kauri/internal/wait"
	"github.com/kauri-ledger/kauri/ledger/readtoken"
	"github.com/kauri-ledger/kauri/server/folder"
)

var peerUp = regexp.MustCompile(`(?m)^kauri_peer_up\{.*\} 1$`)

// WaitLinked returns once each of these members has a connection to all the others. A replica is ready
// with only a quorum, which is too few to change the members, or to go on at once when one is stopped.
// A closed network's folder must hold the admin's key.
func WaitLinked(ctx context.Context, dir string, urls []string) error {
	token, err := adminToken(dir)
	if err != nil {
		return err
	}
	for _, url := range urls {
		for {
			links, err := countLinks(ctx, url, token)
			if err == nil && links >= len(urls)-1 {
				break
			}
			if !wait.For(ctx, 20*time.Millisecond) {
				return fmt.Errorf("%s reaches %d of %d peers: %w", url, links, len(urls)-1, cmp.Or(err, ctx.Err()))
			}
		}
	}
	return nil
}

// adminToken is empty for an open network, and for a folder that 'kauri init' did not make.
func adminToken(dir string) (string, error) {
	genesis, noGenesis := folder.ReadGenesis(dir)
	key, noKey := keyfile.ReadEd25519(folder.AdminKey(dir))
	if noGenesis != nil || noKey != nil || genesis.Open {
		return "", nil //nolint:nilerr // A replica that wants a token will say so.
	}
	return readtoken.Sign(key, genesis.ChainID(), folder.AdminName, time.Now().Add(time.Hour))
}

func countLinks(ctx context.Context, url, token string) (int, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url+"/metrics", nil)
	if err != nil {
		return 0, err
	}
	if request.Close = true; token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("/metrics answers %s", response.Status)
	}
	return len(peerUp.FindAll(metrics, -1)), err
}
