package devnet

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"time"
)

// The metrics need no account, and the first release has this one too.
var peerUp = regexp.MustCompile(`(?m)^kauri_peer_up\{.*\} 1$`)

// WaitLinked returns once each of these members has a connection to all the others. A replica is ready
// with only a quorum, which is too few to change the members, or to go on at once when one is stopped.
func WaitLinked(ctx context.Context, urls []string) error {
	for _, url := range urls {
		for {
			links, err := countLinks(ctx, url)
			if err == nil && links >= len(urls)-1 {
				break
			}
			select {
			case <-time.After(20 * time.Millisecond):
			case <-ctx.Done():
				return fmt.Errorf("%s reaches %d of %d peers: %w", url, links, len(urls)-1, cmp.Or(err, ctx.Err()))
			}
		}
	}
	return nil
}

func countLinks(ctx context.Context, url string) (int, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url+"/metrics", nil)
	if err != nil {
		return 0, err
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	return len(peerUp.FindAll(metrics, -1)), err
}
