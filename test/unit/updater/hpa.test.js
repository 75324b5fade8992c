// A rollout beside an HPA. Warm pods use 410m of their 500m, and the HPA aims at 80%, so it is content with them.
import t from "tap";
import { ApiError } from "../../../shared/runtime/api.ts";
import { AutoscaledService } from "../../harness/simulated/autoscaled.js";
import { AVERAGE_VALUE, cpuTarget } from "../../harness/workloads/service-load.js";
import { container, resources, show, sizeIn, statusIn } from "../../harness/workloads/workloads.js";

const GUARANTEED = { given: { cpu: "500m/500m", memory: "1Gi/1Gi" }, qosClass: "Guaranteed" };
const BURSTABLE = { given: { cpu: "500m/1" } };
const FACTOR = { given: { cpu: "500m/1", boost: { cpu: "4x" } } };
const NO_LIMIT = { given: { cpu: "500m" } };
const KINDS = { Guaranteed: GUARANTEED, Burstable: BURSTABLE, "a factor": FACTOR, "no limit": NO_LIMIT };

const PHASES = [0, 4, 8, 12];
const rollOut = (options) => new AutoscaledService({ replicas: 10, cpu: 410, ...options }).rollOut();
const sizesOf = ({ pod }) =>
  [pod.spec, ...(pod.spec.initContainers ?? []), ...pod.spec.containers].map((each) => show(each.resources));
const newest = (service) => service.pods.at(-1);

/** The replicas stay as they are, and each pod ends at its template's size, in few resizes. */
async function goesUnseen(t, name, options, phases = PHASES) {
  for (const phase of phases) {
    const service = await (await rollOut({ ...options, phase })).run(options.seconds ?? 600);
    const { replicas = 10 } = options;
    t.strictSame(service.range, [replicas, replicas], `${name}, in phase ${phase}`);
    t.strictSame(service.pods.map(sizesOf), Array(replicas).fill(sizesOf(service.everyPod[0])));
    t.ok(service.mostResizes > 0 && service.mostResizes <= 15, `${service.mostResizes} resizes`);
  }
}

t.test("with no boost, the warm-up alone makes the HPA add pods", async (t) => {
  for (const kind of [BURSTABLE, NO_LIMIT]) {
    const service = await (await rollOut({ ...kind, boosts: false })).run(300);
    t.ok(service.range[1] >= 25, `${service.range}`);
  }
});

t.test("the HPA cannot tell that a rollout has happened", async (t) => {
  for (const [name, kind] of Object.entries(KINDS))
    for (const warmUp of ["brief", "usual", "flat"]) await goesUnseen(t, `${name}, ${warmUp}`, { ...kind, warmUp });
  await goesUnseen(t, "the longest warm-up that is guaranteed", { ...BURSTABLE, warmUp: "long" });
  await goesUnseen(t, "4 Burstable pods", { ...BURSTABLE, replicas: 4 });
  await goesUnseen(t, "6, one at a time", { ...BURSTABLE, replicas: 6, oneAtATime: true, warmUp: "flat" });
  const many = { ...GUARANTEED, replicas: 30, oneAtATime: true, warmUp: "brief", seconds: 900 };
  await goesUnseen(t, "30, one at a time", many, [0, 8]);
  await goesUnseen(t, "a fixed hold", { given: { cpu: "500m/1", boost: { cpu: "4x", hold: "2m" } } });
  await goesUnseen(t, "no warm-up at all", { ...GUARANTEED, warmUp: "none" });
});

