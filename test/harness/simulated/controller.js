// The updater's controller on a fake clock, with just enough behind its API to store a patch and echo it to the watches.
// Nothing here validates, schedules or runs a pod: the test says what happens. The cluster suites use the real thing.
import jsonPatch from "fast-json-patch";
import { Registry } from "prom-client";
import { ApiError } from "../../../shared/runtime/api.ts";
import { startController } from "../../../updater/controller.ts";
import { updaterMetrics } from "../../../updater/metrics.ts";
import { sampleOf } from "../product/product.js";
import { pod } from "../workloads/workloads.js";
import { fakeClock } from "./fake-clock.js";
import { NO_HOLD, review } from "./planning.js";
import { Simulation } from "./simulation.js";

const PLURALS = [
  "pods",
  "nodes",
  "resourcequotas",
  "clusterresourcequotas",
  "limitranges",
  "events",
  "configmaps",
  "namespaces",
  "mutatingwebhookconfigurations",
  "horizontalpodautoscalers",
];

/** A leader asks for these once, whatever its pods. */
const DISCOVERY = { "/version": { gitVersion: "v1.37.2" }, "/api/v1": { resources: [{ name: "pods/resize" }] } };

const keyOf = ({ metadata }) => [metadata.namespace, metadata.name].filter(Boolean).join("/");
const nodeIn = (query) => /nodeName=([^,]*)/.exec(query?.fieldSelector ?? "")?.[1];

/** Whether a list or a watch of pods with this query has the pod. */
function selects(query, { metadata, spec }) {
  const managed = metadata.labels?.["startup-boost/managed"];
  if (query.labelSelector?.includes("!=")) return managed !== "true";
  return query.labelSelector ? managed === "true" : (spec.nodeName ?? "") === nodeIn(query);
}

export class World {
  clock = fakeClock();
  /** Each call, as `{ kind, key, at }`. The kinds are resize, status, event, list, metrics and other. */
  calls = [];
  events = [];
  logs = [];
  debugLogs = [];
  /** Returns a status code, an Error, `hang`, `lose` (stored, with no response), or a promise to wait for first. */
  fault = () => undefined;
  /** Returns the fields of a pod's PodMetrics, or undefined if it has none. */
  podMetrics = () => undefined;
  /** Returns a promise for the response to wait for, once the call has had its effect. */
  lag = () => undefined;
  /** Whether kubelets apply resizes. */
  confirms = true;
  /** The names of the watches that are failing. */
  failing = new Set();
  /** By the name of a watch, the milliseconds that its first list takes. */
  slowLists = new Map();
  #objects = Object.fromEntries(PLURALS.map((plural) => [plural, new Map()]));
  #sims = new Map();
  #watches = new Set();
  #version = 0;

