// Whose pods the label and a broad rule boost, and what they may raise there.
import t from "tap";
import { namespaceSchema, parseRules } from "../../../shared/index.ts";
import { readPlan } from "../../../shared/stored/plan.ts";
import { cli } from "../../harness/product/product.js";
import { review } from "../../harness/simulated/planning.js";
import { OF_REPLICA_SET, planIn, pod, workload } from "../../harness/workloads/workloads.js";

const LABELLED = { kind: "Namespace", metadata: { name: "default", labels: { "startup-boost/enabled": "true" } } };
const namespace = namespaceSchema.parse(LABELLED);
const rulesOf = (...rules) => ({ rules: parseRules(JSON.stringify({ rules })) });
const startupLimitOf = (result) => planIn(result.pod)?.containers[0]?.startup.limits.cpu;

const OWNERS = [
  [{ apiVersion: "apps/v1", kind: "ReplicaSet" }, true],
  [{ apiVersion: "apps/v1", kind: "StatefulSet" }, true],
  [{ apiVersion: "apps/v1", kind: "DaemonSet" }, true],
  [{ apiVersion: "batch/v1", kind: "Job" }, false],
  [{ apiVersion: "postgresql.cnpg.io/v1", kind: "Cluster" }, false],
  [{ apiVersion: "jenkins.io/v1alpha2", kind: "Jenkins" }, false],
  [{ apiVersion: "apps.kruise.io/v1beta1", kind: "StatefulSet" }, false],
  [{ apiVersion: "apps/v1", kind: "ReplicaSet", controller: false }, false],
  [undefined, false],
];

t.test("the label and broad rules leave other owners' pods exactly as they are", async (t) => {
  const broad = [
    [{}, { namespace }],
    [rulesOf({ boost: { cpu: "auto" } }), {}],
    [rulesOf({ match: { namespaces: "default" }, boost: { cpu: "1x", "cpu-limit": "4" } }), {}],
  ];
  for (const [owner, isBoosted] of OWNERS) {
    for (const [options, cluster] of broad) {
      const result = review(pod({ owner }), options, cluster);
      if (isBoosted) t.equal(startupLimitOf(result), "4", JSON.stringify(owner));
      else t.strictSame([result.patch, result.warnings], [[], []], JSON.stringify(owner));
    }
  }
});

t.test("such a pod asks for itself, or a rule names it", async (t) => {
  const JOB = { owner: { apiVersion: "batch/v1", kind: "Job" } };
  const [X2, X3] = [{ cpu: "2x" }, { cpu: "3x" }];
  const rows = [
    [{ ...JOB, boost: { enabled: "true" } }, [], "4"],
    [{ ...JOB, boost: X2 }, [], "400m"],
    [{ ...JOB, boost: { hold: "1m" } }, [], undefined],
    [JOB, [{ match: { owners: "Job" }, boost: X3 }], "600m"],
    [JOB, [{ match: { owners: ["Cluster", "J*"] }, boost: X3 }], "600m"],
    [JOB, [{ match: { owners: "Cluster" }, boost: X3 }], undefined],
    [{}, [{ match: { owners: "*" }, boost: X3 }], "600m"],
    [{}, [{ match: { owners: "Job" }, boost: X3 }], undefined],
    [JOB, [{ match: { containers: "app" }, boost: X3 }], "600m"],
    [{ ...JOB, labels: { a: "b" } }, [{ match: { labels: "a=b" }, boost: X3 }], "600m"],
    [JOB, [{ boost: X2 }, { match: { owners: "Job" }, boost: X3 }], "600m"],
    [{ ...JOB, boost: X3 }, [{ boost: X2 }, { boost: { enabled: "false" } }], "600m"],
    [JOB, [{ boost: { enabled: "false" } }, { match: { owners: "Job" }, boost: X3 }], undefined],
  ];
  for (const [given, rules, limit] of rows)
    t.equal(
      startupLimitOf(review(pod(given), rulesOf(...rules), { namespace })),
      limit,
      JSON.stringify([given, rules]),
    );
  const timed = review(pod({ ...JOB, boost: X2 }), rulesOf({ boost: { ...X3, timeout: "20m" } })).pod;
  t.match(planIn(timed).containers, [{ timeout: 1200, sources: { cpu: "annotation" } }], "it keeps a rule's timing");
});

t.test("a pod that a VerticalPodAutoscaler may evict gets no request that it did not ask for", async (t) => {
  const annotations = { vpaUpdates: "Pod resources updated by web: container 0: cpu request, memory request" };
  const GUARANTEED = { cpu: "500m/500m", memory: "1Gi/1Gi" };
  const inMode = (updateMode) => [
    {
      metadata: { name: "web" },
      spec: { targetRef: { kind: "ReplicaSet", name: "web" }, updatePolicy: { updateMode } },
    },
  ];
  const planOf = (given, vpas) =>
    planIn(review(pod({ ...OF_REPLICA_SET, annotations, ...given }), {}, { namespace, vpas }).pod)?.containers[0];
  for (const vpas of [undefined, inMode(undefined), inMode("Recreate"), inMode("InPlaceOrRecreate")])
    t.equal(planOf(GUARANTEED, vpas), undefined);
  for (const mode of ["Initial", "InPlace"]) t.equal(planOf(GUARANTEED, inMode(mode)).startup.requests.cpu, "4");
  t.equal(planOf({ ...GUARANTEED, boost: { cpu: "auto" } }).startup.requests.cpu, "4");
  t.match(planOf({}), { startup: { requests: { cpu: "50m" }, limits: { cpu: "4" } }, keepsRequest: true });
});

t.test("explain says why a pod is left alone", async (t) => {
  const workloads = ["Deployment", "Job"].map((kind) => workload(kind, "default", "web", pod()));
  const input = [{ apiVersion: "v1", ...LABELLED }, ...workloads, pod()].map((each) => JSON.stringify(each)).join("\n");
  const [deployment, job, bare] = JSON.parse((await cli(["explain", "-f", "-", "-o", "json"], { input })).stdout);
  t.match([deployment.containers.length, deployment.notes], [1, undefined]);
  t.match(job.notes, [/^not boosted: .* the pods of a Job alone.*match\.owners/]);
  t.match(bare.notes, [/a pod with no controller/]);
});

t.test("the last release's warning of an operator still opens", async (t) => {
  const stored = { version: 1, containers: [], warnings: [{ reason: "Operator", message: "not boosted" }] };
  t.strictSame(readPlan(JSON.stringify(stored)).warnings, [{ reason: "OwnerKind", message: "not boosted" }]);
});
