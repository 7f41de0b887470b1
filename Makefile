GOLANGCI_LINT_VERSION := v2.15.0
TOOLS := $(shell go env GOPATH)/bin

.PHONY: build
build:
	go build -o bin/kauri ./cmd/kauri

.PHONY: test
test:
	go test ./...

.PHONY: test-race
test-race:
	go test -race -short ./...

.PHONY: lint
lint:
	$(TOOLS)/golangci-lint version 2>/dev/null | grep -q 'version $(GOLANGCI_LINT_VERSION:v%=%) ' || \
		GOBIN=$(TOOLS) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
	$(TOOLS)/golangci-lint run ./...
