// A pod's history as data, for driving the pure `decide`. The cluster suites check the same against the real thing.
import assert from "node:assert/strict";
import jsonPatch from "fast-json-patch";
import { formatMilli, min } from "../../shared/kube/quantity.ts";
import { FIELDS, RESOURCES, sizeOf } from "../../shared/kube/size.ts";
import { writeStatus } from "../../shared/stored/status.ts";
import { decide } from "../../updater/pod/decide/decide.ts";
import { toManagedPod } from "../../updater/pod/observe/managed-pod.ts";
import { resources } from "./workloads.js";

/** The grant of a node that has room for everything. */
export const ROOMY = { kind: "raise", cpu: { requests: 10n ** 9n, limits: 10n ** 9n }, memory: true };

/** The longest wait after a refusal. */
const RETRY_REFUSED_MS = 300_000;

const STATUS = "startup-boost/status";

/** The API server's rule for `spec.resources`. */
const passesPodLevel = ({ resources: podLevel, containers }) =>
  RESOURCES.some((resource) => {
    const { requests, limits } = sizeOf(podLevel, resource);
    const sizes = containers.map((each) => sizeOf(each.resources, resource));
    const sum = sizes.reduce((total, size) => total + size.requests, 0n);
    return (limits && sizes.some((size) => size.limits > limits)) || (requests && sum > requests);
  });

/** A JSON Pointer as the keys of `fieldsV1`. */
function fieldKeys(pod, path) {
  let object = pod;
  return path
    .split("/")
    .slice(1)
    .map((part) => {
      const key = Array.isArray(object) ? `k:{"name":"${object[part].name}"}` : `f:${part}`;
      object = object[part];
      return key;
    });
}

export class Simulation {
  now = Date.parse("2026-01-01T00:00:00Z");
  writes = [];
  events = [];
  /** Returns a message for a resize that the API server refuses. */
  refuses = () => undefined;

  constructor(pod, { qosClass = "Burstable", ...facts } = {}) {
    this.facts = { kubelet: 37_002, grant: ROOMY, refusals: new Map(), ...facts };
    this.pod = structuredClone(pod);
    Object.assign(this.pod.metadata, { uid: "1", generation: 1, creationTimestamp: this.time, managedFields: [] });
    this.pod.spec.nodeName = "node";
    const waiting = (list) =>
      list?.map(({ name }) => ({ name, restartCount: 0, state: { waiting: { reason: "ContainerCreating" } } }));
    this.pod.status = {
      qosClass,
      conditions: [],
      containerStatuses: waiting(pod.spec.containers),
      initContainerStatuses: waiting(pod.spec.initContainers),
    };
    this.confirm();
  }

  get time() {
    return new Date(this.now).toISOString();
  }

  get containers() {
    return [...(this.pod.spec.initContainers ?? []), ...this.pod.spec.containers];
  }

  state(name = "app") {
    return [...(this.pod.status.initContainerStatuses ?? []), ...this.pod.status.containerStatuses].find(
      (each) => each.name === name,
    );
  }

  condition(type, fields) {
    const others = this.pod.status.conditions.filter((each) => each.type !== type);
    this.pod.status.conditions = fields
      ? [...others, { type, status: "True", lastTransitionTime: this.time, ...fields }]
      : others;
    return this;
  }

  ready(ready = true, name = "app") {
    const state = this.state(name);
    if (state.state.running) Object.assign(state, { ready, started: state.started || ready });
    const all = this.pod.status.containerStatuses.every((each) => each.ready);
    if (all !== this.pod.status.conditions.some(({ type }) => type === "Ready")) {
      for (const type of ["Ready", "ContainersReady"]) this.condition(type, all && {});
    }
    return this;
  }

  run(name = "app") {
    const state = this.state(name);
    if (state.state.running) return this;
    if (state.state.terminated) state.lastState = state.state;
    const uncounted = state.lastState && state.state.waiting?.reason !== "RestartingAllContainers";
    Object.assign(state, {
      restartCount: state.restartCount + (uncounted ? 1 : 0),
      state: { running: { startedAt: this.time } },
    });
    return this;
  }

  exit(reason = "Error", name = "app") {
    const state = this.state(name);
    if (!state.state.running) return this;
    const terminated = {
      reason,
      exitCode: reason === "Completed" ? 0 : 1,
      startedAt: state.state.running.startedAt,
      finishedAt: this.time,
    };
    Object.assign(state, { state: { terminated }, ready: false, started: false });
    return this.ready(false, name);
  }

  backOff(name = "app") {
    const state = this.state(name);
    if (state.state.terminated)
      Object.assign(state, { lastState: state.state, state: { waiting: { reason: "CrashLoopBackOff" } } });
    return this;
  }

  /** The kubelet applies the spec. */
  confirm() {
    for (const { name, resources } of this.containers) {
      Object.assign(this.state(name), structuredClone({ resources, allocatedResources: resources.requests }));
    }
    this.pod.status.resources = structuredClone(this.pod.spec.resources);
    return this.condition("PodResizePending").condition("PodResizeInProgress");
  }

  wait(seconds) {
    this.now += seconds * 1000;
    return this;
  }

  decide(pod = this.pod) {
    return decide(toManagedPod(pod), this.now, this.facts);
  }

