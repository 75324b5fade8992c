// From the last release, chart and program, to this one and back.
import { join } from "node:path";
import t from "tap";
import { can, needsNode, skipped, startCluster } from "../harness/cluster/cluster.js";
import { lastRelease } from "../harness/product/last-release.js";
import { HOME, helm, isCalled, upgrade } from "../harness/product/product.js";
import { run, until } from "../harness/run.js";
import { boostedAndBack, create, podOf } from "../harness/workloads/pods.js";
import { pod, sizeIn, workload } from "../harness/workloads/workloads.js";

const [cluster, last] = [await startCluster(), await lastRelease()];
const test = (name, body) => t.test(name, last ? needsNode() : skipped("this clone lacks the last release"), body);
const LAST = { repository: "localhost/startup-boost", tag: "last" };

/** Two pods with `auto`. One is boosted when the release changes, and the other has been admitted and has yet to run. */
async function startRollout(namespace) {
  const add = (name, spec) =>
    cluster.apply(workload("Deployment", namespace, name, pod({ boost: { cpu: "auto", hold: "0s" }, spec })));
  await add("running");
  await add("gated", { schedulingGates: [{ name: "example.com/later" }] });
  const [running, gated] = [await podOf(cluster, namespace, "running"), await podOf(cluster, namespace, "gated")];
  await running.sized("50m/4");
  async function finish(app) {
    await app.running();
    await app.touch("ready");
    return `${sizeIn(await app.reaches("unboosted"))} ${await app.cgroup()}`;
  }
  return {
    async finish() {
      await cluster.api.send("PATCH", gated.url, { body: [{ op: "remove", path: "/spec/schedulingGates" }] });
      const sizes = [await finish(running), await finish(gated)];
      await cluster.kubectl(["delete", "deployments", "--all", "-n", namespace]);
      return sizes;
    },
  };
}

/** A pod that is boosted before `change` comes down after it, and a later one has its whole cycle. */
async function across(t, tag, change) {
  const earlier = await create(t, cluster, pod({ boost: { cpu: "3x", memory: "2x" } }));
  await earlier.running();
  t.strictSame([await earlier.cgroup(), await earlier.cgroup("memory")], [600, 128]);
  const namespace = await cluster.namespace();
  const rollout = await startRollout(namespace);
  await change();
  await until(`only ${tag} to run`, async () => {
    const images = await cluster.kubectl([
      "get",
      "pods",
      "-n",
      HOME,
      "-o",
      "jsonpath={.items[*].spec.containers[*].image}",
    ]);
    return images.split(" ").every((image) => image.endsWith(`:${tag}`));
  });
  await earlier.touch("ready");
  await earlier.reaches("unboosted");
  t.strictSame([await earlier.cgroup(), await earlier.cgroup("memory")], [200, 64]);
  t.strictSame(await rollout.finish(), Array(2).fill("50m/200m 200"));
  t.strictSame(await boostedAndBack(t, cluster), [600, 200]);
}

if (can.node && last) {
  await cluster.loadBuilt(last, `${LAST.repository}:${LAST.tag}`);
  await cluster.loadProduct();
  await cluster.namespace(HOME, { "pod-security.kubernetes.io/enforce": "restricted" });
  await helm(["install", "--wait"], { image: LAST }, join(last, "deploy/chart"));
  await until("the webhook to be called", () => isCalled(cluster));
}

// With --reuse-values, Helm leaves out the defaults of every value that is new.
test("an upgrade", (t) => across(t, "test", () => upgrade({}, "--reuse-values")));

test("a rollback", (t) => across(t, "last", () => run("helm", ["rollback", "startup-boost", "-n", HOME, "--wait"])));
