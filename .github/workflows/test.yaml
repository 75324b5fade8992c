name: test
on:
  pull_request:
  push:
    branches: [main]
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
        with:
          # The tests of upgrades and rollbacks build the last release from the history.
          fetch-depth: 0
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      - uses: actions/setup-go@v7
        with:
          go-version-file: test/harness/cluster/go/kind/go.mod
          cache: false
      - uses: actions/cache@v6
        with:
          path: ~/.cache/startup-boost
          key: tools-${{ runner.arch }}-${{ hashFiles('test/harness/cluster/go/**') }}
      - run: make test CLUSTER=kind
