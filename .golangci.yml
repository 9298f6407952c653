version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - gocritic
    - gocyclo
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
  settings:
    gocyclo:
      min-complexity: 20
    misspell:
      ignore-rules:
        - accpeted # C7-reception-accpeted is the name on the wire
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
    rules:
      - linters: [revive]
        text: "var-naming: .*IdMS" # 3GPP's own spelling
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
