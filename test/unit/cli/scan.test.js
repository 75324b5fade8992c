// scan's judging, from pods as the API server gives them to verdicts, rules and the page.

import { load } from "js-yaml";
import t from "tap";
import { asPage } from "../../../cli/scan/as-page.ts";
import { asRules } from "../../../cli/scan/as-rules.ts";
import { parseLine, USAGE } from "../../../cli/scan/cadvisor.ts";
import { judge } from "../../../cli/scan/judge.ts";
import { countedOncePerPod } from "../../../cli/scan/once-per-pod.ts";
import { countersAtStart, historyQuery } from "../../../cli/scan/queries.ts";
import { largestGainFirst, reportOf } from "../../../cli/scan/report.ts";
import { selectorFor } from "../../../cli/scan/selector.ts";
import { subjectsOf } from "../../../cli/scan/subject.ts";
import { addPod } from "../../../cli/scan/workloads.ts";
import { admit, limitRangeSchema, parseRules, podSchema, quotaSchema } from "../../../shared/index.ts";
import { hpaSchema } from "../../../shared/kube/hpa.ts";
import { atPostStartup } from "../../harness/simulated/planning.js";
import { AVERAGE_VALUE, hpaFor } from "../../harness/workloads/service-load.js";
import { container, pod } from "../../harness/workloads/workloads.js";

const BEGAN = 1_800_000_000;
const at = (seconds) => new Date(1000 * (BEGAN + seconds)).toISOString();
const running = (name, since, restartCount = 0) => ({
  name,
  restartCount,
  state: { running: { startedAt: at(since) } },
});
const owned = (kind, name) => [{ apiVersion: "apps/v1", kind, name, controller: true }];

/** A pod that came to its node at 0, ran at `ran` and last turned ready at `ready`. */
function live({ ran = 0, ready = 60, created = 0, owners, namespace = "shop", status, ...given } = {}) {
  const { metadata, spec } = pod({ name: "web", cpu: "250m/250m", labels: { app: "web" }, ...given });
  return {
    metadata: { ...metadata, namespace, creationTimestamp: at(created), ownerReferences: owners },
    spec: { ...spec, nodeName: "node" },
    status: {
      startTime: at(0),
      conditions: [
        { type: "ContainersReady", status: ready === null ? "False" : "True", lastTransitionTime: at(ready) },
      ],
      containerStatuses: spec.containers.map(({ name }) => running(name, ran)),
      ...status,
    },
  };
}

function workloadsOf(pods, controllers = new Map()) {
  const workloads = new Map();
  for (const each of pods) if (!addPod(workloads, each, controllers)) throw new Error("a pod was not read");
  return [...workloads.values()];
}

function judgedOf(pods, { cluster = {}, ...evidence } = {}) {
  const subjects = workloadsOf(pods).flatMap((workload) => subjectsOf(workload, 10));
  const judged = subjects
    .map((subject) => Object.assign(subject, evidence))
    .map((subject) => ({ subject, judgement: judge(subject, { cluster, slowSeconds: 10 }) }));
  return countedOncePerPod(judged).sort(largestGainFirst);
}

const entriesOf = (pods, evidence) => reportOf(judgedOf(pods, evidence), pods.length, []).workloads;
const replicas = (...all) =>
  all.map((given, index) => live({ name: `db-${index}`, owners: owned("StatefulSet", "db"), ...given }));
const counters = (seconds, cpuSeconds, throttledSeconds) => ({
  counters: { at: BEGAN + seconds, cpuSeconds, throttledSeconds },
});
const probe = (given) => ({ tcpSocket: { port: 80 }, ...given });
const beside = (other, given) => ({
  spec: { containers: [container({ cpu: "250m/250m" }), container({ name: "other", ...other })] },
  ...given,
});

