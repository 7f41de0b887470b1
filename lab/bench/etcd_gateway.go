package bench

import (
	"context"
	"encoding/json"
	"errors"
)

// EtcdGateway drives etcd's JSON gateway. A batch is one etcd transaction.
type EtcdGateway struct{ *Nodes }

type etcdPair struct {
	Key   []byte `json:"key"`
	Value []byte `json:"value,omitempty"`
}

// Write puts the pairs.
func (e EtcdGateway) Write(ctx context.Context, client int, pairs []Pair) (Outcome, error) {
	path, request := "/v3/kv/put", any(etcdPair(pairs[0]))
	if len(pairs) > 1 {
		var puts []map[string]etcdPair
		for _, pair := range pairs {
			puts = append(puts, map[string]etcdPair{"request_put": etcdPair(pair)})
		}
		path, request = "/v3/kv/txn", map[string]any{"success": puts}
	}
	body, err := json.Marshal(request)
	if err == nil {
		_, err = e.call(ctx, client, path, body)
	}
	return whole(pairs, err)
}

// Read is a linearizable range of one key.
func (e EtcdGateway) Read(ctx context.Context, client int, key []byte) ([]byte, error) {
	var answer struct{ Kvs []etcdPair }
	body, err := json.Marshal(etcdPair{Key: key})
	if err = errors.Join(err, e.callJSON(ctx, client, "/v3/kv/range", body, &answer)); err != nil || len(answer.Kvs) == 0 {
		return nil, err
	}
	return answer.Kvs[0].Value, nil
}