  /** What a new process has. The one before it is cut off, as if it had been killed. */
  dependencies(settings = {}) {
    this.#watches.clear();
    const registry = new Registry();
    this.registry = registry;
    const line = (fields, message) => this.logs.push({ ...fields, message });
    const send = (...call) => (this.registry === registry ? this.#send(...call) : new Promise(() => {}));
    return {
      api: { send },
      startWatch: (options) => this.registry === registry && this.#watch(options),
      clock: this.clock,
      log: { debug: (...given) => this.debugLogs.push(given), info: line, warn: line, error: line },
      metrics: updaterMetrics(registry, settings.workloadLabels),
      settings: { namespace: "home", concurrency: 32, events: true, csa: false, serves: () => true, ...settings },
    };
  }

  async start(settings) {
    void this.controller?.stop(0);
    this.controller = startController(this.dependencies(settings));
    return this.wait(0);
  }

  async wait(seconds) {
    await this.clock.advance(seconds * 1000);
    return this;
  }

  metric = async (name, labels) => sampleOf(await this.registry.metrics(), name, labels);
  count = (kind, key) => this.calls.filter((each) => each.kind === kind && (!key || each.key === key)).length;
  reasons = () => this.events.map(({ reason }) => reason);
  countWatches = (name) => [...this.#watches].filter((each) => each.name === name && !each.until?.aborted).length;
  isWatching = (name) => this.countWatches(name) > 0;

  put(plural, object) {
    object.metadata.resourceVersion = String(++this.#version);
    this.#objects[plural].set(keyOf(object), object);
    this.#notify(plural, keyOf(object), object);
    return object;
  }

  remove(plural, object) {
    this.#objects[plural].delete(keyOf(object));
    this.#notify(plural, keyOf(object), undefined);
  }

  /** Lets one watch run ahead of the others. */
  showEarly(name, object) {
    for (const watch of this.#watches) if (watch.name === name) this.#deliver(watch, keyOf(object), object, false);
  }

  /** Sets our label on a Namespace, or with no value removes it. */
  label(value, annotations, name = "default") {
    const namespace = { metadata: { name, labels: { "startup-boost/enabled": value }, annotations } };
    if (value) this.put("namespaces", namespace);
    else this.remove("namespaces", namespace);
    return this.wait(1);
  }

  setPause(state) {
    this.put("configmaps", { metadata: { namespace: "home", name: "startup-boost-pause" }, data: { state } });
    return this.wait(1);
  }

  /** To change a node, add it again. `spec` may have its taints, or `unschedulable`. */
  addNode(name = "node", cpu = "2", kubeletVersion = "v1.37.2", spec = {}) {
    const status = { allocatable: { cpu, memory: "64Gi", pods: "1000" }, nodeInfo: { kubeletVersion } };
    return this.put("nodes", { metadata: { name, labels: { name } }, spec, status });
  }

  /** A pod that runs, and has passed admission unless it is `missed`. `app.change(sim => ...)` plays its kubelet. */
  addPod(name, given, { node = "node", namespace = "default", qosClass, owner, ...admission } = {}) {
    const { ownerKind = "StatefulSet", options = NO_HOLD, cluster, missed } = admission;
    const ownerReferences = owner && [{ kind: ownerKind, name: owner, uid: owner, controller: true }];
    const submitted = pod(given);
    Object.assign(submitted.metadata, { name, namespace, ownerReferences });
    const app = new Simulation(
      missed ? JSON.parse(JSON.stringify(submitted)) : review(submitted, options, cluster).pod,
      { qosClass },
    );
    app.pod.metadata.uid = `uid-${name}`;
    app.pod.spec.nodeName = node;
    app.key = keyOf(app.pod);
    app.change = (how) => {
      app.now = this.clock.now();
      how(app);
      this.put("pods", app.pod);
      return app;
    };
    this.#sims.set(app.key, app);
    return app.change((sim) => sim.run());
  }

  removePod(app) {
    this.#sims.delete(app.key);
    this.remove("pods", app.pod);
  }

  /** A pod that waits for a node. */
  addPending(name, cpu, { unschedulable = true, owner = name, nominatedNodeName, spec } = {}) {
    const conditions = unschedulable ? [{ type: "PodScheduled", status: "False", reason: "Unschedulable" }] : [];
    const ownerReferences = [{ apiVersion: "apps/v1", kind: "ReplicaSet", name, uid: owner, controller: true }];
    const metadata = { name, namespace: "default", uid: `uid-${name}`, ownerReferences };
    return this.put("pods", { metadata, spec: pod({ cpu, spec }).spec, status: { conditions, nominatedNodeName } });
  }

  bind(pending, nodeName = "node") {
    this.put("pods", { ...pending, spec: { ...pending.spec, nodeName } });
  }

  #watch(options) {
    const plural = options.path.split("/").at(-1);
    const watch = { ...options, plural, keys: new Set() };
    const state = { synced: false };
    const delay = this.slowLists.get(options.name);
    (delay ? (list) => this.clock.after(delay, list) : queueMicrotask)(() => {
      this.#watches.add(watch);
      for (const [key, object] of this.#objects[plural] ?? []) this.#deliver(watch, key, object, true);
      state.synced = !this.failing.has(options.name);
    });
    return Object.defineProperties(state, {
      ready: { get: () => state.synced },
      healthy: { get: () => state.synced && !this.failing.has(options.name) },
    });
  }

  #notify(plural, key, object) {
    for (const watch of this.#watches) if (watch.plural === plural) this.#deliver(watch, key, object, false);
  }

  #deliver(watch, key, object, listed) {
    if (watch.until?.aborted) return;
    if (object && (watch.plural !== "pods" || selects(watch.query, object))) {
      watch.keys.add(key);
      watch.onObject(key, structuredClone(object), listed);
    } else if (watch.keys.delete(key)) watch.onObject(key, undefined, listed);
  }

  async #send(method, path, { body, query, silenceMs = 15_000 } = {}) {
    if (path in DISCOVERY) return DISCOVERY[path];
    const [, namespace, plural, name, subresource] =
      /^\/api\/v1\/namespaces\/(.+?)\/(\w+)\/?([^/]*)\/?(.*)/.exec(path) ?? [];
    const kinds = { PATCH: subresource || "status", POST: "event", GET: path.endsWith("/pods") ? "list" : "other" };
    const kind = path.startsWith("/apis/metrics.k8s.io") ? "metrics" : (kinds[method] ?? "other");
    const call = { kind, key: name && `${namespace}/${name}`, at: this.clock.now(), path };
    this.calls.push(call);
    const fault = await this.fault(call);
    if (fault === "hang") await this.clock.sleep(silenceMs);
    if (fault && fault !== "lose")
      throw fault instanceof Error ? fault : new ApiError(Number(fault) || 504, `injected ${fault}`);
    const response =
      method === "PATCH" && plural === "pods" ? this.#patch(call, body) : this.#answer(call, body, query);
    await this.lag(call);
    if (fault === "lose") throw new Error("socket hang up");
    return response;
  }

  #answer({ kind, path }, body, query) {
    if (kind === "event") this.events.push(body);
    if (kind === "metrics") return this.#metrics(path);
    if (kind !== "list") return {};
    const isListed = (each) =>
      selects(query, each) && ["/api/v1/pods", `/api/v1/namespaces/${each.metadata.namespace}/pods`].includes(path);
    return { metadata: {}, items: structuredClone([...this.#objects.pods.values()].filter(isListed)) };
  }

  #metrics(path) {
    const [, namespace, name] = /(?:namespaces\/(.+?)\/)?pods\/?(.*)$/.exec(path);
    const isAsked = ({ metadata }) =>
      (namespace ?? metadata.namespace) === metadata.namespace && (name || metadata.name) === metadata.name;
    const items = [...this.#objects.pods.values()].filter(isAsked).flatMap((each) => {
      const fields = this.podMetrics(each);
      return fields ? { metadata: each.metadata, ...fields } : [];
    });
    if (name && items.length === 0) throw new ApiError(404, `podmetrics.metrics.k8s.io "${name}" not found`);
    return name ? items[0] : { items };
  }

  #patch({ kind, key }, body) {
    const app = this.#sims.get(key);
    if (!app) throw new ApiError(404, `pods "${key}" not found`);
    if (!Array.isArray(body)) {
      const { metadata } = app.pod;
      if (body.metadata.resourceVersion !== metadata.resourceVersion) throw new ApiError(409, "it has been modified");
      for (const map of ["labels", "annotations"]) {
        const merged = Object.entries({ ...metadata[map], ...body.metadata[map] });
        metadata[map] = Object.fromEntries(merged.filter(([, value]) => value !== null));
      }
      return structuredClone(app.change(() => {}).pod);
    }
    const holds = ({ op, path, value }) =>
      op !== "test" || (jsonPatch.getValueByPointer(app.pod, path) ?? null) === value;
    if (!body.every(holds)) throw new ApiError(422, "the server rejected our request");
    const values = body.filter(({ op }) => op === "add");
    app.change((sim) => {
      if (kind === "resize")
        sim.storeResize("startup-boost", Object.fromEntries(values.map(({ path, value }) => [path, value])));
      else jsonPatch.applyPatch(sim.pod, values);
    });
    if (kind === "resize")
      this.clock.after(10, () => this.confirms && this.#sims.has(key) && app.change((sim) => sim.confirm()));
    return structuredClone(app.pod);
  }
}

/** A world with one node of 2 CPUs, and a controller that runs. */
export function startWorld(settings) {
  const world = new World();
  world.addNode();
  return world.start(settings);
}