t.test("a flap or a restart is no slow start", async (t) => {
  const restarted = { status: { containerStatuses: [running("app", 0), running("other", 200, 1)] }, ready: 203 };
  const cases = [
    ["a plain start", [live()], 60],
    ["not ready", [live({ ready: null })], null],
    ["a flap after a day", [live({ ready: 86_400 })], null],
    ["a flap after the startup probe would have given up", [live({ ready: 300, startupProbe: probe() })], null],
    [
      "a long start that the startup probe allows",
      [live({ ready: 900, startupProbe: probe({ failureThreshold: 100 }) })],
      900,
    ],
    ["flaps in most replicas", replicas({ ready: 3 }, { ready: 200 }, { ready: 400 }), 3],
    ["the median of likely times", replicas({ ready: 40 }, { ready: 44 }, { ready: 42 }, { ready: 500 }), 42],
    ["its own restart", [live({ ready: 5004, status: { containerStatuses: [running("app", 5000, 3)] } })], 4],
    ["another's restart", [live(beside({}, restarted))], null],
    ["the size of the newest pod", replicas({ ready: 5, cpu: "2/2" }, { ready: 50, created: 1 }), 50],
  ];
  for (const [name, pods, seconds] of cases) {
    const entry = entriesOf(pods).find((each) => each.container === "app");
    t.strictSame([entry.startupSeconds, entry.verdict], [seconds, seconds >= 10 ? "slow-start" : "fine"], name);
  }
});

t.test("a sidecar and an init container have their own times", async (t) => {
  const initContainers = [
    container({ name: "migrate", readinessProbe: undefined }),
    container({
      name: "proxy",
      restartPolicy: "Always",
      readinessProbe: undefined,
      startupProbe: probe({ periodSeconds: 1 }),
    }),
  ];
  const finished = { name: "migrate", state: { terminated: { startedAt: at(0), finishedAt: at(30), exitCode: 0 } } };
  const status = { initContainerStatuses: [finished, running("proxy", 30)] };
  const entries = entriesOf([live({ spec: { initContainers }, status, ran: 50, ready: 52 })]);
  t.strictSame(
    entries.map((each) => [each.container, each.startupSeconds, each.annotations]),
    [
      ["migrate", 30, { "migrate.startup-boost/cpu": "auto" }],
      ["proxy", 20, { "proxy.startup-boost/cpu": "auto" }],
      ["app", 2, undefined],
    ],
  );
});