t.test("whatever the HPA measures, and whoever owns it", async (t) => {
  const proxy = container({ name: "proxy", cpu: "50m/200m" });
  const withSidecar = { given: { cpu: "500m/1", spec: { initContainers: [{ ...proxy, restartPolicy: "Always" }] } } };
  const beside = { spec: { containers: [container({ cpu: "500m/1" }), proxy] } };
  const podLevel = { given: { cpu: "400m/1", spec: { resources: resources({ cpu: "500m/1" }) } } };
  const ofApp = { metrics: [cpuTarget(80, "app")] };
  const keda = [{ apiVersion: "keda.sh/v1alpha1", kind: "ScaledObject", name: "web", controller: true }];
  const rows = {
    ContainerResource: { ...withSidecar, hpa: ofApp },
    "a sidecar": withSidecar,
    "a container that is not boosted": { given: { ...beside, boost: { "proxy.enabled": "false" } } },
    "pod-level resources": podLevel,
    "only pod-level resources": { given: { ...podLevel.given, cpu: "-" } },
    "pod-level resources and ContainerResource": { ...podLevel, cpu: 328, hpa: ofApp },
    "several metrics": {
      ...withSidecar,
      hpa: { metrics: [cpuTarget(95), cpuTarget(80, "app"), cpuTarget(90, "proxy")] },
    },
    "a target above 100%": { ...BURSTABLE, cpu: 615, hpa: { metrics: [cpuTarget(120)] } },
    "the shortest scale-down window": {
      ...GUARANTEED,
      hpa: { behavior: { scaleDown: { stabilizationWindowSeconds: 120 } } },
    },
    KEDA: { ...GUARANTEED, hpa: { ownerReferences: keda } },
    "an Argo Rollout": { ...GUARANTEED, kind: "Rollout" },
  };
  for (const [name, options] of Object.entries(rows)) await goesUnseen(t, name, { ...options, seconds: 960 }, [0, 8]);
});

/** The seconds from now until the HPA first wants so many replicas. */
async function secondsUntil(service, replicas) {
  const from = service.history.length;
  await service.run(900);
  const found = service.history.slice(from).findIndex((each) => each >= replicas);
  return found < 0 ? Number.POSITIVE_INFINITY : found;
}

t.test("load that doubles during a rollout is answered within 4 minutes", async (t) => {
  // A Guaranteed pod cannot read above 100%, so its HPA gets there in steps of a quarter, as it does with warm pods.
  const rows = [
    [FACTOR, 4, 8, 8],
    [BURSTABLE, 10, 19, 19],
    [NO_LIMIT, 10, 19, 19],
    [GUARANTEED, 10, 13, 19],
  ];
  for (const [kind, replicas, inTime, atLast] of rows)
    for (const phase of PHASES) {
      const service = await (await rollOut({ ...kind, replicas, phase })).run(30);
      service.load.cpu *= 2;
      const seconds = await secondsUntil(service, inTime);
      t.ok(seconds <= 240, `${inTime} replicas after ${seconds} s`);
      const [least, most] = service.range;
      t.ok(least === replicas && service.replicas >= atLast && most <= 2 * replicas + 2, `${least} to ${most}`);
      t.ok(service.mostResizes <= 15);
    }
});

t.test("pods that the HPA has added do not hide that the warm ones are still overloaded", async (t) => {
  for (const phase of PHASES) {
    const service = await (await rollOut({ ...BURSTABLE, phase })).run(400);
    service.load.cpu *= 2;
    const seconds = await secondsUntil(service, 19);
    t.ok(seconds <= 75 && service.range[1] <= 21, `${seconds} s, and ${service.range[1]} replicas at most`);
  }
});

t.test("the replicas never fall where there is no room, no metrics or no leader", async (t) => {
  const failMetrics = ({ world }) => {
    world.fault = ({ kind }) => kind === "metrics" && new ApiError(404, "404 page not found");
  };
  const rows = {
    "a full node": [{ nodeCpu: "6" }],
    "a node with a little room": [{ nodeCpu: "14" }],
    "a quota": [{ quota: "9" }],
    "metrics that only the HPA gets": [{}, failMetrics],
    "metrics that stop in the middle": [{}, async (service) => failMetrics(await service.run(50))],
    "a new leader every 37 s": [
      {},
      async (service) => {
        for (let leader = 0; leader < 8; leader++) await (await service.run(37)).world.start();
      },
    ],
  };
  for (const [name, [options, meanwhile]] of Object.entries(rows))
    for (const [kindName, kind] of Object.entries(KINDS)) {
      const service = await rollOut({ ...kind, ...options, phase: 4 });
      await meanwhile?.(service);
      await service.run(600);
      t.ok(service.range[0] >= 9, `${name}, ${kindName}: ${service.range}`);
      if (name.includes("leader")) t.ok(service.range[1] <= 11);
    }
});

