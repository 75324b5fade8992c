// Admission beside other webhooks, policies and operators.
import t from "tap";
import { parseRules } from "../../../shared/index.ts";
import { failedCreateSchema } from "../../../shared/kube/failed-create.ts";
import { quota } from "../../harness/simulated/clusters.js";
import { atPostStartup, review } from "../../harness/simulated/planning.js";
import { container, planIn, pod, reasonsIn, resources, show, sizeIn } from "../../harness/workloads/workloads.js";

/** Admits a pod, lets a later webhook change it, and admits it again, as the API server would. */
function reinvoked(t, given, change, options) {
  const first = review(pod(given), options).pod;
  change(first);
  const second = review(first, options).pod;
  t.strictSame(review(second, options).patch, [], "a further admission changes nothing");
  return second;
}

const sizesOf = (result) => [sizeIn(result), sizeIn(atPostStartup(result))];

t.test("a later webhook's size, which it has worked out from the boosted one", async (t) => {
  const [AUTO, X3] = [{ boost: { cpu: "auto", pin: "false" } }, { boost: { cpu: "3x" } }];
  const BY_VPA = { vpaUpdates: "Pod resources updated by web: container 0: cpu request, cpu limit" };
  const rows = [
    [AUTO, "900m/9", BY_VPA, ["900m/4", "900m/1800m"]],
    [AUTO, "200m/2", BY_VPA, ["200m/4", "200m/400m"]],
    [AUTO, "900m/9", {}, ["900m/4", "900m/1800m"]],
    [AUTO, "600m/4", BY_VPA, ["600m/4", "600m/800m"]],
    [AUTO, "900m/4", BY_VPA, ["799m/4", "799m/800m"]],
    [AUTO, "400m/2", {}, ["400m/4", "400m/800m"]],
    [{ boost: { cpu: "auto" } }, "900m/1800m", BY_VPA, ["900m/1800m", "900m/1800m"]],
    [{ boost: { cpu: "auto" } }, "400m/1", {}, ["400m/1", "400m/1"]],
    [X3, "900m/1800m", BY_VPA, ["2700m/5400m", "900m/1800m"]],
    [X3, "1500m/3", BY_VPA, ["4500m/9", "1500m/3"]],
    [X3, "1250m/2500m", {}, ["1250m/2500m", "400m/800m"]],
    [{ ...X3, spec: { priority: 1 } }, "500m/3", BY_VPA, ["500m/3", "500m/1"]],
  ];
  for (const [given, cpu, annotations, wanted] of rows) {
    const result = reinvoked(t, { cpu: "400m/800m", ...given }, ({ metadata, spec }) => {
      Object.assign(metadata.annotations, annotations);
      spec.containers[0].resources = resources({ cpu, memory: "32Mi/64Mi" });
    });
    t.strictSame(sizesOf(result), wanted, `${given.boost.cpu}, then ${cpu}`);
  }
});

const ruleOf = (boost) => ({ rules: parseRules(`rules: [{match: {owners: "*"}, boost: ${boost}}]`) });

t.test("a later webhook that replaces all annotations leaves one boost, which comes off", async (t) => {
  const replace = ({ metadata }) => Object.assign(metadata, { annotations: { theirs: "only" } });
  const rows = [
    [{}, ruleOf("{cpu: auto}"), ["50m/200m", "50m/200m"]],
    [{}, ruleOf("{cpu: auto, pin: false}"), ["50m/4", "50m/200m"]],
    [{}, ruleOf("{cpu: 3x}"), ["150m/600m", "50m/200m"]],
    [{ spec: { priority: 1 } }, ruleOf("{cpu: 3x}"), ["50m/600m", "50m/200m"]],
    [{ boost: { cpu: "3x" } }, {}, ["150m/600m", "50m/200m"]],
    [{ cpu: "50m", boost: { cpu: "3x" } }, {}, ["150m/-", "50m/-"]],
  ];
  for (const [given, options, wanted] of rows) t.strictSame(sizesOf(reinvoked(t, given, replace, options)), wanted);

  const spec = { resources: resources({ cpu: "1/2" }), containers: [container(), container({ name: "other" })] };
  const podLevel = reinvoked(t, { spec }, replace, ruleOf("{cpu: 3x}"));
  t.strictSame([show(podLevel.spec.resources), show(atPostStartup(podLevel).spec.resources)], ["3/6", "1/2"]);

  for (const value of ["", "1_2_3", "x_y_z_w", "1_2_32Mi_64Mi", "0_0_0_0"]) {
    const labels = { "startup-boost/managed": "true", "app.startup-boost/plan": value };
    const result = review(pod({ labels })).pod;
    t.strictSame([sizeIn(result), planIn(result), result.metadata.labels], ["50m/200m", null, {}], `label "${value}"`);
  }
});

t.test("a pod that a later webhook makes unfit for a resize loses its boost", async (t) => {
  const changes = {
    Windows: ({ spec }) => Object.assign(spec, { nodeSelector: { "kubernetes.io/os": "windows" } }),
    Kueue: ({ spec }) => Object.assign(spec, { schedulingGates: [{ name: "kueue.x-k8s.io/admission" }] }),
    VirtualNode: ({ spec }) => Object.assign(spec, { schedulerName: "fargate-scheduler" }),
  };
  for (const [reason, change] of Object.entries(changes)) {
    const result = reinvoked(t, { boost: { cpu: "3x", memory: "2x" } }, change);
    t.strictSame([sizeIn(result), sizeIn(result, "memory")], ["50m/200m", "32Mi/64Mi"]);
    t.match(planIn(result), { containers: { length: 0 }, warnings: [{ reason }] });
    const quiet = reinvoked(t, {}, change, ruleOf("{cpu: auto}"));
    t.strictSame([sizeIn(quiet), planIn(quiet), quiet.metadata.labels], ["50m/200m", null, {}]);
  }
});

