// A pod's history as data, for driving the three pure steps of the pod reconciler. The cluster suites check the same against the real thing.
import assert from "node:assert/strict";
import jsonPatch from "fast-json-patch";
import { withContainerDefaults } from "../../../shared/kube/defaults.ts";
import { refuses } from "../../../shared/kube/limit-range.ts";
import { stages } from "../../../shared/kube/pod.ts";
import { formatMilli, min, toMilli } from "../../../shared/kube/quantity.ts";
import { FIELDS, qosOf, RESOURCES, sizeOf } from "../../../shared/kube/size.ts";
import { writeStatus } from "../../../shared/stored/status.ts";
import { advance, decidedIn } from "../../../updater/pod/decide/advance.ts";
import { desiredSizes } from "../../../updater/pod/decide/desired-size.ts";
import { NO_MORE } from "../../../updater/pod/decide/inputs.ts";
import { stepToward } from "../../../updater/pod/decide/step.ts";
import { addedValues, whyNotToAdd } from "../../../updater/pod/limit-range-defaults.ts";
import { toManagedPod } from "../../../updater/pod/observe/managed-pod.ts";
import { resources } from "../workloads/workloads.js";

const ALL = 10n ** 9n;

/** An allowance to raise by this much CPU. */
export const lent = (requests, limits = ALL, memory = true) => ({ cpu: { requests, limits }, memory, until: Infinity });
/** An allowance to keep no more than this much CPU. */
export const kept = (requests, limits = ALL) => ({ ...lent(requests, limits, false), yieldsTo: "pod other" });
/** The allowance of a node that has room for everything. */
export const ROOMY = lent(ALL);
export const FAILED_YIELD = { ...NO_MORE, yieldsTo: "pod other" };
export { NO_MORE };

/** The longest wait after a refusal. */
const RETRY_REFUSED_MS = 300_000;

const STATUS = "startup-boost/status";