  /** One step, decided from `seen`, which may be out of date. Says whether there was anything to do. */
  step(seen = this.pod) {
    const step = this.decide(seen);
    if (step.kind === "wait" || step.kind === "alert" || seen.metadata.labels["startup-boost/managed"] !== "true")
      return false;
    const { metadata } = this.pod;
    if (
      seen.metadata.generation !== metadata.generation ||
      seen.metadata.annotations[STATUS] !== metadata.annotations[STATUS]
    )
      return true;
    if (step.kind === "report") {
      this.writes.push("status");
      metadata.annotations[STATUS] = writeStatus(step.status);
      if (step.csaStatus) metadata.annotations["csa.expediagroup.com/status"] = step.csaStatus;
      if (step.release) metadata.labels["startup-boost/managed"] = "false";
      if (step.event) this.events.push(step.event);
      assert.ok(toManagedPod(this.pod).status, "the status can be read back");
      return true;
    }
    const { key, direction, values } = step.resize;
    const patch = Object.entries(values).map(([path, value]) => ({ op: "replace", path, value }));
    const invalid = passesPodLevel(jsonPatch.applyPatch(this.pod, patch, true, false).newDocument.spec);
    assert.ok(!invalid, `a resize passes the pod's own size: ${key}`);
    const message = this.refuses(step.resize);
    this.writes.push(message ? "refused" : direction);
    if (message) {
      const since = this.facts.refusals.get(key)?.since ?? this.now;
      this.facts.refusals.set(key, { since, retryAt: this.now + RETRY_REFUSED_MS, message });
      return true;
    }
    this.storeResize("startup-boost", values);
    return true;
  }

  /** Stores a resize, and moves each value that it sets to its writer in `managedFields`. */
  storeResize(manager, values) {
    const { metadata } = this.pod;
    metadata.generation++;
    let entry = metadata.managedFields.find((each) => each.manager === manager);
    if (!entry) {
      entry = { manager, subresource: "resize", fieldsV1: {} };
      metadata.managedFields.push(entry);
    }
    entry.time = this.time;
    for (const [path, value] of Object.entries(values)) {
      jsonPatch.applyOperation(this.pod, { op: "replace", path, value });
      const keys = fieldKeys(this.pod, path);
      const last = keys.pop();
      for (const each of metadata.managedFields) {
        const parent = keys.reduce((at, key) => Object.assign(at, { [key]: at[key] ?? {} })[key], each.fieldsV1);
        if (each === entry) parent[last] = {};
        else delete parent[last];
      }
    }
  }

  /** Someone else sets a container's CPU, such as "200m/400m", through `pods/resize`. */
  resizeByAnother(cpu, name = "app") {
    const path = `/spec/containers/${this.pod.spec.containers.findIndex((each) => each.name === name)}/resources`;
    const values = Object.entries(resources({ cpu })).map(([field, list]) => [`${path}/${field}/cpu`, list.cpu]);
    this.storeResize("kubectl", Object.fromEntries(values));
    return this;
  }

  /**
   * The VerticalPodAutoscaler sets a CPU request in millicores, from the size that the kubelet reports on the pod as it
   * has `seen` it. It keeps that size's ratio, or with `requestsOnly` stops at that size's limit.
   */
  resizeByVpa(request, { name = "app", seen = this.pod, requestsOnly } = {}) {
    const index = this.pod.spec.containers.findIndex((each) => each.name === name);
    const found = sizeOf(seen.status.containerStatuses[index].resources, "cpu");
    const present = sizeOf(this.pod.spec.containers[index].resources, "cpu");
    const wanted = requestsOnly
      ? { ...present, requests: min(BigInt(request), found.limits || BigInt(request)) }
      : { requests: BigInt(request), limits: (found.limits * BigInt(request)) / found.requests };
    const changed = FIELDS.filter((field) => wanted[field] !== present[field]);
    const isValid = wanted.requests <= (wanted.limits || wanted.requests);
    const values = changed.map((field) => [
      `/spec/containers/${index}/resources/${field}/cpu`,
      formatMilli(wanted[field]),
    ]);
    if (isValid && values.length > 0) this.storeResize("vpa-updater", Object.fromEntries(values));
    return this;
  }

  /** The kubelet removes every instance, and counts the restart while the containers still wait. */
  restartAll() {
    const reason = "RestartingAllContainers";
    for (const { name } of this.containers) {
      const state = this.state(name);
      const lastState = { terminated: { exitCode: 137, reason, startedAt: null, finishedAt: null } };
      Object.assign(state, { state: { waiting: { reason } }, lastState, ready: false, started: false });
      state.restartCount++;
    }
    return this.ready(false).condition("AllContainersRestarting", { status: "False" });
  }

  /** The node comes back without its containers, so their restart counts begin again. */
  reboot() {
    for (const { name } of this.containers) {
      const state = { waiting: { reason: "ContainerCreating" } };
      Object.assign(this.state(name), { state, lastState: undefined, restartCount: 0, ready: false, started: false });
    }
    return this.ready(false).wait(60);
  }

  /** Steps until there is nothing to do. `kubelet` answers after each. */
  settle(kubelet = () => this.confirm()) {
    for (let steps = 0; this.step(); steps++) {
      assert.ok(steps < 30, `a write loop: ${this.writes.slice(-10)}`);
      kubelet();
    }
    return this;
  }

  startAndSettle() {
    const isPlainInit = (each) => this.pod.spec.initContainers?.includes(each) && !each.restartPolicy;
    for (const each of this.containers) {
      if (isPlainInit(each)) this.run(each.name).exit("Completed", each.name);
      else this.run(each.name).ready(true, each.name);
    }
    return this.settle();
  }
}
