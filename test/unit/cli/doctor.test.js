// What doctor makes of what it has read.
import t from "tap";
import { namespaceExclusion, podExclusion } from "../../../cli/doctor/exclusions.ts";
import { fail, notChecked, ok, warn } from "../../../cli/doctor/finding.ts";
import { forecastOf } from "../../../cli/doctor/forecast.ts";
import { withPod } from "../../../cli/doctor/history.ts";
import { leftoverIn } from "../../../cli/doctor/leftovers.ts";
import { dependenceOnBoost } from "../../../cli/doctor/needs-boost.ts";
import { howToRecreate, ownerOf } from "../../../cli/doctor/owner.ts";
import { checkRules } from "../../../cli/doctor/rules.ts";
import { verdictOn } from "../../../cli/doctor/verdict.ts";
import { findingsOn } from "../../../cli/doctor/workloads.ts";
import { admit, asSubmitted } from "../../../shared/boost/admit.ts";
import { nameOf } from "../../../shared/kube/controller-name.ts";
import { failedCreateSchema } from "../../../shared/kube/failed-create.ts";
import { podSchema } from "../../../shared/kube/pod.ts";
import { parseRules } from "../../../shared/policy/rules-file.ts";
import { toManagedPod } from "../../../updater/pod/observe/managed-pod.ts";
import { quota, range } from "../../harness/simulated/clusters.js";
import { start } from "../../harness/simulated/histories.js";
import { container, OF_REPLICA_SET, pod, resources } from "../../harness/workloads/workloads.js";

t.test("the last line", async (t) => {
  const line = (...findings) => verdictOn(findings.map((each) => ({ check: "pods", ...each })));
  t.equal(line(ok("a")), "All is well.");
  t.equal(line(ok("a"), warn("b", "c")), "No failure, 1 warning.");
  t.equal(line(notChecked("a", "b"), notChecked("c", "d")), "No failure, 1 check not completed.");
  t.equal(line(fail("a", "b"), fail("c", "d"), warn("e", "f")), "2 failures, 1 warning.");
});

t.test("whose pod it is", async (t) => {
  const owner = (kind, name, labels) =>
    nameOf(ownerOf({ namespace: "n", name: "p", labels, ownerReferences: [{ kind, name, controller: true }] }));
  t.equal(owner("ReplicaSet", "shop-5f8", { "pod-template-hash": "5f8" }), "Deployment n/shop");
  t.equal(owner("ReplicaSet", "shop-5f8"), "ReplicaSet n/shop-5f8");
  t.equal(owner("Job", "nightly-29960640"), "CronJob n/nightly");
  t.equal(owner("Job", "migrate-2"), "Job n/migrate-2");
  t.equal(owner("Node", "worker"), "Pod n/p");
});

t.test("each way of being left out has its own cure", async (t) => {
  const key = "kubernetes.io/metadata.name";
  const webhook = {
    clientConfig: { service: { namespace: "home" } },
    namespaceSelector: {
      matchLabels: { team: "a" },
      matchExpressions: [
        { key, operator: "NotIn", values: ["home", "legacy"] },
        { key, operator: "In", values: ["shop"] },
      ],
    },
    objectSelector: { matchExpressions: [{ key: "skip", operator: "DoesNotExist" }] },
  };
  t.equal(namespaceExclusion(webhook, "shop", { team: "a" }), undefined);
  t.match(namespaceExclusion(webhook, "shop").cure, "label team");
  t.match(namespaceExclusion(webhook, "legacy").cure, "namespaces.exclude");
  t.match(namespaceExclusion(webhook, "other").cure, "namespaces.include");
  t.match(namespaceExclusion(webhook, "home").cure, "another");
  t.match(podExclusion(webhook, { skip: "" }).cure, "label skip");
});

const X2 = { boost: { cpu: "2x" } };
const BEST_EFFORT = { cpu: "-", memory: "-" };
const MESHED = { boost: { "istio-proxy.cpu": "2x" } };
const EXCLUSION = { why: "left out", cure: "Let it in." };
const FULL = quota({ "requests.cpu": "50m", "limits.cpu": "200m" }, {});
const TIGHT = range({ type: "Container", max: { cpu: "50m" } });

const refusal = (message) => failedCreateSchema.parse({ involvedObject: {}, message });

const ruled = (cpu, namespaces = "*") => ({
  rules: parseRules(JSON.stringify({ rules: [{ name: "r", match: { namespaces }, boost: { cpu } }] })),
});