/** The API server's rule for `spec.resources`. */
const passesPodLevel = (spec) =>
  RESOURCES.some((resource) => {
    const { requests, limits } = sizeOf(spec.resources, resource);
    return stages(spec).some((stage) => {
      const sizes = stage.map((each) => sizeOf(each.resources, resource));
      const sum = sizes.reduce((total, size) => total + size.requests, 0n);
      return (limits && sizes.some((size) => size.limits > limits)) || (requests && sum > requests);
    });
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
  /** What the metrics API says of each container's memory, in thousandths of a byte. */
  memoryUse = new Map();

  constructor(pod, { qosClass = "Burstable", kubelet = 37_002, ...inputs } = {}) {
    this.inputs = { node: { kubelet, taints: [] }, allowance: ROOMY, refusals: new Map(), ...inputs };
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
    if (all !== this.pod.status.conditions.some(({ type, status }) => type === "Ready" && status === "True")) {
      for (const type of ["Ready", "ContainersReady"]) this.condition(type, { status: all ? "True" : "False" });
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

  /** Another updater takes over, which has only the pod to go by. */
  newLeader() {
    this.decided = undefined;
    this.inputs.refusals.clear();
    return this;
  }

  /** An outdated copy of the pod is what another updater has, which knows nothing of this one's decisions. */
  desired(pod = this.pod) {
    return desiredSizes(advance(toManagedPod(pod), pod === this.pod ? this.decided : undefined, this.inputs, this.now));
  }

  decide(pod = this.pod) {
    const desired = this.desired(pod);
    if (pod === this.pod) this.decided = decidedIn(desired);
    return stepToward(desired);
  }

  /** Refusals count as lasting once every other size has been tried. Says whether there were any that did not. */
  #refusalsLast() {
    const fresh = [...this.inputs.refusals.values()].filter(({ maybeTransient }) => maybeTransient);
    for (const refusal of fresh) refusal.maybeTransient = false;
    return fresh.length > 0;
  }

  #withDefaults(pod) {
    const ranges = this.inputs.limitRanges;
    return ranges ? JSON.parse(JSON.stringify(withContainerDefaults(pod, ranges))) : pod;
  }

  /** Whether the API server would accept a resize that leads to this pod. */
  #isValid(resized) {
    const { spec, status } = this.#withDefaults(resized);
    const sizes = spec.containers.flatMap(({ resources }) => RESOURCES.map((each) => [each, sizeOf(resources, each)]));
    const isInRange = !this.inputs.limitRanges?.some((range) => sizes.some((size) => refuses(range, ...size)));
    const isWithinLimits = sizes.every(([, { requests, limits }]) => limits === 0n || requests <= limits);
    const qos = qosOf(
      spec.resources ? RESOURCES.map((each) => sizeOf(spec.resources, each)) : sizes.map(([, size]) => size),
    );
    return isInRange && isWithinLimits && !passesPodLevel(spec) && (qos === status.qosClass || !!spec.initContainers);
  }

  /** Why the API server, or the updater after its dry run, would stop a resize that leads to this pod. */
  #refusalOf(resized, direction) {
    if (this.inputs.limitRanges && !this.#isValid(resized)) return "it is not valid";
    return whyNotToAdd(addedValues(toManagedPod(this.pod), this.#withDefaults(resized)), direction, this.memoryUse);
  }

  /** One step, decided from `seen`, which may be out of date. Says whether there was anything to do. */
  step(seen = this.pod) {
    const step = this.decide(seen);
    this.seen = seen;
    if (step.kind === "wait" && this.#refusalsLast()) return true;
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
      Object.assign(metadata.annotations, step.memoryMax);
      if (step.release) metadata.labels["startup-boost/managed"] = "false";
      this.events.push(...step.events);
      assert.ok(toManagedPod(this.pod).status, "the status can be read back");
      return true;
    }
    const { key, direction, values } = step.resize;
    const patch = Object.entries(values).map(([path, value]) => ({ op: "replace", path, value }));
    const resized = jsonPatch.applyPatch(this.pod, patch, true, false).newDocument;
    // A LimitRange's minimum may leave no size that fits there, and that refusal is reported like any other.
    assert.ok(this.inputs.limitRanges || !passesPodLevel(resized.spec), `a resize passes the pod's own size: ${key}`);
    const message = this.refuses(step.resize) || this.#refusalOf(resized, direction);
    this.writes.push(message ? "refused" : direction);
    const { since = this.now, maybeTransient = true } = this.inputs.refusals.get(key) ?? {};
    this.inputs.refusals.delete(key);
    if (message) {
      const retryAt = this.now + RETRY_REFUSED_MS;
      this.inputs.refusals.set(key, { ...step.resize, since, retryAt, message, maybeTransient });
      return true;
    }
    this.storeResize("startup-boost", values);
    return true;
  }

  /** Stores a resize, and moves each value that it changes to its writer in `managedFields`. */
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
      if (jsonPatch.getValueByPointer(this.pod, path) === value) continue;
      jsonPatch.applyOperation(this.pod, { op: "add", path, value });
      const keys = fieldKeys(this.pod, path);
      const last = keys.pop();
      for (const each of metadata.managedFields) {
        const parent = keys.reduce((at, key) => Object.assign(at, { [key]: at[key] ?? {} })[key], each.fieldsV1);
        if (each === entry) parent[last] = {};
        else delete parent[last];
      }
    }
    this.pod.spec = this.#withDefaults(this.pod).spec;
  }

  #valuesOf(sizes, name) {
    const path = `/spec/containers/${this.pod.spec.containers.findIndex((each) => each.name === name)}/resources`;
    return Object.entries(resources(sizes)).flatMap(([field, list]) =>
      Object.entries(list).map(([resource, value]) => ({
        path: `${path}/${field}/${resource}`,
        field,
        resource,
        value,
      })),
    );
  }

  /** Someone else sets a container's CPU, such as "200m/400m", or `{ cpu, memory }`, through `pods/resize`. */
  resizeByAnother(sizes, name = "app") {
    const values = this.#valuesOf(typeof sizes === "string" ? { cpu: sizes } : sizes, name);
    const container = this.pod.spec.containers.find((each) => each.name === name);
    for (const { field } of values) container.resources[field] ??= {};
    this.storeResize("kubectl-patch", Object.fromEntries(values.map(({ path, value }) => [path, value])));
    return this;
  }

  /** The same, if the API server accepts it. Returns the values that it has changed, each with its limit. */
  tryResizeByPerson(sizes, name) {
    const resized = structuredClone(this.pod);
    const { resources } = resized.spec.containers.find((each) => each.name === name);
    const changed = this.#valuesOf(sizes, name).filter(
      ({ field, resource, value }) => resources[field]?.[resource] !== value,
    );
    for (const { field, resource, value } of changed) resources[field] = { ...resources[field], [resource]: value };
    if (changed.length === 0 || !this.#isValid(resized)) return [];
    this.resizeByAnother(sizes, name);
    return changed.map(({ field, resource, value }) => ({
      name,
      field,
      resource,
      value: toMilli(value),
      limit: sizeOf(resources, resource).limits,
    }));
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
    if (isValid && values.length > 0) this.storeResize("updater", Object.fromEntries(values));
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