t.test("no request is raised for an HPA that would scale in on one low reading", async (t) => {
  const hpa = { behavior: { scaleDown: { stabilizationWindowSeconds: 60 } }, maxReplicas: 10 };
  for (const kind of Object.values(KINDS)) {
    const service = await (await rollOut({ ...kind, hpa })).run(45);
    t.strictSame(new Set(service.pods.map(({ pod }) => sizeIn(pod).split("/")[0])), new Set(["500m"]));
    t.equal((await service.run(600)).range[0], 10);
  }
});

t.test("an HPA that comes, changes or goes during the hold", async (t) => {
  const service = await (await rollOut({ ...BURSTABLE, warmUp: "flat", hpa: null })).run(50);
  const app = service.pods[0];
  const after = async (seconds) => (await service.run(seconds)) && sizeIn(app.pod);
  t.equal(sizeIn(app.pod), "500m/4");
  service.setHpa();
  const reading = async () => (await after(1)) && 2050 / Number.parseInt(sizeIn(app.pod), 10);
  t.ok(Math.abs((await reading()) - 0.8) < 0.08, "its 2050m read as 80%");
  service.setHpa({ metrics: [cpuTarget(120)] });
  t.ok(Math.abs((await reading()) - 1.2) < 0.12, "and then as 120%");
  t.strictSame(service.range, [10, 10]);
  service.removeHpa();
  t.equal(await after(1), "500m/4");
  t.equal(statusIn(app.pod).reason, "Holding");
});

t.test("an HPA that ignores requests, or scales another workload, changes no request", async (t) => {
  const memory = { type: "Resource", resource: { ...cpuTarget(80).resource, name: "memory" } };
  for (const spec of [{ metrics: [AVERAGE_VALUE] }, { metrics: [memory] }, { kind: "StatefulSet" }]) {
    const service = await rollOut({ ...BURSTABLE, hpa: null });
    service.setHpa(spec);
    service.hpa = undefined;
    t.equal(sizeIn(newest(await service.run(70)).pod), "500m/4", JSON.stringify(spec));
  }
});

t.test("a canary's three minutes begin with its traffic", async (t) => {
  const service = await rollOut({ ...GUARANTEED, replicas: 1, hpa: { maxReplicas: 1 } });
  service.load.cpu /= 30;
  await service.run(150);
  t.strictSame([sizeIn(newest(service).pod), statusIn(newest(service).pod).phase], ["500m/500m", "holding"]);
  Object.assign(service.load, { cpu: 410, warmUp: () => 5 });
  t.equal(sizeIn(newest(await service.run(170)).pod), "2563m/2563m");
  t.equal(sizeIn(newest(await service.run(40)).pod), "500m/500m");
});

t.test("status and an event name the HPA, and a container with no limit and no HPA has no event", async (t) => {
  const service = await (await rollOut({ ...NO_LIMIT, replicas: 1 })).run(60);
  const message = /request follows HorizontalPodAutoscaler web/;
  t.match(statusIn(newest(service).pod), { phase: "holding", reason: "FollowsHpa", message, hpa: { name: "web" } });
  await service.run(300);
  t.match(service.world.events, [
    { type: "Normal", reason: "FollowsHpa", message },
    { type: "Normal", reason: "HoldPassed", message: /followed HorizontalPodAutoscaler web for 3 minutes/ },
  ]);
  t.equal(service.world.events.length, 2);
  const { world } = await (await rollOut({ ...NO_LIMIT, hpa: null })).run(300);
  t.strictSame(
    ["resize", "event", "metrics"].map((kind) => world.count(kind)),
    [0, 0, 0],
  );
});

t.test("a request that follows an HPA is a loan, and yields to a pending pod", async (t) => {
  const service = await (await rollOut({ ...BURSTABLE, replicas: 1, nodeCpu: "8", warmUp: "flat" })).run(60);
  const app = service.pods[0];
  t.equal(sizeIn(app.pod), "2563m/4");
  service.world.addPending("stranger", "7");
  await service.run(1);
  t.equal(sizeIn(app.pod), "1/4");
});
