// status and tune, on the real node.

import { spawn } from "node:child_process";
import { once } from "node:events";
import t from "tap";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { save } from "../harness/cluster/control-plane.js";
import { BUNDLE, cli, startUpdater, startWebhook } from "../harness/product/product.js";
import { until } from "../harness/run.js";
import { create, podsIn } from "../harness/workloads/pods.js";
import { pod, resources, slowStarter, workload } from "../harness/workloads/workloads.js";

const cluster = await startCluster();
const test = (name, body) => t.test(name, needsNode(), body);
const [updater] = await Promise.all([startUpdater(), startWebhook(cluster)]);

function begin(t, args) {
  const child = spawn(process.execPath, [BUNDLE, ...args]);
  t.teardown(() => child.kill("SIGKILL"));
  const running = { child, text: "", exited: once(child, "exit") };
  child.stdout.on("data", (chunk) => {
    running.text += chunk;
  });
  return running;
}

test("status", async (t) => {
  const namespace = await cluster.namespace();
  const status = async (...args) => (await cli(["status", ...args])).stdout;
  const app = await create(
    t,
    cluster,
    pod({ name: "web", labels: { tier: "web" }, boost: { cpu: "3x", memory: "2x" } }),
    namespace,
  );
  await create(t, cluster, pod({ name: "bare", resources: resources({}), boost: { cpu: "2x" } }), namespace);
  await app.running();
  const table = await status("-n", namespace);
  t.match(
    table,
    /^web +app +boosted +cpu 150m\/600m, memory 64Mi\/128Mi +cpu 50m\/200m, memory 32Mi\/64Mi +- +Starting$/m,
  );
  t.match(table, /^bare +- +SKIPPED .*BestEffort$/m);
  t.match(table, "requests cpu 100m, memory 32Mi; limits cpu 400m, memory 64Mi");
  t.match(await status(), "No managed pods in namespace default");
  const json = JSON.parse(
    await status(
      "-A",
      "-l",
      "tier=web",
      "-o",
      "json",
      "--context",
      await cluster.kubectl(["config", "current-context"]),
    ),
  );
  t.match(json, {
    containers: { length: 1, 0: { namespace, pod: "web", phase: "boosted" } },
    extra: { limits: { cpu: "400m" } },
  });
  t.match(await cli(["status", "-l", "a b"]), { code: 2, stderr: /unable to parse/ });

  await updater.stop();
  const watching = begin(t, ["status", "-n", namespace, "--watch"]);
  await app.touch("ready");
  await until("the pod to show as overdue", () => /OVERDUE/.test(watching.text));
  updater.start();
  await until("the pod to show as unboosted", () =>
    /unboosted.* [\d.]+ +StartupComplete\n[\s\S]*requests cpu 0, memory 0/.test(watching.text),
  );
  watching.child.kill("SIGINT");
  t.strictSame(await watching.exited, [0, null]);
});

test("tune", async (t) => {
  const namespace = await cluster.namespace();
  const slow = workload(
    "Deployment",
    namespace,
    "slow",
    pod({ ...slowStarter(1.5), cpu: "125m/125m", boost: { cpu: "2x" } }),
    { replicas: 0 },
  );
  await cluster.apply(slow);
  const tune = (...args) => ["tune", "-n", namespace, ...args];
  const copies = () => podsIn(cluster, namespace);
  const nothingLeft = async () => (await cluster.kubectl(["get", "pods,jobs", "-n", namespace, "-o", "name"])) === "";

  t.match(await cli(tune("deployment/slow"), { input: "n\n" }), {
    code: 2,
    stderr: /your real program[\s\S]*nothing was started/,
  });
  t.match(await cli(tune("deployment/gone", "--yes")), { code: 2, stderr: /"gone" not found/ });

  const { code, stdout, stderr } = await cli(tune("deploy/slow", "--sizes", "1x,8x,900x"), { input: "y\n" });
  t.equal(code, 0, stderr);
  t.match(stdout, /^1x +125m\/125m +[\d.]+ +█{40}\n8x +1\/1 +[\d.]+ +█+ <-\n900x .*does not fit.*Insufficient cpu/m);
  t.match(stdout, 'startup-boost/cpu: "8x"');
  t.ok(await nothingLeft());

  const never = save("never.json", workload("StatefulSet", namespace, "never", pod()));
  const failed = await cli(tune("-f", never, "--yes", "--sizes=1x,2x", "--timeout=3s", "-o", "json"));
  t.match(
    [failed.code, JSON.parse(failed.stdout)],
    [1, { annotation: null, results: [{ problem: /never started/ }, { problem: /never started/ }] }],
  );

  const interrupted = begin(t, tune("deployment/slow", "--yes"));
  const [{ metadata }] = await until("a copy", async () => (await copies()).length > 0 && copies());
  t.strictSame(
    [Object.keys(metadata.labels), metadata.annotations],
    [["startup-boost/tune"], { "startup-boost/enabled": "false" }],
  );
  interrupted.child.kill("SIGINT");
  t.strictSame([(await interrupted.exited)[0], await nothingLeft()], [130, true], "Ctrl-C removes the copy");

  const killed = begin(t, tune("-f", never, "--yes", "--timeout=3s"));
  await until("a copy", async () => (await copies()).length > 0);
  killed.child.kill("SIGKILL");
  t.ok(
    await until("the cluster to remove the copy", nothingLeft, { every: 500 }),
    "and so does the cluster, after a kill",
  );
});
