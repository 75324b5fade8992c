// From the last release, chart and program, to this one and back.
import { join } from "node:path";
import t from "tap";
import { can, needsNode, skipped, startCluster } from "../harness/cluster.js";
import { lastRelease } from "../harness/last-release.js";
import { boostedAndBack, create } from "../harness/pods.js";
import { HOME, helm, isCalled, upgrade } from "../harness/product.js";
import { run, until } from "../harness/run.js";
import { pod } from "../harness/workloads.js";

const [cluster, last] = [await startCluster(), await lastRelease()];
const test = (name, body) => t.test(name, last ? needsNode() : skipped("this clone lacks the last release"), body);
const LAST = { repository: "localhost/startup-boost", tag: "last" };

/** A pod that is boosted before `change` comes down after it, and a later one has its whole cycle. */
async function across(t, tag, change) {
  const earlier = await create(t, cluster, pod({ boost: { cpu: "3x", memory: "2x" } }));
  await earlier.running();
  t.strictSame([await earlier.cgroup(), await earlier.cgroup("memory")], [600, 128]);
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
