// The one cache that the reconcilers read. Watches fill it, and their handlers do nothing but queue keys.
import type { V1Pod } from "@kubernetes/client-node";
import * as z from "zod";
import { ClusterView, type KindName, kindsFor } from "../../shared/boost/view.ts";
import { nameOf } from "../../shared/kube/controller-name.ts";
import { HPAS, type Hpa, hpaSchema } from "../../shared/kube/hpa.ts";
import type { LimitRange } from "../../shared/kube/limit-range.ts";
import type { Node } from "../../shared/kube/nodes.ts";
import { clusterQuotaSchema, type Quota } from "../../shared/kube/quota.ts";
import { MANAGED_LABEL } from "../../shared/names.ts";
import { WEBHOOK_CONFIGURATIONS } from "../../shared/runtime/api.ts";
import { type Informer, informer, watchView } from "../../shared/runtime/informer.ts";
import { type PauseWatch, watchPause } from "../../shared/runtime/pause.ts";
import type { Watch } from "../../shared/runtime/watch.ts";
import {
  type BoundPod,
  boundPodSchema,
  type LendingNode,
  type PendingPod,
  type PendingSpec,
  pendingPodSchema,
  toLendingNode,
} from "../capacity/plan/neighbours.ts";
import { mayLandOn } from "../capacity/plan/node.ts";
import { cpuHardLimits, isRecent, type RefusedPod, toRefusedPod } from "../capacity/plan/quota.ts";
import type { Borrower } from "../capacity/plan/share.ts";
import type { Dependencies } from "../dependencies.ts";
import { stateChanges } from "../pod/decide/advance.ts";
import type { DesiredPod } from "../pod/decide/desired-size.ts";
import type { Inputs } from "../pod/decide/inputs.ts";
import { type ManagedPod, toManagedPod } from "../pod/observe/managed-pod.ts";
import { hasOnlyOurRecords } from "../pod/observe/owners.ts";
import type { WorkQueue } from "../runtime/work-queue.ts";
import { ExpectedPods } from "./expected-pods.ts";
import { type CachedPod, PodCache } from "./pods.ts";

export const UNFINISHED = "status.phase!=Succeeded,status.phase!=Failed";

/** The key of a search for missed pods in every namespace. */
export const ALL_NAMESPACES = "*";

export const podsOnNode = (node: string) => ({ fieldSelector: `spec.nodeName=${node},${UNFINISHED}` });

/** Changes that come within this time share one reconcile of a node, a quota or the usage. */
const BATCH_MS = 50;
/** How long a pod waits for the other watches to sync, before it goes on without them. */
const SYNC_TIMEOUT_MS = 10_000;
const UNKNOWN_PAUSE_POLL_MS = 5000;
/** Each watch of a node's pods is a connection to the API server. The pods of further nodes are listed instead. */
const MOST_WATCHED_NODES = 20;

export class Cache {
  readonly pods: PodCache;
  readonly podWatch: Watch;
  /** The pods that wait for a node, ours or not, by UID. */
  readonly pendingPods = new Map<string, PendingPod>();
  readonly expectedPods = new ExpectedPods();
  readonly #dependencies: Dependencies;
  readonly #queue: WorkQueue;
  readonly #syncDeadline: number;
  /** The same objects as the webhook has. */
  readonly view: ClusterView;
  readonly #watches: Partial<Record<KindName, Watch>>;
  readonly pause?: PauseWatch;
  readonly #webhookConfiguration?: Informer<true>;
  readonly #hpas?: Informer<Hpa | undefined>;
  /** By their workload, as in `Deployment shop/web`. */
  readonly #hpasByTarget = new Map<string, Hpa>();
  readonly #clusterQuotas?: Informer<Quota>;
  readonly #pendingWatch?: Watch;
  /** The last pod that a quota has refused, by the UID of its controller. */
  readonly #refused = new Map<string, RefusedPod>();
  /** All the pods of single nodes, ours or not, for as long as something is to be decided there. */
  readonly #boundByNode = new Map<string, { pods: Informer<BoundPod>; stop: AbortController }>();

