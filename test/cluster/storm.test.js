// Pods that arrive just as a request is being raised, on the real kubelet, which fails a pod that it has no room for.
import { setTimeout } from "node:timers/promises";
import fc from "fast-check";
import t from "tap";
import { parseVersion, SINCE } from "../../shared/kube/version.ts";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { startUpdater, startWebhook } from "../harness/product/product.js";
import { range, until } from "../harness/run.js";
import { follow } from "../harness/workloads/played.js";
import { create } from "../harness/workloads/pods.js";
import { guaranteed, HIGH } from "../harness/workloads/scenes.js";
import { pod, stateIn, statusIn, workload } from "../harness/workloads/workloads.js";

const cluster = await startCluster();
await cluster.apply(HIGH);
const [updater] = await Promise.all([startUpdater(), startWebhook(cluster)]);

const EACH_STORM = 8;
const STORMS = Math.ceil(Number(process.env.RUNS ?? 500) / EACH_STORM);
/** A pod that was stored this long before a raise was sent has reached the updater's watch. */
const SEEN_AFTER_MS = 100;
/** One scheduling cycle, on a machine that is busy. */
const BOUND_WITHIN_MS = 1000;

/** With one priority for all, the borrower is held back at admission and no pod can preempt another. */
const spec = { priorityClassName: "high" };

const borrower = (boost) =>
  pod({
    ...guaranteed("100m"),
    boost: { cpu: "1000x", ...boost },
    command: ["sleep", "infinity"],
    readinessProbe: undefined,
    spec,
  });

const waiters = new Set();
t.teardown(follow(cluster, "default", (seen) => [...waiters].map((waiter) => waiter(seen))));

/** Resolves on the same watch event that the updater acts on. */
const whenSeen = (name, holds) =>
  new Promise((resolve) => {
    const waiter = (seen) => seen.metadata.name === name && holds(seen) && waiters.delete(waiter) && resolve();
    waiters.add(waiter);
  });

/** Each raise of a pod, from the audit log. The updater's log shows which resizes were raises. */
function raisesOf(app) {
  const resizes = app.resizes();
  const lines = updater
    .log()
    .split("\n")
    .filter((line) => line.includes(`"default/${app.name}","direction":"up"`));
  return lines.map((line) => resizes.findLast(({ at }) => at <= JSON.parse(line).time));
}

