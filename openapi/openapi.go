// Package openapi holds the specification of the REST API. Tests hold the server to it.
package openapi

import (
	_ "embed"
	"encoding/json"
	"sync"

	"go.yaml.in/yaml/v4"
)

//go:embed openapi.yaml
var source []byte

// JSON gives the specification, which the caller must not change.
func JSON() []byte { return converted() }

var converted = sync.OnceValue(func() []byte {
	var document yaml.Node
	if err := yaml.Unmarshal(source, &document); err != nil {
		panic("the embedded specification is not YAML: " + err.Error())
	}
	return append(appendJSON(nil, document.Content[0]), '\n')
})

// appendJSON keeps the order of fields and the digits of numbers, which readers of the examples need.
func appendJSON(b []byte, node *yaml.Node) []byte {
	switch {
	case node.Kind == yaml.MappingNode:
		return appendAll(b, node.Content, "{", ",:", "}")
	case node.Kind == yaml.SequenceNode:
		return appendAll(b, node.Content, "[", ",", "]")
	case node.ShortTag() == "!!str":
		text, _ := json.Marshal(node.Value) // A string always encodes.
		return append(b, text...)
	}
	return append(b, node.Value...)
}

func appendAll(b []byte, nodes []*yaml.Node, before, separators, after string) []byte {
	b = append(b, before...)
	for i, node := range nodes {
		if i > 0 {
			b = append(b, separators[i%len(separators)])
		}
		b = appendJSON(b, node)
	}
	return append(b, after...)
}
