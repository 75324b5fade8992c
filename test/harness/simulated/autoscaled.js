/**
 * A Deployment and its HPA around the updater, all on the fake clock. The HPA's arithmetic follows
 * pkg/controller/podautoscaler in Kubernetes' source. test/cluster/hpa.test.js has the real one.
 */
import { namespaceSchema } from "../../../shared/index.ts";
import { sizeOf } from "../../../shared/kube/size.ts";
import { range } from "../run.js";
import { hpaFor, ServiceLoad, WARM_UPS } from "../workloads/service-load.js";
import { conditionIn, isReady } from "../workloads/workloads.js";
import { World } from "./controller.js";

const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const requestOf = (resources) => Number(sizeOf(resources, "cpu").requests);
const isWithinTolerance = (ratio) => Math.abs(ratio - 1) <= 0.1;

/** What the HPA knows of one pod, for the whole pod or for one container. */
function readingOf(pod, sample, name) {
  const isCounted = (each) => !name || each.name === name;
  const containers = [...(pod.spec.initContainers ?? []), ...pod.spec.containers].filter(isCounted);
  const request = (!name && requestOf(pod.spec.resources)) || sum(containers.map((each) => requestOf(each.resources)));
  if (!sample) return { state: "missing", request };
  const readyAt = Date.parse(conditionIn(pod, "Ready")?.lastTransitionTime);
  const isAfterReady = Date.parse(sample.timestamp) >= readyAt + 1000 * Number.parseFloat(sample.window);
  const use = sum(sample.containers.filter(isCounted).map(({ usage }) => Number.parseInt(usage.cpu, 10)));
  return { state: isReady(pod) && isAfterReady ? "ready" : "unready", request, use };
}

const ratioOf = (readings, percent) =>
  Math.floor((100 * sum(readings.map(({ use }) => use))) / sum(readings.map(({ request }) => request))) / percent;

/** `GetResourceReplicas`. A pod with no usable sample is given the use that dampens the change. */
function replicasFor(readings, percent, current) {
  const [ready, unready, missing] = ["ready", "unready", "missing"].map((state) =>
    readings.filter((each) => each.state === state),
  );
  if (ready.length === 0) return current;
  const ratio = ratioOf(ready, percent);
  if (missing.length === 0 && !(ratio > 1 && unready.length > 0))
    return isWithinTolerance(ratio) ? current : Math.ceil(ratio * ready.length);
  const assumed =
    ratio > 1
      ? [...missing, ...unready].map(({ request }) => ({ request, use: 0 }))
      : missing.map(({ request }) => ({ request, use: (request * Math.max(100, percent)) / 100 }));
  const dampened = ratioOf([...ready, ...assumed], percent);
  if (isWithinTolerance(dampened) || dampened > 1 !== ratio > 1) return current;
  const wanted = Math.ceil(dampened * (ready.length + assumed.length));
  return dampened > 1 ? Math.max(wanted, current) : Math.min(wanted, current);
}

const NAMESPACE = { metadata: { name: "default", labels: { "startup-boost/enabled": "true" } } };
const LABELLED = { namespace: namespaceSchema.parse(NAMESPACE) };

const SECONDS_TO_START = 10;

export class AutoscaledService {
  world = new World();
  /** Every pod that there has been. */
  everyPod = [];
  pods = [];
  /** The replicas that the HPA has asked for, for each second since the start. */
  history = [];
  #recommendations = [];
  #revision = "warm";

  /**
   * It begins with warm pods that each use `cpu`. The pods of a rollout are `given`, in a namespace that has the label
   * unless `boosts` is false. `phase` shifts the samples and the HPA's turns against the updater's polls.
   */
  constructor({ replicas, cpu, given, qosClass, warmUp = "usual", hpa, kind, oneAtATime, boosts = true, ...rest }) {
    const { nodeCpu = "1000", quota, phase = 0 } = rest;
    Object.assign(this, { replicas, given, qosClass, kind, oneAtATime, boosts, quota, phase });
    const now = this.world.clock.now();
    const firstSampleIn = 1000 * (15 - phase);
    this.load = new ServiceLoad({ cpu: cpu * replicas, warmUp: WARM_UPS[warmUp], now, firstSampleIn });
    this.world.podMetrics = this.load.sampleOf;
    this.world.addNode("node", nodeCpu);
    if (boosts) this.world.put("namespaces", structuredClone(NAMESPACE));
    if (hpa !== null) this.setHpa(hpa);
    for (const _ of range(replicas)) this.#addPod().change(this.#turnReady);
  }

  setHpa(spec) {
    this.hpa = this.world.put("horizontalpodautoscalers", hpaFor("default", { kind: this.kind, ...spec }));
  }

