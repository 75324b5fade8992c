// What a fixed processor count or collector does for a JVM that starts with more CPU than it keeps.
import { range, say } from "../harness/run.js";
import { median, quantile, record } from "./figures.js";
import { rateFor, remove, serve, start, startLibraryCluster } from "./library.js";
import { FAILS_AFTER_MS } from "./open-loop.js";

const OPTIONS = ["", "-XX:ActiveProcessorCount=1", "-XX:+UseSerialGC"];
/** A fixed hold gives every option the same warm-up. The rest of the load meets the pod at its own size. */
const SECONDS = { boosted: 80, ofLoad: 100 };
const STARTS = Number(process.env.RUNS ?? 3);

const cluster = await startLibraryCluster();
const perSecond = await rateFor(cluster);

for (const memory of ["1Gi", "2Gi"]) {
  for (const option of OPTIONS) {
    const env = [{ name: "JAVA_TOOL_OPTIONS", value: `-XX:MaxRAMPercentage=75 -Xlog:gc ${option}` }];
    const given = { memory: `512Mi/${memory}`, boost: { cpu: "auto", pin: "false", hold: `${SECONDS.boosted}s` }, env };
    const starts = [];
    for (const _ of range(STARTS)) {
      if (starts.length > 0) await remove(starts.at(-1));
      starts.push(await start(cluster, given));
    }
    const [, collector] = /Using (\w+)/.exec(await cluster.kubectl(["logs", starts.at(-1).name]));
    const { requests, warmRequests, warmUse, rss } = await serve(cluster, starts.at(-1), perSecond, SECONDS.ofLoad);
    const latencies = warmRequests.map(({ ms }) => ms ?? FAILS_AFTER_MS);
    const name = `${memory}, ${option || "no option"}`;
    say(`${name}: ${collector}`);
    record(`Ready, ${name} (${collector})`, "s", median(starts.map(({ readyAfter }) => readyAfter)));
    record("  Failed requests", "requests", requests.filter(({ ms }) => ms === undefined).length);
    record("  Latency once unboosted, p50", "ms", median(latencies));
    record("  Latency once unboosted, p99", "ms", quantile(latencies, 0.99));
    record("  CPU use once unboosted", "m", warmUse);
    record("  RSS at the end", "MiB", rss);
  }
}
cluster.stop();
