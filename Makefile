# Node 24 comes with the dev dependencies, so that tests can run the TypeScript as it is.
export PATH := $(CURDIR)/node_modules/.bin:$(PATH)
NODE := node_modules/.bin/node
SANDBOX := $(NODE) test/harness/cluster/sandbox.js $(NODE)
INSTALLED := node_modules/.installed
TAP := node_modules/.tap-built
UNIT_TESTS := node_modules/.bin/tap run --jobs=2 test/unit/*.test.js test/unit/*/*.test.js
SOURCES := $(shell find shared webhook updater cli certs -name '*.ts') build.js package.json deploy/publish/bundle.js deploy/publish/contents.js

ALL_SUITES := $(patsubst test/cluster/%.test.js,%,$(sort $(wildcard test/cluster/*.test.js)))
# These take long to build or to run. Only test-all runs them, so that test stays within an hour on a new machine.
SLOW_SUITES := cgroup-v2 real-vpa storm
SUITES ?= $(filter-out $(SLOW_SUITES),$(ALL_SUITES))
# The Kubernetes version of the cluster suites.
KUBE ?=
NAMESPACE ?= startup-boost
PLATFORMS ?= linux/amd64,linux/arm64
export KUBE

.NOTPARALLEL:
.PHONY: build demo check test test-all lint test-unit test-deploy test-cluster bench soak generate image deploy release

build: dist/startup-boost.js

$(INSTALLED): package.json package-lock.json
	npm ci
	touch $@

dist/startup-boost.js: $(INSTALLED) $(SOURCES)
	$(NODE) build.js

# tap builds itself anew without its TypeScript plugin, and the run that did so would still load it.
$(TAP): $(INSTALLED) .taprc
	node_modules/.bin/tap build
	touch $@

demo: build
	@$(SANDBOX) test/demo.js

# To stay under two minutes, this makes fewer runs of the long property tests than test-unit, and measures no coverage.
check: lint build $(TAP)
	RUNS=$${RUNS:-400} $(UNIT_TESTS) --disable-coverage

test: lint test-unit test-deploy test-cluster

test-all: test demo
	$(NODE) test/harness/cluster/suites.js $(SLOW_SUITES)
	KUBE=1.34 $(NODE) test/harness/cluster/suites.js lifecycle

lint: $(INSTALLED)
	node_modules/.bin/biome ci --error-on-warnings .
	node_modules/.bin/tsc

test-unit: build $(TAP)
	$(UNIT_TESTS) --coverage-report=none
	node_modules/.bin/c8 report --temp-directory=.tap/coverage --all --src=updater --include='updater/**' --check-coverage --lines=85

test-deploy: build $(TAP)
	$(NODE) --input-type=module -e 'import { tool } from "./test/harness/cluster/tools.js"; for (const name of ["helm", "promtool", "actionlint"]) await tool(name)'
	node_modules/.bin/tap run test/deploy/*.test.js

test-cluster: build
	$(NODE) test/harness/cluster/suites.js $(SUITES)

bench: build
	@$(NODE) test/bench/bench.js $(ONLY)

soak: build
	@$(SANDBOX) test/bench/soak.js $(MINUTES)

generate: build
	$(NODE) test/deploy/generate.js

# A registry may have a port, so the tag is what follows the last colon only if that has no slash.
TAG = $(shell echo '$(IMAGE)' | sed -n 's/.*:\([^:/]*\)$$/\1/p')
REPOSITORY = $(IMAGE:%:$(TAG)=%)
NEEDS_TAG = @test -n '$(TAG)' || { echo 'Name the image with a tag: make $@ IMAGE=REGISTRY/startup-boost:0.3.0' >&2; exit 2; }
PUSH_IMAGE = deploy/publish/push-image.sh '$(IMAGE)' '$(PLATFORMS)'

image:
	$(NEEDS_TAG)
	$(PUSH_IMAGE)

# With the digest, nodes that have an earlier image of the same tag pull the new one.
deploy:
	$(NEEDS_TAG)
	digest=$$($(PUSH_IMAGE)) && \
	helm upgrade --install startup-boost deploy/chart --namespace $(NAMESPACE) --create-namespace --wait \
		--reset-then-reuse-values --set-string "image.repository=$(REPOSITORY),image.tag=$(TAG)@$$digest,image.digest=" $(HELM_ARGS)

release: $(INSTALLED)
	@$(NODE) deploy/publish/release.js