  removeHpa() {
    this.world.remove("horizontalpodautoscalers", this.hpa);
    this.hpa = undefined;
  }

  #turnReady = (sim) => {
    for (const { name } of sim.containers) sim.run(name).ready(true, name);
  };

  #addPod() {
    const revision = this.#revision;
    const hashLabel = this.kind === "Rollout" ? "rollouts-pod-template-hash" : "pod-template-hash";
    const isWarm = revision === "warm";
    const given = { ...this.given, labels: { [hashLabel]: revision, ...(isWarm && { warm: "true" }) } };
    const isBoosted = this.boosts && !isWarm;
    const app = this.world.addPod(
      `web-${this.everyPod.length}`,
      isBoosted ? given : { ...given, boost: { enabled: "false" } },
      {
        qosClass: this.qosClass,
        owner: `web-${revision}`,
        ownerKind: "ReplicaSet",
        options: {},
        cluster: isBoosted ? LABELLED : {},
      },
    );
    app.change((sim) => sim.containers.map(({ name }) => sim.run(name)));
    Object.assign(app, { revision, readyAt: this.history.length + SECONDS_TO_START });
    this.pods.push(app);
    this.everyPod.push(app);
    return app;
  }

  #removePod(app) {
    this.pods.splice(this.pods.indexOf(app), 1);
    this.world.removePod(app);
  }

  /** A rolling update with the default quarter of surge and of unavailable pods. */
  #runDeployment() {
    const { replicas, pods } = this;
    const [surge, unavailable] = this.oneAtATime ? [1, 0] : [Math.ceil(replicas / 4), Math.floor(replicas / 4)];
    const ofRevision = (isNew) => pods.filter(({ revision }) => (revision === this.#revision) === isNew);
    const available = () => pods.filter(({ pod }) => isReady(pod)).length;
    while (ofRevision(true).length > replicas) this.#removePod(ofRevision(true).at(-1));
    while (ofRevision(false).length > 0 && available() > replicas - unavailable) this.#removePod(ofRevision(false)[0]);
    while (ofRevision(true).length < replicas && pods.length < replicas + surge) this.#addPod();
  }

  #runHpa() {
    const { metrics, behavior, maxReplicas } = this.hpa.spec;
    const second = this.history.length;
    const wanted = metrics.map(({ resource, containerResource }) => {
      const { container, target } = resource ?? containerResource;
      const readings = this.pods.map(({ pod }) => readingOf(pod, this.load.sampleOf(pod), container));
      return replicasFor(readings, target.averageUtilization, this.replicas);
    });
    this.#recommendations.push({ second, replicas: Math.max(...wanted) });
    const within = (window) =>
      this.#recommendations
        .filter((each) => each.second === second || each.second > second - window)
        .map((each) => each.replicas);
    const least = Math.min(...within(behavior?.scaleUp?.stabilizationWindowSeconds ?? 0));
    const most = Math.max(...within(behavior?.scaleDown?.stabilizationWindowSeconds ?? 300));
    const stable = behavior ? Math.min(Math.max(this.replicas, least), most) : most;
    this.replicas = Math.min(stable, Math.max(2 * this.replicas, this.replicas + (behavior ? 4 : 0), 4), maxReplicas);
  }

  #countQuota() {
    const used = `${sum(this.pods.flatMap(({ containers }) => containers.map((each) => requestOf(each.resources))))}m`;
    if (used === this.quotaUsed) return;
    this.quotaUsed = used;
    const hard = { "requests.cpu": this.quota };
    const metadata = { name: "quota", namespace: "default" };
    this.world.put("resourcequotas", { metadata, spec: { hard }, status: { hard, used: { "requests.cpu": used } } });
  }

  async run(seconds) {
    if (!this.world.controller) await this.world.start();
    for (const _ of range(seconds)) {
      await this.world.wait(1);
      const second = this.history.push(this.replicas);
      this.load.runUntil(
        this.world.clock.now(),
        this.pods.map(({ pod }) => pod),
      );
      for (const app of this.pods) if (second === app.readyAt && !isReady(app.pod)) app.change(this.#turnReady);
      if (this.hpa && second % 15 === (2 * this.phase) % 15) this.#runHpa();
      this.#runDeployment();
      if (this.quota) this.#countQuota();
    }
    return this;
  }

  /** Begins a rollout, once the warm pods have samples. */
  async rollOut() {
    await this.run(45);
    this.#revision = "cold";
    return this;
  }

  get range() {
    return [Math.min(...this.history), Math.max(...this.history)];
  }

  get mostResizes() {
    return Math.max(...this.everyPod.map(({ key }) => this.world.count("resize", key)));
  }
}