function owned(given, owner) {
  const body = pod(given);
  body.metadata.ownerReferences = [{ name: "web", uid: "1", controller: true, ...owner }];
  return body;
}

t.test("a Job that Kueue has admitted", async (t) => {
  const labels = { "kueue.x-k8s.io/podset": "main" };
  const equal = { cpu: "50m/50m", memory: "64Mi/64Mi" };
  const rows = [
    [pod({ labels, boost: { cpu: "10x" } }), ["50m/2", "KueueQuota"]],
    [pod({ labels, boost: { cpu: "10x", "when-full": "wait" } }), ["50m/2", "KueueQuota"]],
    [pod({ labels }), ["50m/4"]],
    [pod({ labels, ...equal }), ["50m/50m"]],
  ];
  for (const [given, wanted] of rows) {
    const result = review(given, ruleOf("{cpu: auto, pin: false}")).pod;
    t.strictSame([sizeIn(result), ...reasonsIn(result)], wanted);
    for (const { startup } of planIn(result)?.containers ?? []) t.equal(startup.requests.cpu, "50m", "nor later");
  }
});

t.test("a rule's boost of a pod with no controller takes nothing from a quota", async (t) => {
  const [LIMITS, REQUESTS] = [quota({ "limits.cpu": "12" }, {}), quota({ "requests.cpu": "12" }, {})];
  const rows = [
    [pod(), "{cpu-limit: 4}", LIMITS, ["50m/200m", "Quota"]],
    [pod(), "{cpu: 3x}", REQUESTS, ["50m/600m", "Quota"]],
    [pod({ cpu: "50m/50m", memory: "64Mi/64Mi" }), "{cpu: 3x}", REQUESTS, ["50m/50m", "Quota"]],
    [pod(), "{cpu: auto}", REQUESTS, ["50m/4"]],
    [owned({}, { kind: "ReplicaSet" }), "{cpu: auto}", LIMITS, ["50m/4"]],
    [pod({ boost: { cpu: "auto" } }), "{cpu: auto}", LIMITS, ["50m/4"]],
  ];
  for (const [given, boost, cluster, wanted] of rows) {
    const result = review(given, ruleOf(boost), cluster).pod;
    const startup = planIn(result)?.containers[0]?.startup ?? result.spec.containers[0].resources;
    t.strictSame([show(startup), ...reasonsIn(result)], wanted);
  }
});

t.test("after a refusal that a boost may have caused, that controller's pods get none", async (t) => {
  const forbidden = (text) => `Error creating: pods "web-x" is forbidden: ${text}`;
  const POLICY = "ValidatingAdmissionPolicy 'small' with binding 'all' denied request: too large";
  const WEBHOOK = 'admission webhook "gate.example.com" denied the request: no';
  const rows = [
    [forbidden(POLICY), "1", `50m/200m not boosted: an earlier pod was refused: ${POLICY}`],
    [`(combined from similar events): Error creating: ${WEBHOOK}`, "1", /^50m\/200m .*refused: admission webhook/],
    [`create Pod web-0 in StatefulSet web failed error: ${WEBHOOK}`, "1", /^50m\/200m .*refused: admission webhook/],
    [forbidden("exceeded quota: for-the-team, requested: limits.cpu=4"), "1", /^50m\/200m .*for-the-team/],
    [forbidden("exceeded quota: other, requested: limits.memory=4Gi"), "1", /^50m\/200m .*other/],
    [forbidden("exceeded quota: q, requested: limits.cpu=4"), "1", /^50m\/4 $/],
    [forbidden('error looking up service account shop/web: serviceaccount "web" not found'), "1", /^50m\/4 $/],
    [forbidden("exceeded quota: count, requested: pods=1, used: pods=4, limited: pods=4"), "1", /^50m\/4 $/],
    [forbidden("status unknown for quota: new, resources: limits.cpu"), "1", /^50m\/4 $/],
    [
      'Error creating: Operation cannot be fulfilled on resourcequotas "cpu": the object has been modified',
      "1",
      /^50m\/4 $/,
    ],
    [forbidden('Operation cannot be fulfilled on clusterresourcequotas.quota.openshift.io "cpu"'), "1", /^50m\/4 $/],
    [forbidden(POLICY), "another controller", /^50m\/4 $/],
  ];
  const admitted = (message, uid, boost = "{cpu-limit: 4}") => {
    const failedCreates = [failedCreateSchema.parse({ involvedObject: { uid }, message })];
    const cluster = { ...quota({ "limits.cpu": "99" }, {}), failedCreates };
    return review(owned({}, { kind: "ReplicaSet" }), ruleOf(boost), cluster);
  };
  for (const [message, uid, wanted] of rows) {
    const result = admitted(message, uid).pod;
    t.match(`${sizeIn(result)} ${planIn(result).warnings.map((each) => each.message)}`, wanted);
  }
  for (const boost of ["{cpu-limit: 4}", "{cpu: auto}"]) {
    t.match(
      admitted(forbidden(`${WEBHOOK} such label`), "1", boost),
      { patch: { length: 0 }, warnings: [{ reason: "Refused" }] },
      "a policy on labels gets the pod as it came",
    );
  }
  t.equal(admitted(forbidden(POLICY), "1", "{cpu: auto}").outcome, "boosted", "auto cannot have caused any other");
});