t.test("where a slow start's time goes", async (t) => {
  const restarts = { resizePolicy: [{ resourceName: "cpu", restartPolicy: "RestartContainer" }] };
  const full = { hard: { "limits.cpu": "1" }, used: { "limits.cpu": "750m" } };
  const quotas = [quotaSchema.parse({ metadata: { name: "team" }, spec: full, status: full })];
  const cases = [
    [
      {},
      {},
      { verdict: "slow-start", unconfirmed: true, secondsSaved: 45, annotations: { "startup-boost/cpu": "auto" } },
    ],
    [{}, counters(65, 15, 57), { verdict: "slow-start", unconfirmed: false, reason: /95% of its start/ }],
    [{}, counters(65, 15), { verdict: "slow-start", unconfirmed: false }],
    [{}, counters(86_400, 900, 500), { verdict: "slow-start", unconfirmed: true }],
    [{}, counters(5, 0, 0), { verdict: "slow-start", unconfirmed: true }],
    [{}, counters(65, 0.2, 0.1), { verdict: "not-cpu", reason: /waiting/ }],
    [
      { readinessProbe: probe({ initialDelaySeconds: 55 }) },
      {},
      { verdict: "not-cpu", reason: /initial delay of 55 s/ },
    ],
    [{ readinessProbe: probe({ initialDelaySeconds: 20 }) }, {}, { verdict: "slow-start", secondsSaved: 40 }],
    [{ readinessProbe: probe({ periodSeconds: 60 }) }, {}, { verdict: "not-cpu", reason: /every 60 s/ }],
    [{ ran: 58 }, {}, { verdict: "not-cpu", startupSeconds: 2, reason: /58 s went to an image pull/ }],
    [{ cpu: "250m/-" }, {}, { verdict: "not-cpu", unconfirmed: true }],
    [{ cpu: "250m/-" }, counters(65, 18), { verdict: "slow-start", annotations: { "startup-boost/cpu": "4x" } }],
    [{ cpu: "250m/-" }, counters(65, 60), { verdict: "not-cpu", reason: /cannot use more cores/ }],
    [{ cpu: "-", memory: "-" }, {}, { verdict: "cannot-boost", reason: /^BestEffort/ }],
    [restarts, {}, { verdict: "cannot-boost", reason: /^RestartOnResize/ }],
    [{}, { cluster: { quotas } }, { verdict: "cannot-boost", reason: /^Quota/ }],
    [{ boost: { enabled: "false" } }, {}, { verdict: "cannot-boost", reason: /its own settings/ }],
    [{ namespace: "kube-system" }, {}, { verdict: "cannot-boost", reason: /kube-system/ }],
    [{ namespace: "kube-public" }, {}, { verdict: "cannot-boost", reason: /kube-public/ }],
    [{ boost: { cpu: "3x" } }, {}, { verdict: "slow-start", reason: /run doctor/ }],
    [{ readinessProbe: undefined }, {}, { verdict: "fine", startupSeconds: null, reason: /no probe/ }],
  ];
  for (const [given, evidence, expected] of cases) {
    const [entry] = entriesOf([live(given)], evidence);
    t.match(entry, expected, JSON.stringify([given, evidence.counters]));
    t.equal(!!entry.annotations, entry.verdict === "slow-start");
  }
  const { annotations } = admit(podSchema.parse(pod({ cpu: "250m/250m", boost: { cpu: "4x" } }))).pod.metadata;
  t.match(entriesOf([live({ annotations })]), [{ verdict: "boosted", reason: "cpu 1/1 to start, then 250m/250m" }]);
});

t.test("a request is lowered only on a history", async (t) => {
  const history = { peak: 80, samples: 2000, seconds: 600_000 };
  const seen = { history, ...counters(10, 6, 0) };
  const entryOf = (given, evidence) =>
    entriesOf(replicas(...[0, 1].map(() => ({ cpu: "1/2", ready: 6, ...given }))), evidence)[0];
  const oversized = entryOf({}, seen);
  t.match(oversized, { verdict: "oversized", unconfirmed: false, coresFreed: 1.68 });
  t.strictSame(oversized.annotations, {
    "startup-boost/post-startup-cpu": "160m",
    "startup-boost/post-startup-cpu-limit": "2",
  });
  const guaranteed = entryOf({ cpu: "1/1", memory: "1Gi/1Gi" }, seen);
  t.strictSame(guaranteed.annotations, { "startup-boost/post-startup-cpu": "160m" });
  t.match(guaranteed.reason, "its limit falls to 160m too");
  t.match(entryOf({}, { ...seen, history: { ...history, seconds: 600 } }), { verdict: "oversized", unconfirmed: true });

  const least = { metadata: { name: "least" }, spec: { limits: [{ type: "Container", min: { cpu: "400m" } }] } };
  const bound = entryOf({}, { ...seen, cluster: { limitRanges: limitRangeSchema.parse(least) } });
  t.equal(bound.coresFreed, 1.2, "a LimitRange leaves less to free");
  t.equal(bound.annotations["startup-boost/post-startup-cpu-limit"], "2", "and the limit still stays");

  const scaled = entryOf({}, { ...seen, autoscaler: { ...hpaSchema.parse(hpaFor("shop")), name: "db" } });
  t.strictSame([scaled.verdict, scaled.annotations, scaled.coresFreed], ["oversized", undefined, undefined], "an HPA");

  const partial = entryOf({}, { ...seen, history: { ...history, isPartial: true } });
  t.strictSame(
    [partial.unconfirmed, partial.annotations, partial.coresFreed],
    [true, undefined, undefined],
    "a partial answer",
  );

  const large = { spec: { initContainers: [container({ name: "first", cpu: "1/1" })] } };
  for (const [name, given, evidence] of [
    ["one sample", {}, { use: 1 }],
    ["one sample from Prometheus", {}, { ...seen, history: { ...history, samples: 1 } }],
    ["a busy hour", {}, { ...seen, history: { ...history, peak: 400 } }],
    ["busy now", {}, { ...seen, use: 900 }],
    ["a start that needs nothing", {}, { history, ...counters(10, 0.05, 0) }],
    ["no probe", { readinessProbe: undefined }, seen],
    ["an init container that holds as much", large, seen],
  ]) {
    const { verdict, annotations } = entryOf(given, evidence);
    t.strictSame([verdict, annotations], ["fine", undefined], name);
  }
});

