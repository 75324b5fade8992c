// The npm package, installed outside the checkout.
import { existsSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import t from "tap";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { startUpdater, startWebhook, unregister } from "../harness/product/product.js";
import { run } from "../harness/run.js";
import { boostedAndBack } from "../harness/workloads/pods.js";

const cluster = await startCluster();

/** The machine's own Node, which may be older than the one that the tests run on. */
const systemNode = process.env.PATH.split(delimiter)
  .filter((folder) => !folder.includes("node_modules"))
  .map((folder) => join(folder, "node"))
  .find(existsSync);

const USE = `import { admit, type Pod } from "startup-boost";
const pod: Pod = {
  metadata: { annotations: { "startup-boost/cpu": "4x" } },
  spec: { containers: [{ name: "app", resources: { requests: { cpu: "250m" } } }] },
};
console.log(admit(pod).plan?.containers[0]?.startup.requests?.cpu);
// @ts-expect-error A pod has a spec.
export const wrong: Pod = {};
`;

for (const source of ["packed", "git"]) {
  t.test(`from ${source === "git" ? "a git URL" : "npm pack"}`, needsNode(), async (t) => {
    const cwd = join(process.env.PACKAGES, source);
    const program = [systemNode, join(cwd, "global/bin/startup-boost")];
    const servers = await Promise.all([startWebhook(cluster, [], { program }), startUpdater(undefined, { program })]);
    t.teardown(() => Promise.all([unregister(cluster, "startup-boost"), ...servers.map((server) => server.stop())]));
    t.strictSame(await boostedAndBack(t, cluster), [600, 200]);

    const env = { ...process.env, PATH: `${join(cwd, "node_modules/.bin")}${delimiter}${process.env.PATH}` };
    t.match(await cluster.kubectl(["boost", "status"], { env }), /unboosted/, "it is a kubectl plugin");
    writeFileSync(join(cwd, "use.mts"), USE);
    await run("tsc", ["--strict", "--module", "nodenext", "--target", "es2022", "use.mts"], { cwd });
    t.equal((await run(systemNode, ["use.mjs"], { cwd })).stdout, "1\n", "and a typed library");
  });
}
