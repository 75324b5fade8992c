// The commands of the README and the guides, run in order as a reader would.
import { writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import t from "tap";
import manifest from "../../package.json" with { type: "json" };
import { can, needsNode, startCluster } from "../harness/cluster/cluster.js";
import { BUSYBOX } from "../harness/cluster/images.js";
import { GUIDES, listedCommands, missingFrom, stepsIn } from "../harness/product/guides.js";
import { run, until } from "../harness/run.js";

const cluster = await startCluster();
const cwd = join(process.env.PLUGIN, "clone");
const env = { ...process.env, PATH: `${join(process.env.PLUGIN, "bin")}${delimiter}${process.env.PATH}` };
if (can.node) await cluster.loadBuilt(cwd, `localhost/startup-boost:${manifest.version}`);

/** The cluster can pull no image, so it has its own under other names. */
const withLocalImages = (text) => text.replaceAll("REGISTRY", "localhost").replace(/busybox:[\d.]+/, BUSYBOX);

async function type(command, output = "") {
  const { stdout } = await run("bash", ["-o", "pipefail", "-c", withLocalImages(command)], { cwd, env });
  const missing = missingFrom(stdout, output);
  if (missing.length > 0) throw new Error(`the output lacks ${missing.join(", ")}:\n${stdout}`);
  return { stdout };
}

/** These only read, and a reader takes longer to type them than the cluster needs to catch up. */
const ONLY_READS = /^kubectl boost (doctor|scan|status)/;

for (const page of GUIDES) {
  const steps = stepsIn(page).filter(({ command }) => !listedCommands().includes(command));
  if (steps.length === 0) continue;
  t.test(page, needsNode(), async (t) => {
    for (const { file, text, command, output } of steps) {
      if (file) {
        writeFileSync(join(cwd, file), withLocalImages(text));
        continue;
      }
      const attempt = () => type(command, output);
      const { stdout } = await (ONLY_READS.test(command) ? until(command, attempt, { every: 1000 }) : attempt());
      t.pass(command);
      t.comment(stdout);
    }
  });
}

t.test("the runbook's last commands leave nothing of the installation, and no boost", needsNode(), async (t) => {
  const kinds = "namespaces,mutatingwebhookconfigurations,validatingadmissionpolicies,clusterroles";
  t.notMatch(await cluster.kubectl(["get", kinds, "-o", "name"]), /startup-boost/);
  const limits = "jsonpath={.items[*].spec.containers[*].resources.limits.cpu}";
  t.equal(await cluster.kubectl(["get", "pods", "-n", "shop", "-o", limits]), "125m");
});
