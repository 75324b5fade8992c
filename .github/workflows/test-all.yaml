name: test-all
on:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:
permissions:
  contents: read
jobs:
  test-all:
    strategy:
      fail-fast: false
      matrix:
        # Some suites run only on kind, and others only on the cluster that the tests start themselves.
        cluster: [kind, node]
    runs-on: ubuntu-latest
    timeout-minutes: 180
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
      # Nothing is cached, so this also shows what a newcomer meets. The node back end needs root.
      - run: sudo env "PATH=$PATH" CI=true make test-all CLUSTER=${{ matrix.cluster }}
