GOLANGCI_LINT_VERSION := v2.15.0
NFPM_VERSION := v2.48.0
OASDIFF_VERSION := v1.39.0
APIDIFF_VERSION := v0.0.0-20261211212107-2c960c75c82f
OAPI_CODEGEN_VERSION := v2.9.0
TOOLS := $(shell go env GOPATH)/bin

.PHONY: build
build:
	go build -o bin/ ./cmd/kauri ./cmd/kauri-lab

.PHONY: test
test:
	go test ./...

# Each replica in consensus and the simulator runs on one goroutine, and both are slow under the detector.
.PHONY: test-race
test-race:
	go test -race -short $$(go list ./... | grep -vE '/(consensus.*|lab/sim/faults)$$')

.PHONY: lint
lint: tool-golangci-lint
	$(TOOLS)/golangci-lint run ./...
	$(TOOLS)/golangci-lint run --build-tags faulty ./server/host

.PHONY: tools tool-golangci-lint tool-nfpm tool-apidiff tool-oasdiff tool-oapi-codegen
tools: tool-golangci-lint tool-nfpm tool-apidiff tool-oasdiff tool-oapi-codegen

tool-apidiff:
	go version -m $(TOOLS)/apidiff 2>/dev/null | grep -q 'x/exp.$(APIDIFF_VERSION)' || \
		GOBIN=$(TOOLS) go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

tool-oasdiff:
	go version -m $(TOOLS)/oasdiff 2>/dev/null | grep -q 'oasdiff/oasdiff.$(OASDIFF_VERSION)' || \
		GOBIN=$(TOOLS) go install github.com/oasdiff/oasdiff@$(OASDIFF_VERSION)

tool-oapi-codegen:
	go version -m $(TOOLS)/oapi-codegen 2>/dev/null | grep -q 'oapi-codegen/v2.$(OAPI_CODEGEN_VERSION)' || \
		GOBIN=$(TOOLS) go install github.com/oapi-codegen/oapi-codegen/v2/cmd/oapi-codegen@$(OAPI_CODEGEN_VERSION)

tool-nfpm:
	go version -m $(TOOLS)/nfpm 2>/dev/null | grep -q 'nfpm/v2.$(NFPM_VERSION)' || \
		GOBIN=$(TOOLS) go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)

tool-golangci-lint:
	$(TOOLS)/golangci-lint version 2>/dev/null | grep -q 'version $(GOLANGCI_LINT_VERSION:v%=%) ' || \
		GOBIN=$(TOOLS) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

# Fails on a change that would break a user of any release.
.PHONY: test-compatible
test-compatible: tool-apidiff tool-oasdiff
	APIDIFF=$(TOOLS)/apidiff OASDIFF=$(TOOLS)/oasdiff lab/release/compatible check
	go test -run StillWorks ./lab/release ./cmd/kauri

# At the release numbered RELEASE, records what test-compatible holds later changes to.
.PHONY: pin
pin: tool-apidiff
	APIDIFF=$(TOOLS)/apidiff lab/release/compatible pin $(RELEASE)
	go test -count=1 -run TestEveryReleasedNameStillWorks ./cmd/kauri -pin $(RELEASE)

# Real processes that are killed, paused and restarted, and the installed forms.
.PHONY: test-e2e
test-e2e:
	go test -tags e2e -count=1 -timeout 15m -v ./lab/e2e

# Networks of the earlier releases, which are built from the history, are upgraded as the changelog says.
.PHONY: test-upgrade
test-upgrade:
	go test -tags e2e,upgrade -count=1 -timeout 15m -v -run Upgrade ./lab/e2e

# The real docker-compose.yml. Without GO_IMAGE, the builder is made from this
# machine's own tools, so no registry is needed.
.PHONY: test-compose
test-compose:
ifndef GO_IMAGE
	lab/e2e/offline-builder kauri-offline-builder
endif
	GO_IMAGE=$(or $(GO_IMAGE),kauri-offline-builder) go test -tags compose -count=1 -timeout 15m -v ./lab/e2e

# A client that oapi-codegen makes from the specification, against a real network.
.PHONY: test-generated
test-generated: tool-oapi-codegen
	OAPI_CODEGEN=$(TOOLS)/oapi-codegen go test -tags generated -count=1 -run Generated ./openapi

# Schemathesis, and clients that are generated for Python and TypeScript, against real networks.
.PHONY: test-contract
test-contract:
	$(MAKE) --no-print-directory -s -j2 bin/contract/python/installed bin/contract/node/installed
	go test -tags contract -count=1 -parallel 5 -run Contract ./openapi $(CONTRACT)

bin/contract/python/installed: openapi/tools/requirements.txt
	python3 -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile --no-deps --require-hashes -r $<
	touch $@

bin/contract/node/installed: openapi/tools/package.json openapi/tools/package-lock.json
	mkdir -p $(@D)
	cp $^ $(@D)
	cd $(@D) && npm ci --loglevel error --ignore-scripts --no-audit --no-fund
	touch $@

