package main

import (
	"errors"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
)

// A protocolFlag takes a protocol that this build runs. It stays zero if left out.
type protocolFlag protocol.Version

func (p *protocolFlag) String() string { return strconv.Itoa(int(*p)) }

func (*protocolFlag) Type() string { return "int" }

func (p *protocolFlag) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil {
		return errors.New("a protocol is a whole number")
	}
	*p = protocolFlag(n)
	return protocol.Version(n).Check()
}

func listProtocols(versions []protocol.Version) string {
	var texts []string
	for _, v := range versions {
		texts = append(texts, strconv.Itoa(int(v)))
	}
	return strings.Join(texts, ",")
}