t.test("the largest gain is first", async (t) => {
  const pods = [live({ name: "quick", ready: 2 }), live({ name: "slowest", ready: 90 }), ...replicas({}, {})];
  t.strictSame(
    entriesOf(pods).map(({ name }) => name),
    ["db", "slowest", "quick"],
  );
  t.match(reportOf(judgedOf(pods), 4, []).totals, {
    workloads: 3,
    secondsSaved: 158,
    verdicts: { "slow-start": 2, fine: 1 },
  });
});

t.test("a pod belongs to its controller's controller", async (t) => {
  const pods = ["a", "b"].map((hash) =>
    live({ labels: { "pod-template-hash": hash }, owners: owned("ReplicaSet", `web-${hash}`) }),
  );
  const names = (controllers) => workloadsOf(pods, new Map(controllers)).map(({ kind, name }) => `${kind} ${name}`);
  t.strictSame(names([]), ["Deployment web"]);
  const known = [
    ["ReplicaSet shop/web-a", { kind: "Rollout", name: "web" }],
    ["ReplicaSet shop/web-b", null],
  ];
  t.strictSame(names(known), ["Rollout web", "ReplicaSet web-b"]);
});

t.test("a rule reaches its own workload, after a release too, and no other", async (t) => {
  const labels = { app: "web", version: "1", "pod-template-hash": "abc" };
  const pods = [
    live(beside({ readinessProbe: undefined }, { labels })),
    live({ name: "canary", ready: 2, labels: { app: "web", track: "canary" } }),
    live({ name: "unlabelled", labels: {} }),
    live({ name: "twin-1", labels: { app: "twin" } }),
    live({ name: "twin-2", labels: { app: "twin" }, ready: 2 }),
  ];
  const judged = judgedOf(pods);
  const suggestions = judged
    .filter(({ judgement }) => judgement.settings)
    .map((each) => ({ ...each, selector: selectorFor(each.subject, workloadsOf(pods)) }));
  const report = reportOf(judged, pods.length, []);
  const { text, leftOut } = asRules(report, suggestions);
  const boostedIn = (given) =>
    admit(podSchema.parse(given), { rules: parseRules(text) }).plan?.containers.map(({ name }) => name);
  t.strictSame(pods.map(boostedIn), [["app"], undefined, undefined, undefined, undefined]);
  t.strictSame(boostedIn(live({ labels: { ...labels, version: "2", "pod-template-hash": "def" } })), ["app"]);
  t.equal(boostedIn(live({ labels, namespace: "other" })), undefined);
  t.match(leftOut, [/twin-1/, /unlabelled/]);
  t.strictSame(load(asRules(report, []).text), { rules: [] });
  const many = asRules(report, Array(1001).fill(suggestions.find(({ selector }) => selector)));
  t.strictSame([parseRules(many.text).length, many.leftOut.length], [1000, 1]);
});