# The configuration in docs/api.md, under an nginx that the test starts.
.PHONY: test-nginx
test-nginx:
	go test -tags nginx -count=1 -run Nginx ./server

# kauri mirror, with a PostgreSQL that the tests start and kill. Most of them wait, so many run at once.
.PHONY: test-mirror
test-mirror:
	go test -tags postgres -count=1 -parallel 8 ./cmd/internal/mirror

# Replicas on emulated links, in network namespaces. It needs Linux and root.
.PHONY: test-wide-area
test-wide-area:
	go test -tags widearea -count=1 ./lab/bench/widearea

# The rule language against cel-spec's cases and cel-go's parser. Its golden tests hold it still between runs.
.PHONY: test-cel
test-cel:
	ledger/internal/cel/testdata/conformance

PROMTOOL ?= promtool

.PHONY: test-alerts
test-alerts:
	$(PROMTOOL) check rules deploy/alerts.yml
	$(PROMTOOL) test rules deploy/alerts_test.yml

# A static archive and a Debian package, in dist/.
.PHONY: dist
dist: tool-nfpm
	NFPM=$(TOOLS)/nfpm deploy/make-dist

# Each of six weakened voting rules must make the model search find a fork.
.PHONY: test-weakened
test-weakened:
	go test -tags weakened -count=1 -run TestEachWeakenedRuleForks ./consensus/internal/safety

SEEDS ?= 100000

.PHONY: soak
soak:
	go test -count=1 -timeout 0 -run TestSeeds -v ./lab/sim/faults -seeds $(SEEDS)
	go test -count=1 -timeout 0 -run NoDamage ./storage -damage.cases 4000
	go test -count=1 -timeout 0 -run Model -v ./consensus/internal/safety -model.phases 2 -model.certificates 6
	go test -count=1 -timeout 0 -run Model -v ./consensus/internal/safety -model.phases 3 -model.certificates 6
	go test -count=1 -timeout 0 -run TestSearchFor -v ./lab/sim/faults -search.trials 60 -search.terms 0
	go test -count=1 -timeout 0 -run TestSearchFor -v ./lab/sim/faults -search.trials 10 -search.terms 3 -search.sizes 31,100
	go test -count=1 -timeout 0 -run 'PlainAttacks|FalseClaim|CostlyEntries|AsksForSpans|Starve|Feigns|AlsoFill' -v ./lab/sim/faults -search.sizes 31,100

# Rewrites the tables and plots of docs/evaluation.md, or only those named in SECTIONS.
.PHONY: evaluation
evaluation:
	go run ./cmd/kauri-lab evaluation $(SECTIONS)

PYTHON ?= python3
PYTHON_TOOLS := bin/python-tools/bin
NODE_TOOLS := sdk/typescript/node_modules/.bin

# The linters, and what the SDKs need, at the versions in their lock files.
.PHONY: sdk-tools
sdk-tools: bin/python-tools/installed sdk/typescript/node_modules/.package-lock.json

bin/python-tools/installed: sdk/python/requirements.txt
	$(PYTHON) -m venv --clear bin/python-tools
	$(PYTHON_TOOLS)/pip install --quiet --no-compile --requirement $<
	touch $@

sdk/typescript/node_modules/.package-lock.json: sdk/typescript/package-lock.json
	cd sdk/typescript && npm ci --ignore-scripts --no-audit --no-fund

.PHONY: lint-sdks
lint-sdks: sdk-tools
	$(PYTHON_TOOLS)/ruff check --no-cache
	$(PYTHON_TOOLS)/ruff format --no-cache --diff
	$(PYTHON_TOOLS)/mypy --strict --cache-dir bin/mypy-cache sdk/python/kauri examples/payments/python
	$(NODE_TOOLS)/oxlint --deny-warnings
	$(NODE_TOOLS)/tsc --noEmit --project sdk/typescript
	$(NODE_TOOLS)/tsc --noEmit --allowJs --checkJs --strict false --noUnusedLocals --target es2022 --module preserve server/internal/explorer/static/app.js

# The packages are built, installed outside the checkout, and run against real processes.
.PHONY: test-sdks
test-sdks: sdk-tools
	go test -tags sdks -count=1 -parallel 4 ./sdk/scenarios

# Each SDK beside that of the last release, and with a genesis beside without.
.PHONY: bench-sdks
bench-sdks: sdk-tools
	go test -tags sdks -count=1 -timeout 0 -run - -bench SDKs -benchtime 1x -v ./sdk/scenarios

# With SCREENSHOTS=folder it also saves pictures, such as the one in docs/.
.PHONY: test-explorer
test-explorer: sdk-tools
	go test -tags browser -count=1 ./server/internal/explorer $(if $(SCREENSHOTS),-screenshots $(abspath $(SCREENSHOTS)))
