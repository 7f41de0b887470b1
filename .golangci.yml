version: "2"
run:
  build-tags: [e2e, upgrade, compose, weakened, sdks, browser, generated, contract, nginx, widearea, postgres]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - misspell
    - nolintlint
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    errorlint:
      errorf: false
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # Debian's age, and the libraries of Python and TypeScript, must be able to open what Go seals.
      - linters: [staticcheck]
        text: 'SA1019: filippo.io/age\.\w+X25519'
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/kauri-ledger/kauri]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
