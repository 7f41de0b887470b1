package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"

	"google.golang.org/protobuf/encoding/protowire"
)

// Etcd drives etcd by gRPC, as its own clients do. A batch is one etcd transaction.
type Etcd struct {
	*Nodes
	grpc *http.Client
}

// NewEtcd keeps one HTTP/2 connection to each node. It fails unless the first answers gRPC.
func NewEtcd(ctx context.Context, nodes *Nodes) (Etcd, error) {
	var protocols http.Protocols
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	e := Etcd{nodes, &http.Client{Transport: &http.Transport{Protocols: &protocols, DisableCompression: true}}}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := e.invoke(ctx, 0, "Txn", nil)
	return e, err
}

// The numbers of fields in etcd's rpc.proto and kv.proto.
const (
	keyField, valueField           = 1, 2 // PutRequest, and for the key RangeRequest
	successField, requestPutField  = 2, 2 // TxnRequest, RequestOp
	foundField, foundValueField    = 2, 5 // RangeResponse, KeyValue
	grpcPrefixBytes, grpcSucceeded = 5, "0"
)

func appendField(message []byte, number protowire.Number, content []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(message, number, protowire.BytesType), content)
}

// field gives the content of a message's first field with a number, or nil.
func field(message []byte, wanted protowire.Number) []byte {
	for {
		number, kind, size := protowire.ConsumeField(message)
		if size < 0 {
			return nil
		}
		if number == wanted && kind == protowire.BytesType {
			content, _ := protowire.ConsumeBytes(message[protowire.SizeTag(number):])
			return content
		}
		message = message[size:]
	}
}

func putRequest(pair Pair) []byte {
	return appendField(appendField(nil, keyField, pair.Key), valueField, pair.Value)
}

// Write puts the pairs.
func (e Etcd) Write(ctx context.Context, client int, pairs []Pair) (Outcome, error) {
	if len(pairs) == 1 {
		_, err := e.invoke(ctx, client, "Put", putRequest(pairs[0]))
		return whole(pairs, err)
	}
	var request []byte
	for _, pair := range pairs {
		request = appendField(request, successField, appendField(nil, requestPutField, putRequest(pair)))
	}
	_, err := e.invoke(ctx, client, "Txn", request)
	return whole(pairs, err)
}

// Read is a linearizable range of one key.
func (e Etcd) Read(ctx context.Context, client int, key []byte) ([]byte, error) {
	answer, err := e.invoke(ctx, client, "Range", appendField(nil, keyField, key))
	return field(field(answer, foundField), foundValueField), err
}

// invoke makes one gRPC call, which is an HTTP/2 request with its status in a trailer.
func (e Etcd) invoke(ctx context.Context, client int, method string, message []byte) ([]byte, error) {
	body := append(binary.BigEndian.AppendUint32(make([]byte, 1, grpcPrefixBytes+len(message)), uint32(len(message))), message...)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url(client, "/etcdserverpb.KV/"+method), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = http.Header{"Content-Type": {"application/grpc"}, "Te": {"trailers"}}
	if e.Token != "" {
		request.Header.Set("Token", e.Token)
	}
	response, err := e.grpc.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return nil, err
	}
	outcome := response.Trailer
	if len(answer) == 0 {
		outcome = response.Header
	}
	if outcome.Get("Grpc-Status") != grpcSucceeded || len(answer) < grpcPrefixBytes {
		return nil, fmt.Errorf("HTTP status %d, gRPC status %q: %.300s", response.StatusCode, outcome.Get("Grpc-Status"), outcome.Get("Grpc-Message"))
	}
	return answer[grpcPrefixBytes:], nil
}