t.test("the page has its charts, and loads nothing", async (t) => {
  const page = asPage(reportOf(judgedOf([live({ owners: owned("Odd", '"><img src=x>') })]), 1, []), "<i>", new Date(0));
  t.match(page, /class="rest" style="width:25.0%".*class="gain" style="width:75.0%"/);
  t.notMatch(page, /<img|<script|<link|<i>|url\(/);
  t.match(page, "&#34;&#62;&#60;img src=x&#62;");
});

t.test("counters are read from a kubelet's text, and from the right instance in Prometheus", async (t) => {
  const line = `${USAGE}{container="app",image="a\\",pod=\\"x",namespace="shop",pod="web"} 1.5e+01 1800000000500`;
  t.strictSame(parseLine(line), { metric: USAGE, key: "shop/web/app", at: BEGAN + 0.5, value: 15 });
  t.equal(parseLine(`# HELP ${USAGE} Cumulative`), undefined);

  const series = (...pairs) => pairs.map(([at, value]) => ({ at, value }));
  const usage = [series([5, 9000]), series([30, 7], [65, 15], [95, 16])];
  t.strictSame(countersAtStart(usage, [series([65, 500])], { start: { ranAt: 0, seconds: 60 } }), {
    at: 65,
    cpuSeconds: 15,
    throttledSeconds: 50,
  });

  const [{ subject }] = judgedOf(replicas({ name: "a.b" }, { name: "c", ready: 100 }));
  const { query } = historyQuery(subject, BEGAN + 86_400).parameters;
  t.match(query, String.raw`pod=~"a\\.b|c"`);
  t.match(query, "offset 460s", "the slowest replica's start is left out");
});

t.test("a service is told one key, and its HPA a window only where that is still needed", async (t) => {
  const ignoresRequests = (seconds) => ({
    metrics: [AVERAGE_VALUE],
    behavior: { scaleUp: { stabilizationWindowSeconds: seconds } },
  });
  const rows = [
    ["no HPA", undefined, undefined],
    ["an HPA", {}, undefined],
    ["AverageValue", ignoresRequests(0), "it a scale-up stabilization window of 180 s"],
    ["a short window", ignoresRequests(30), "it a scale-up stabilization window of 180 s, in place of 30 s"],
    ["a long window", ignoresRequests(180), undefined],
  ];
  for (const [name, spec, advice] of rows) {
    const [{ annotations, reason }] = entriesOf([live()], {
      autoscaler: spec && hpaSchema.parse(hpaFor("shop", spec)),
    });
    t.strictSame([annotations, /; give (.*)/.exec(reason)?.[1]], [{ "startup-boost/cpu": "auto" }, advice], name);
  }
  const [ofJob] = entriesOf([live({ owners: owned("Job", "once") })]);
  t.equal(ofJob.annotations["startup-boost/hold"], "0s", "a Job has no warm-up to wait for");
});

t.test("a meshed pod's start counts once", async (t) => {
  const { totals, workloads } = reportOf(judgedOf([live(beside({ name: "istio-proxy", cpu: "100m/200m" }))]), 1, []);
  t.strictSame(
    [totals.secondsSaved, workloads.map((each) => [each.container, each.secondsSaved])],
    [
      45,
      [
        ["app", 45],
        ["istio-proxy", undefined],
      ],
    ],
  );
});

t.test("with no history, the page does not say that no cores are freed", async (t) => {
  const pageOf = (evidence) => asPage(reportOf(judgedOf([live()], evidence), 1, []), "shop", new Date(0));
  t.match(pageOf({}), "<b>not measured</b>");
  t.match(pageOf({ history: { peak: 200, samples: 9, seconds: 900 } }), "<b>0 cores</b>");
});

/** A replica that was boosted with `auto`, and has come down. */
function wasBoosted(given, stored) {
  const submitted = live({ owners: owned("StatefulSet", "db"), boost: { cpu: "auto" }, created: 100, ...given });
  const { metadata } = admit(podSchema.parse(submitted)).pod;
  const containers = [{ name: "app", phase: "unboosted", reason: "Settled", instance: 0, endedAt: at(200), ...stored }];
  const annotations = { ...metadata.annotations, "startup-boost/status": JSON.stringify({ version: 1, containers }) };
  return atPostStartup({ ...submitted, metadata: { ...submitted.metadata, annotations } });
}

t.test("what a boost has given", async (t) => {
  const boosted = wasBoosted({ name: "db-9", ready: 10 }, { warmUp: { seconds: 75 } });
  const restarted = wasBoosted({
    name: "db-8",
    ready: 50,
    created: 0,
    status: { containerStatuses: [running("app", 0, 1)] },
  });
  const rows = [
    ["an unboosted replica", [...replicas({ ready: 70 }), boosted], { earlierStarts: [44] }, 70, "unboosted pods"],
    ["a restart that had no boost", [restarted, boosted], {}, 50, "unboosted pods"],
    ["a replica of another size", [...replicas({ cpu: "100m/100m" }), boosted], {}, 34, "estimate"],
    ["earlier pods", [boosted], { earlierStarts: [90, 44, 41] }, 44, "history"],
    ["no evidence: 2 s before the raise, and 8 s on one core", [boosted], {}, 34, "estimate"],
    ["the CPU that its start took", [boosted], counters(12, 16, 0), 64, "estimate"],
    ["a start that only waited", [boosted], counters(12, 0.1, 0), 10, "estimate"],
    ["counters of a whole day", [boosted], counters(86_400, 9000, 0), 34, "estimate"],
  ];
  for (const [name, pods, evidence, unboostedSeconds, basis] of rows) {
    const [{ startupSeconds, warmUpSeconds, gain }] = entriesOf(pods, evidence);
    t.strictSame(
      [startupSeconds, warmUpSeconds, gain],
      [10, 75, { unboostedSeconds, secondsSaved: unboostedSeconds - 10, basis }],
      name,
    );
  }
  const report = reportOf(judgedOf([boosted]), 1, []);
  t.strictSame([report.totals.secondsSaved, report.totals.secondsGained], [0, { measured: 0, estimated: 24 }]);
  t.match(asPage(report, "shop", new Date(0)), "10 s, against an estimated 34 s");
});

t.test("nothing is claimed for a container that starts at once", async (t) => {
  const slowProbe = { readinessProbe: probe({ periodSeconds: 15 }) };
  const boosted = wasBoosted({ name: "db-9", ready: 1, ...slowProbe });
  t.equal(entriesOf([boosted])[0].gain, undefined, "by an estimate");
  t.equal(
    entriesOf([...replicas({ ready: 13, ...slowProbe }), boosted])[0].gain,
    undefined,
    "or from a probe's jitter",
  );
  t.equal(entriesOf([...replicas({ ready: 31, ...slowProbe }), boosted])[0].gain.secondsSaved, 30);
});

t.test("the page's headline has what today's boosts save", async (t) => {
  const pods = [...replicas({ ready: 22 }), wasBoosted({ name: "db-9", ready: 10 })];
  const page = asPage(reportOf(judgedOf(pods), 2, []), "shop", new Date(0));
  t.match(page, "<b>24 s</b>saved by today's boosts", "12 s for each of two pods");
  t.notMatch(page, "<b>0 s</b>");
});

t.test("a throttled crash loop is a slow start", async (t) => {
  const crashLoop = (ranFor, { reason = "Error", ...given } = {}) => {
    const terminated = { startedAt: at(100), finishedAt: at(100 + ranFor), exitCode: 137, reason };
    const status = { name: "app", restartCount: 4, state: { waiting: {} }, lastState: { terminated } };
    const startupProbe = probe({ periodSeconds: 2, failureThreshold: 4 });
    return entriesOf([live({ ready: null, startupProbe, status: { containerStatuses: [status] }, ...given })])[0];
  };
  t.match(crashLoop(9), { verdict: "slow-start", reason: /its startup probe kills it after 8 s/ });
  const byLiveness = { startupProbe: undefined, livenessProbe: probe({ periodSeconds: 10 }) };
  t.match(crashLoop(60, byLiveness), { verdict: "slow-start", reason: /its liveness probe kills it after 30 s/ });
  t.equal(crashLoop(1).verdict, "fine", "one that crashes by itself is not");
  t.equal(crashLoop(9, { reason: "OOMKilled" }).verdict, "fine", "nor is one that runs out of memory");
});
