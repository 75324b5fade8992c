// The default hold, as the chart installs it, with real metrics-server on the real kubelet.
import t from "tap";
import { skipped, startCluster } from "../harness/cluster/cluster.js";
import { KUBE } from "../harness/cluster/tools.js";
import { aggregationFlags, startMetricsServer } from "../harness/neighbours/monitoring.js";
import { cli, HOME, install, releaseMetric, releasePods } from "../harness/product/product.js";
import { create } from "../harness/workloads/pods.js";
import { container, pod, resources, show, statusIn } from "../harness/workloads/workloads.js";

const isMonitored = process.env.CLUSTER === "node";
const options = isMonitored ? {} : skipped("metrics-server runs only beside the node back end");
const cluster = await startCluster({ apiServerFlags: isMonitored ? await aggregationFlags() : {} });
if (isMonitored) await install(cluster, { defaults: {} });

const SLOWLY = { seconds: 400, every: 1000 };

/** It is Ready at once. It takes all the CPU that it can get until /tmp/warm exists, and then about 35m. */
const service = (given) => ({
  cpu: "50m/100m",
  script: `
used() { read -r _ _ _ _ _ _ _ _ _ _ _ _ _ user system _ </proc/self/stat; used=$((user + system)); }
burn() { used; end=$((used + $1)); while [ $used -lt $end ]; do used; done; }
httpd -p 8080
while true; do burn 4; if [ -e /tmp/warm ]; then sleep 1; fi; done`,
  readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1 },
  ...given,
});
const boost = { cpu: "2x" };
const findings = async () => (await cli(["doctor", "-n", "default"])).stdout;

t.test("a boost lasts until the container has warmed up, across a change of leader", options, async (t) => {
  const add = (name, given) => create(t, cluster, pod(service({ name, boost, ...given })));
  const sidecar = container(service({ name: "side", restartPolicy: "Always" }));
  const quiet = { script: "", readinessProbe: undefined, boost: { "side.cpu": "2x" } };
  const podLevel = { spec: { resources: resources({ cpu: "50m/100m" }) } };
  const warming = [
    [await add("burstable"), "app"],
    [await add("guaranteed", { cpu: "100m/100m", memory: "64Mi/64Mi" }), "app"],
    [await add("sidecar", { ...quiet, spec: { initContainers: [sidecar] } }), "side"],
    ...(KUBE === "1.34" ? [] : [[await add("pod-level", podLevel), "app"]]),
  ];
  await warming[0][0].reaches("holding");
  t.match(await findings(), /WARN +pods +the cluster has no metrics API, so no warm-up can be measured/);

  await startMetricsServer(cluster);
  const undersized = await add("undersized", { cpu: "10m/20m", boost: { cpu: "20x", timeout: "120s" } });
  await undersized.reaches("holding");
  await undersized.touch("warm");
  for (const [app, name] of warming) {
    await app.until("a sample", (now) => statusIn(now, name)?.warmUp?.peakMillicores > 100, SLOWLY);
    t.equal(await app.cgroup("cpu", name), 200, `${app.name} is held`);
  }
  const updaters = (await releasePods(cluster, "updater")).map(({ metadata }) => metadata.name);
  await cluster.kubectl(["delete", "pod", "-n", HOME, ...updaters]);
  const warmAt = Date.now();
  for (const [app, name] of warming) await app.touch("warm", name);

  for (const [app, name] of warming) {
    const status = statusIn(
      await app.until("the end", (now) => statusIn(now, name).phase === "unboosted", SLOWLY),
      name,
    );
    t.strictSame([status.reason, await app.cgroup("cpu", name)], ["Settled", 100], app.name);
    // The first window that fits may reach back a little before the drop.
    t.ok(Date.parse(status.endedAt) - warmAt >= 45_000 && status.warmUp.peakMillicores > 100, JSON.stringify(status));
    t.match(await app.events(1), [{ type: "Normal", reason: "Settled", message: /warmed up in \d+ s, peak use \d+m/ }]);
  }
  if (KUBE !== "1.34") t.equal(show((await warming[3][0].reaches("unboosted", "(pod)")).spec.resources), "50m/100m");
  t.ok((await releaseMetric(cluster, "updater", "warm_up_seconds_count")) >= warming.length);

  t.match(await undersized.events(1), [
    { type: "Warning", reason: "NeverSettled", message: /a CPU limit of \d+m would fit/ },
  ]);
  t.match(
    (await cli(["status"])).stdout,
    /^burstable +app +unboosted .* \+ \d+ +Settled$[\s\S]*^undersized: in its last minute it used/m,
  );
  const found = await findings();
  t.match(found, /WARN +pods +pod default\/undersized never settled: .* would fit/);
  t.notMatch(found, "metrics API");
});