  constructor(dependencies: Dependencies, queue: WorkQueue) {
    const { startWatch, clock, settings } = dependencies;
    this.#dependencies = dependencies;
    this.#queue = queue;
    this.#syncDeadline = clock.now() + SYNC_TIMEOUT_MS;
    this.pods = new PodCache({
      pod: (key, afterMs = 0) => queue.addAfter("pod", key, afterMs),
      node: (name) => this.#queueNode(name),
      quota: (namespace) => this.#queueQuota(namespace),
      usage: () => queue.addAfter("usage", "pods", BATCH_MS),
    });
    this.podWatch = startWatch({
      name: "pods",
      path: "/api/v1/pods",
      query: { labelSelector: `${MANAGED_LABEL}=true`, fieldSelector: UNFINISHED },
      onObject: (key, object, listed) => this.setPod(key, object as V1Pod | undefined, listed),
    });
    this.view = new ClusterView(settings);
    // A drain plans no pod, and lends nothing. And our own events only warn of sizes that are written at creation.
    const isNeeded = (name: KindName) =>
      settings.drain ? ["limitranges", "vpas"].includes(name) : name !== "troubles";
    const kinds = kindsFor(settings).filter(isNeeded);
    this.#watches = watchView(startWatch, this.view, kinds, {
      limitranges: (namespace) => this.pods.queueAll(this.pods.byNamespace.get(namespace)),
      nodes: (_, before, after) => this.#nodeChanged(before, after),
      namespaces: (_, before, after) => this.#namespaceChanged((after ?? before)?.name ?? ""),
      resourcequotas: (namespace) => queue.addAfter("quota", namespace, BATCH_MS),
      "failed-creates": (namespace, _, event) => this.#podWasRefused(event && toRefusedPod(namespace, event)),
    });
    if (settings.drain) return;
    this.pause = watchPause(startWatch, settings.namespace, () => {
      this.pods.queueAll(this.pods.all());
      queue.add("search", ALL_NAMESPACES);
    });
    if (settings.webhookConfiguration) {
      this.#webhookConfiguration = informer(startWatch, {
        name: "webhook-configuration",
        path: WEBHOOK_CONFIGURATIONS,
        query: { fieldSelector: `metadata.name=${settings.webhookConfiguration}` },
        schema: z.unknown().transform(() => true as const),
        onChange: () => queue.add("search", ALL_NAMESPACES),
      });
    }
    this.#clusterQuotas = informer(startWatch, {
      name: "clusterresourcequotas",
      path: "/apis/quota.openshift.io/v1/clusterresourcequotas",
      optional: true,
      schema: clusterQuotaSchema,
      onChange: (_, before, after) => {
        for (const namespace of [before, after].flatMap((quota) => quota?.namespaces ?? []))
          queue.addAfter("quota", namespace, BATCH_MS);
      },
    });
    this.#hpas = informer(startWatch, {
      name: "hpas",
      path: `${HPAS.prefix}/${HPAS.plural}`,
      schema: hpaSchema,
      onChange: (namespace, before, after) => this.#hpaChanged(namespace, before, after),
    });
    this.#pendingWatch = informer(startWatch, {
      name: "waiting-pods",
      path: "/api/v1/pods",
      query: { fieldSelector: `spec.nodeName=,${UNFINISHED}` },
      schema: pendingPodSchema,
      onChange: (_, before, after) => this.#pendingPodChanged(before, after),
    }).watch;
  }

  /** The watch may be behind the response to our own write. But a list is always taken, since etcd may have been restored. */
  setPod(key: string, object: V1Pod | undefined, listed = false): void {
    const before = this.pods.get(key)?.pod;
    const isOutdated = Number(object?.metadata?.resourceVersion) <= Number(before?.resourceVersion);
    if (isOutdated && !listed) return;
    const after = object && this.#toManaged(key, object);
    const now = this.#dependencies.clock.now();
    if (after && !listed) this.expectedPods.managedPodChanged(before, after, object, now);
    this.pods.set(key, after, now);
  }

  /** Whether the other watches have synced, as far as a decision about this pod needs them. */
  hasSyncedFor({ containers, owner }: ManagedPod): boolean {
    const { nodes, namespaces, limitranges, resourcequotas, vpas } = this.#watches;
    const needed = [this.pause?.watch, nodes, namespaces, limitranges, resourcequotas];
    if (containers.some(({ plan }) => plan.vpa)) needed.push(vpas);
    if (owner && containers.some(({ plan }) => plan.hold > 0)) needed.push(this.#hpas?.watch);
    return needed.every((each) => each?.synced ?? true) || this.#dependencies.clock.now() > this.#syncDeadline;
  }

  /** Whether all that the webhook plans from is known. The managed pods come first, since some may be due an unboost. */
  get hasWholeView(): boolean {
    const all = [this.podWatch, this.pause?.watch, this.#webhookConfiguration?.watch, ...Object.values(this.#watches)];
    return all.every((each) => each?.ready ?? true);
  }

  get takesOnPods(): boolean {
    return !this.pause?.current() && this.#webhookConfiguration?.all().length !== 0;
  }

  /** All that a decision about this pod needs to know from the other watches, the flags and the other reconcilers. */
  inputsFor(cached: CachedPod, now: number): Inputs {
    const { settings } = this.#dependencies;
    const { pod, seenAt, seenRunningAt, pendingStatus, usage, history } = cached;
    const isServed = settings.serves(pod.namespace);
    const node = this.view.objects.nodes.get(pod.node ?? "");
    return {
      max: settings.max,
      drain: settings.drain,
      pause: this.pause?.current(),
      onForeignResize: isServed ? settings.onForeignResize : "adopt",
      node,
      awaitsNode: !node && this.#watches.nodes?.synced === false,
      namespace: this.view.objects.namespaces.get(pod.namespace),
      knowsNamespaces: this.#watches.namespaces?.healthy,
      hpa: this.hpaOf(pod),
      vpas: isServed && settings.vpa ? this.view.objects.vpas.in(pod.namespace) : undefined,
      limitRanges: isServed ? this.limitRangesIn(pod.namespace) : undefined,
      quotas: this.quotasIn(pod.namespace),
      allowance: this.pods.allowanceOf(cached, this.seesPendingPods, now),
      shrinkTo: cached.borrowing?.shrinkTo,
      pendingStatus,
      usage,
      seenAt,
      seenRunningAt,
      refusals: history?.refusals(),
      owesRecount: history?.owesRecount,
    };
  }

  /** Keeps a pod's decided state for its next reconcile, and what it borrows and needs for the other reconcilers. */
  remember(cached: CachedPod, desired: DesiredPod): void {
    for (const change of stateChanges(cached.decided, desired))
      this.#dependencies.log.debug({ pod: cached.key, ...change }, "state changed");
    this.pods.remember(cached, desired);
    // If there turns out to be no pause, its watch has no change to queue the pod with.
    if (this.pause?.watch.synced === false) this.#queue.addAfter("pod", cached.key, UNKNOWN_PAUSE_POLL_MS);
  }

  hpaOf({ scaleTargets }: ManagedPod): Hpa | undefined {
    return scaleTargets.map((target) => this.#hpasByTarget.get(target)).find(Boolean);
  }

  get knowsLimitRanges(): boolean {
    return !!this.#watches.limitranges?.healthy;
  }

  limitRangesIn(namespace: string): LimitRange[] {
    return [...this.view.objects.limitranges.in(namespace).values()].flat();
  }

  /** Whether a pod that waits for a node would be known by now. */
  get seesPendingPods(): boolean {
    return !!this.#pendingWatch?.healthy;
  }

  node(name: string): LendingNode | undefined {
    const node = this.view.objects.nodes.get(name);
    return node && toLendingNode(node);
  }

  quotasIn(namespace: string): Quota[] {
    const shared = this.#clusterQuotas?.all().filter(({ namespaces }) => namespaces?.includes(namespace)) ?? [];
    return [...this.view.objects.resourcequotas.in(namespace).values(), ...shared];
  }

  #hasCpuQuota(namespace: string): boolean {
    return this.quotasIn(namespace).some((quota) => cpuHardLimits(quota).length > 0);
  }

  /** Where no quota counts CPU, a borrower needs no share from the quota reconciler. */
  borrowersOn(node: string): Borrower[] {
    return this.pods.borrowingByNode
      .borrowers(node)
      .map((each) => (this.#hasCpuQuota(each.pod.namespace) ? each : { ...each, quotaShare: each.loan.whole }));
  }

  refusedIn(namespaces: readonly string[]): RefusedPod[] {
    const now = this.#dependencies.clock.now();
    return [...this.#refused.values()].filter((each) => namespaces.includes(each.namespace) && isRecent(each, now));
  }

  /** Returns undefined unless the node's pods are being watched, and that watch is current. */
  boundPodsOn(node: string): BoundPod[] | undefined {
    const watched = this.#boundByNode.get(node)?.pods;
    return watched?.watch.healthy ? watched.all() : undefined;
  }

  /** Any pod that leaves a node can make room there, and only such a watch shows those that are not ours. Returns whether it has one. */
  watchPodsOn(node: string): boolean {
    if (this.#boundByNode.has(node)) return true;
    if (this.#boundByNode.size >= MOST_WATCHED_NODES) return false;
    const stop = new AbortController();
    const pods = informer(this.#dependencies.startWatch, {
      name: "node-pods",
      path: "/api/v1/pods",
      query: podsOnNode(node),
      paged: true,
      until: stop.signal,
      schema: boundPodSchema,
      onChange: (_, before, after) => {
        this.expectedPods.boundPodChanged(node, before, after, this.#dependencies.clock.now());
        this.#queueNode(node);
      },
    });
    this.#boundByNode.set(node, { pods, stop });
    return true;
  }

  stopWatchingPodsOn(node: string): void {
    this.#boundByNode.get(node)?.stop.abort();
    this.#boundByNode.delete(node);
  }

  /** Returns undefined for a pod that is to be left alone. */
  #toManaged(key: string, object: V1Pod): ManagedPod | undefined {
    const { settings, log } = this.#dependencies;
    if (object.metadata?.labels?.[MANAGED_LABEL] !== "true") return undefined;
    if (settings.serves(object.metadata.namespace ?? "")) return toManagedPod(object);
    if (hasOnlyOurRecords(object)) return { ...toManagedPod(object), neverRaised: true };
    log.warn({ pod: key }, "left alone: its namespace is not served, and someone else wrote its plan or status");
    return undefined;
  }

  #hpaChanged(namespace: string, before: Hpa | undefined, after: Hpa | undefined): void {
    const keyOf = (hpa: Hpa | undefined) => hpa && nameOf({ ...hpa.target, namespace });
    const [left, taken] = [keyOf(before), keyOf(after)];
    if (left && left !== taken) {
      // While one HPA replaces another, both have the same target.
      const other = [...(this.#hpas?.in(namespace).values() ?? [])].find((each) => keyOf(each) === left);
      if (other) this.#hpasByTarget.set(left, other);
      else this.#hpasByTarget.delete(left);
    }
    if (taken && after) this.#hpasByTarget.set(taken, after);
    for (const target of [left, taken]) this.pods.queueAll(this.pods.byScaleTarget.get(target ?? ""));
  }

  #namespaceChanged(name: string): void {
    this.pods.queueAll(this.pods.byNamespace.get(name));
    // The first search covers those of the first list.
    if (this.hasWholeView) this.#queue.add("search", name);
  }

  #nodeChanged(before: Node | undefined, after: Node | undefined): void {
    const { name = "" } = after ?? before ?? {};
    this.pods.queueAll(this.pods.byNode.get(name));
    this.#queueNode(name);
  }

  #queueNode(node: string | undefined): void {
    if (!node) return;
    // Most loans stand undisturbed, and a cold start meets every one of them.
    const mayYield = this.pendingPods.size > 0 && this.pods.borrowingByNode.has(node);
    if (mayYield || this.pods.askingByNode.has(node) || this.#boundByNode.has(node))
      this.#queue.addAfter("node", node, BATCH_MS);
  }

  #queueQuota(namespace: string): void {
    if (this.#hasCpuQuota(namespace)) this.#queue.addAfter("quota", namespace, BATCH_MS);
  }

  #pendingPodChanged(before: PendingSpec | undefined, after: PendingSpec | undefined): void {
    const seenAt = this.pendingPods.get(after?.uid ?? "")?.seenAt ?? this.#dependencies.clock.now();
    if (before) this.pendingPods.delete(before.uid);
    if (after) this.pendingPods.set(after.uid, { ...after, seenAt });
    const states = [before, after].filter((pod) => pod !== undefined);
    const { askingByNode, borrowingByNode } = this.pods;
    // Until it is unschedulable, a pod matters only to raises.
    for (const name of (states.some(({ unschedulable }) => unschedulable) ? borrowingByNode : askingByNode).keys()) {
      const node = this.node(name);
      if (!node || !states.some((pod) => mayLandOn(node, pod))) continue;
      for (const { borrowing } of askingByNode.get(name) ?? []) if (borrowing) borrowing.pendingRevision++;
      this.#queueNode(name);
    }
  }

  #podWasRefused(pod: RefusedPod | undefined): void {
    if (!pod) return;
    const now = this.#dependencies.clock.now();
    for (const [owner, each] of this.#refused) if (!isRecent(each, now)) this.#refused.delete(owner);
    const owner = pod.ownerUid ?? pod.namespace;
    if (!isRecent(pod, now) || pod.at < (this.#refused.get(owner)?.at ?? 0)) return;
    this.#refused.set(owner, pod);
    const sharing = this.quotasIn(pod.namespace).flatMap(({ namespaces }) => namespaces ?? []);
    for (const namespace of [pod.namespace, ...sharing]) this.#queueQuota(namespace);
  }
}