t.test("no pod that the updater could have seen is failed by a raise", needsNode(), async (t) => {
  const raisesEarly = parseVersion(cluster.realNode.status.nodeInfo.kubeletVersion) >= SINCE.raiseWhileStopped;
  const steady = await create(t, cluster, borrower({ hold: "1s" }));
  await steady.reaches("unboosted");
  // All fit beside both borrowers, and none fits into the tenth that a raise leaves.
  const cpu = `${Math.floor(((await cluster.freeCpu()) - 100) / EACH_STORM)}m`;
  const stranger = (name) => pod({ name, cpu, image: "localhost/missing", imagePullPolicy: "Never", spec });

  /** Each gives a pod once it can be raised, and a function that ends its boost. */
  async function firstBoost(round) {
    const name = `borrower-${round}`;
    const due = whenSeen(name, (now) => (raisesEarly ? stateIn(now) : stateIn(now)?.state.running));
    const body = borrower({ hold: "1h" });
    const app = await create(undefined, cluster, { ...body, metadata: { ...body.metadata, name } });
    await due;
    return [app, app.remove];
  }
  async function reboost() {
    const { containerID, restartCount } = stateIn(await steady.get());
    const due = whenSeen(
      steady.name,
      (now) => stateIn(now).restartCount > restartCount || (raisesEarly && !stateIn(now).state.running),
    );
    await Promise.all([cluster.killContainer(containerID), due]);
    const isOver = (now) => statusIn(now).endedAt && statusIn(now).instance > restartCount;
    return [steady, () => steady.until("to come down", isOver)];
  }

  // A node is reconciled 50 ms after a change, so a raise comes about in the middle of this range.
  const delays = fc.sample(fc.tuple(fc.nat(120), fc.nat(10)), {
    seed: Number(process.env.SEED ?? 17),
    numRuns: STORMS,
    unbiased: true,
  });
  const failed = [];
  const borrowers = new Set();
  for (const [round, [first, apart]] of delays.entries()) {
    const [app, end] = await (round % 3 === 2 ? reboost() : firstBoost(round));
    borrowers.add(app);
    const strangers = await Promise.all(
      range(EACH_STORM).map(async (index) => {
        await setTimeout(first + index * apart);
        return Object.assign(await create(undefined, cluster, stranger(`stranger-${round}-${index}`)), {
          storedBy: Date.now(),
        });
      }),
    );
    for (const each of strangers) {
      const { status } = await each.until(
        "the kubelet's verdict",
        (now) => now.status.phase === "Failed" || stateIn(now),
      );
      if (status.phase === "Failed")
        failed.push({ name: each.name, reason: status.reason, storedBy: each.storedBy, app, round });
    }
    await Promise.all([...strangers.map((each) => each.remove()), end()]);
    await until(
      "the node to empty",
      async () => (await cluster.freeCpu()) >= Number.parseInt(cpu, 10) * EACH_STORM + 100,
    );
  }

  const leads = failed.map(({ app, storedBy }) => {
    const ahead = raisesOf(app).map(({ at }) => at - storedBy);
    return ahead.sort((a, b) => Math.abs(a) - Math.abs(b))[0];
  });
  const raised = [...borrowers].filter((app) => raisesOf(app).length > 0).length;
  t.comment(
    JSON.stringify({
      pods: STORMS * EACH_STORM,
      storms: STORMS,
      failed: failed.length,
      inStorms: new Set(failed.map(({ round }) => round)).size,
      msBeforeTheRaise: leads,
    }),
  );
  t.strictSame(
    [...new Set(failed.map(({ reason }) => reason))].filter((reason) => reason !== "OutOfcpu"),
    [],
  );
  t.ok(raised > borrowers.size / 4, `${raised} of ${borrowers.size} borrowers were raised`);
  t.strictSame(
    leads.filter((lead) => lead === undefined || lead > SEEN_AFTER_MS),
    [],
  );

  const creations = cluster.writes("test").filter(({ verb, resource }) => verb === "create" && resource === "pods");
  const bindings = cluster.writes("kube-scheduler").filter(({ subresource }) => subresource === "binding");
  const lostTheRace = ({ name, app }) => {
    const [created, bound] = [creations, bindings].map((writes) => writes.find((write) => write.name === name));
    return raisesOf(app).some(
      (raise) => created.at <= raise.doneAt && raise.at <= bound.doneAt && bound.at <= raise.doneAt + BOUND_WITHIN_MS,
    );
  };
  t.strictSame(
    failed.filter((each) => !lostTheRace(each)).map(({ name }) => name),
    [],
    "each that failed was created before a raise, and bound within a second after it",
  );
});

const REPLICAS = 6;
const ROLLOUTS = Number(process.env.ROLLOUTS ?? 4);

/** Rolls a Deployment of Guaranteed pods on a node that has room for so many of them. */
async function rollOut(t, room) {
  const namespace = await cluster.namespace();
  const [created, failed] = [new Set(), new Set()];
  t.teardown(
    follow(cluster, namespace, ({ metadata, status }) => {
      created.add(metadata.name);
      if (status.phase === "Failed" && !metadata.deletionTimestamp) failed.add(`${metadata.name}: ${status.message}`);
    }),
  );
  const free = await cluster.freeCpu();
  const cpu = `${Math.floor(free / room)}m`;
  const template = pod({ ...guaranteed(cpu), boost: { cpu: "auto" }, script: "sleep 4; touch /tmp/ready" });
  await cluster.apply(workload("Deployment", namespace, "web", template, { replicas: REPLICAS }));
  const rollout = (verb) => cluster.kubectl(["rollout", verb, "-n", namespace, "deployment/web"]);
  await rollout("status");
  for (const _ of range(ROLLOUTS)) {
    await rollout("restart");
    await rollout("status");
  }
  t.strictSame([created.size, [...failed]], [(ROLLOUTS + 1) * REPLICAS, []], "none is lost");
  await cluster.kubectl(["delete", "-n", namespace, "deployment/web"]);
  await until("the node to empty", async () => (await cluster.freeCpu()) === free);
  const raised = new Set(updater.log().match(new RegExp(`"${namespace}/[^"]*","direction":"up"`, "g")));
  return { raised: raised.size, created: created.size };
}

t.test("ordinary rollouts lose no pod, though their loans fill the node", needsNode(), async (t) => {
  const { raised, created } = await rollOut(t, 2 * REPLICAS);
  t.ok(raised >= created / 2, `${raised} of ${created} pods were raised`);
});

// Room is free there only in the moment between one pod leaving and the next being created.
t.test("ordinary rollouts lose no pod on a node that their surge fills exactly", needsNode(), async (t) => {
  const { raised, created } = await rollOut(t, REPLICAS + 2);
  t.ok(raised > 0, `${raised} of ${created} pods were raised`);
});