/** Each of `pods` is `{ missed }`, or else was admitted, into its `cluster` and with its `containers`. */
function findings({ app = {}, options = {}, cluster = {}, pods = [], ...rest }) {
  const template = podSchema.parse(pod({ ...(options.rules && OF_REPLICA_SET), ...app }));
  const history = pods.reduce((before, { missed, cluster, containers }) => {
    const given = containers ? podSchema.parse(pod({ ...app, spec: { containers } })) : template;
    return withPod(before, { pod: missed ? given : admit(given, options, cluster).pod, createdAt: 0, missed });
  }, undefined);
  const owner = { kind: "Deployment", namespace: "default", name: "shop" };
  const forecast = forecastOf(template, options, cluster);
  return findingsOn({ owner, pod: template, misplaced: [], forecast, history, hasQuota: false, ...rest }, {});
}

const ROWS = [
  ["boosted", { app: X2, pods: [{}] }],
  ["only an oom-bump", { app: { boost: { "oom-bump": "2x" } }, pods: [{}] }],
  ["opted out", { app: { boost: { cpu: "1x", hold: "5s" } } }],
  ["switched on, with no amount", { app: { boost: { enabled: "true" } } }, /^warn .* gives an amount/],
  ["a mistake is told once", { app: { boost: { cpu: "1,5x" } }, pods: [{}, {}] }, /^fail .*1,5x/],
  ["skipped", { app: { ...X2, ...BEST_EFFORT }, pods: [{}, {}] }, /^fail .* gets no boost: a BestEffort pod/],
  ["no CPU to raise", { app: { ...X2, cpu: "-" } }, /^fail .* no limit to throttle it \| /],
  ["large enough already", { app: { boost: { cpu: "10m" } } }, /^fail .* already 50m\/200m \| /],
  [
    "older pods that a restart would not help",
    { app: { ...X2, ...BEST_EFFORT }, pods: [{ missed: "warm" }] },
    /^fail .* BestEffort/,
  ],
  ["sized by another webhook", { app: { ...X2, ...BEST_EFFORT }, pods: [{ containers: [container()] }] }],
  ["the next pod would be cut", { app: { ...X2, cpu: "50m/50m" }, cluster: TIGHT, pods: [{}] }, /^fail .* LimitRange/],
  ["a quota left one pod nothing", { app: X2, pods: [{}, { cluster: FULL }] }, /^warn 1 of 2 pods .* ResourceQuota/],
  ["or every pod", { app: X2, pods: [{ cluster: FULL }] }, /^fail the pod .* ResourceQuota.* rollout restart/],
  ["missed", { app: X2, pods: [{ missed: "warm" }] }, /^ok note: the pod .* will be boosted at a restart \| $/],
  ["missed by the updater too", { app: X2, pods: [{}, { missed: "overdue" }] }, /^fail 1 of 2 pods .* updater's log/],
  ["older than its rule", { options: ruled("2x"), pods: [{ missed: "warm" }] }, /^ok note: /],
  ["a wide rule, left out", { options: ruled("2x", "def*"), exclusion: EXCLUSION }],
  ["a rule that names it, left out", { options: ruled("2x", "default"), exclusion: EXCLUSION }, /^fail .* left out/],
  ["auto cannot help", { app: BEST_EFFORT, options: ruled("auto"), pods: [{}] }],
  ["auto, under a quota", { options: ruled("auto"), pods: [{ cluster: FULL }], hasQuota: true }],
  ["auto, missed", { options: ruled("auto"), pods: [{ missed: "overdue" }] }, /^fail .* missed admission/],
  ["auto in an annotation", { app: { boost: { cpu: "auto" }, cpu: "50m/-" } }, /^fail .* no CPU limit/],
  [
    "a sidecar that was injected",
    { app: MESHED, pods: [{ containers: [container(), container({ name: "istio-proxy" })] }] },
    /^ok note: .* istio-proxy/,
  ],
  ["one that was not", { app: MESHED, pods: [{}] }, /^warn .* not injected/],
  [
    "a workload that cannot create pods",
    { app: X2, shortfall: {}, failedCreate: refusal("policy small denied request") },
    /^fail Deployment default\/shop cannot create pods: policy small/,
  ],
  ["for another cause", { app: X2, shortfall: { message: "no such account" } }, /^warn .* cannot create pods: no such/],
  ["one that has got its pods since", { app: X2, pods: [{}], failedCreate: refusal("policy small denied request") }],
  [
    "a policy on labels",
    { app: X2, pods: [{ missed: "warm" }], failedCreate: refusal("denied: no such label") },
    /^fail the pod .* an earlier pod was refused: denied/,
  ],
  ["a near miss", { app: { boost: { "ap.cpu": "2x" } } }, /^fail .* did you mean app/],
];

/** Any four words in a row. */
function phrasesIn(text) {
  const words = text.toLowerCase().match(/[a-z]+/g);
  return words.slice(3).map((_, index) => words.slice(index, index + 4).join(" "));
}

for (const [name, given, ...patterns] of ROWS) {
  t.test(name, async (t) => {
    const lines = findings(given).map(({ result, message, cure = "" }) => `${result} ${message} | ${cure}`);
    t.equal(lines.length, patterns.length, lines.join("\n"));
    t.match(lines, patterns);
    for (const phrases of lines.map(phrasesIn)) t.same([...new Set(phrases)], phrases, "nothing is said twice");
  });
}

t.test("a pod that is called unboosted, and has kept part of its boost", async (t) => {
  const leftover = (change) => {
    const sim = start({ cpu: "50m/100m", boost: { cpu: "auto" } })
      .startAndSettle()
      .wait(3600);
    change(sim);
    return leftoverIn(toManagedPod(sim.pod));
  };
  const setCpu = (cpu) => (sim) => Object.assign(sim.pod.spec.containers[0], { resources: resources({ cpu }) });
  t.equal(
    leftover(() => {}),
    undefined,
  );
  t.equal(
    leftover((sim) => sim.resizeByAnother("100m/8").settle()),
    "container app has cpu 100m/8, and was to end at 50m/100m",
  );
  t.match(leftover(setCpu("50m/4")), "has cpu 50m/4");
  for (const chosen of ["100m/200m", "1/3", "50m/4"])
    t.equal(
      leftover((sim) => sim.resizeByAnother(chosen).settle()),
      undefined,
      chosen,
    );
});

t.test("a pod that is boosted up to the cap would be boosted again", async (t) => {
  const options = { max: { cpu: 4000n } };
  const { pod: boosted } = admit(podSchema.parse(pod({ cpu: "10m/100m", boost: { cpu: "auto" } })), options);
  t.match(forecastOf(asSubmitted(boosted), options, {}), { boosted: true, warnings: { length: 0 } });
});

t.test("many rules that match nothing get one warning", async (t) => {
  const rules = parseRules(JSON.stringify({ rules: Array(600).fill({ boost: { cpu: "auto" } }) }));
  const ruleUses = new Map(rules.slice(0, 100).map((rule, index) => [rule, index === 9 ? "shadowed" : "applies"]));
  const findings = await checkRules(undefined, {}, { options: { rules } }, { ruleUses, subjects: [], listErrors: [] });
  t.strictSame(
    findings.map(({ message }) => message),
    [
      "rule #10 never applies: an earlier one takes all that it matches",
      "each of 500 rules matches no workload or pod, such as rule #101, rule #102, rule #103",
    ],
  );
});

t.test("a command to paste holds only valid names", async (t) => {
  const cureFor = (name) => howToRecreate({ kind: "StatefulSet", namespace: "shop", name });
  t.equal(cureFor("web"), "run kubectl -n shop rollout restart statefulset/web");
  for (const name of ["web; echo $(id) #", "web\n", "--all", "`id`"]) t.notMatch(cureFor(name), "kubectl", name);
});

t.test("a service that its probe would kill with no boost", async (t) => {
  const dependence = (failureThreshold, seconds) => {
    const startupProbe = { tcpSocket: { port: 80 }, periodSeconds: 1, failureThreshold };
    const sim = start({ cpu: "100m/100m", boost: { cpu: "10x" }, startupProbe })
      .run()
      .wait(seconds);
    const { pod: started } = sim.ready().settle();
    Object.assign(started.metadata, { name: "web-0", namespace: "shop" });
    return dependenceOnBoost(started, toManagedPod(started));
  };
  t.match(
    dependence(30, 11),
    /would need an estimated \d+ s to start with no boost, and its startup probe allows 30 s/,
  );
  t.equal(dependence(300, 11), undefined);
  t.equal(dependence(5, 1), undefined);
});
