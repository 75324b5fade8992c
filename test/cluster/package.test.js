// The npm package and the files of a release, installed outside the checkout.
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { load } from "js-yaml";
import t from "tap";
import { needsNode, startCluster } from "../harness/cluster/cluster.js";
import { RELEASED } from "../harness/product/packages.js";
import { cli, install, startUpdater, startWebhook, unregister } from "../harness/product/product.js";
import { ROOT, run, until } from "../harness/run.js";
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

const release = join(process.env.PACKAGES, "source/release");
const readReleased = (file) => readFileSync(join(release, file), "utf8");

t.test("a release has checksums, a krew manifest, an SBOM, and a chart that names its image", async (t) => {
  const { stdout } = await run("sha256sum", ["--check", "checksums.txt"], { cwd: release });
  const files = readdirSync(release).filter((file) => !["chart", "checksums.txt"].includes(file));
  t.strictSame(
    stdout.trim().split("\n"),
    files.map((file) => `${file}: OK`),
  );

  const { spec } = load(readReleased("boost.yaml"));
  t.equal(spec.version, `v${RELEASED.VERSION}`);
  t.ok(spec.platforms.length >= 3);
  for (const { uri, sha256, bin } of spec.platforms) {
    const archive = uri.replace(`${RELEASED.DOWNLOAD_URL}/`, "");
    t.match(readReleased("checksums.txt"), `${sha256}  ${archive}\n`);
    t.match((await run("tar", ["-tf", archive], { cwd: release })).stdout.split("\n"), [bin, /NOTICES/, /sbom/]);
  }

  const namesIn = (file) => JSON.parse(readReleased(file)).components.map(({ name }) => name);
  t.strictSame(namesIn("kubectl-boost.sbom.cdx.json"), ["node", ...namesIn("sbom.cdx.json")]);
  const chart = join(release, `chart/startup-boost-${RELEASED.VERSION}.tgz`);
  const { annotations } = load((await run("helm", ["show", "chart", chart])).stdout);
  t.match(readReleased("startup-boost.yaml"), load(annotations["artifacthub.io/images"])[0].image);
});

t.test("the plugin's one file works with no Node on the PATH", needsNode(), async (t) => {
  const bin = join(process.env.CLUSTER_DIR, "plugin");
  mkdirSync(bin);
  const archive = `kubectl-boost-linux-${process.arch === "x64" ? "amd64" : process.arch}.tar.gz`;
  await run("tar", ["-xf", join(release, archive)], { cwd: bin });
  for (const name of ["kubectl", "rm"])
    symlinkSync((await run("sh", ["-c", `command -v ${name}`])).stdout.trim(), join(bin, name));
  symlinkSync("kubectl-boost", join(bin, "kubectl_complete-boost"));
  const kubectl = async (...args) => {
    const { stdout, stderr } = await run(join(bin, "kubectl"), args, { env: { ...process.env, PATH: bin } });
    return stdout + (args[0] === "boost" ? stderr : "");
  };
  await install(cluster);
  await boostedAndBack(t, cluster);

  t.equal(await kubectl("boost", "--version"), `${RELEASED.VERSION}\n`);
  const explain = ["explain", "-f", join(ROOT, "deploy/examples/jvm-deployment.yaml")];
  t.equal(await kubectl("boost", ...explain), (await cli(explain)).stdout);
  t.match(await kubectl("boost", "status"), /unboosted/);
  t.match(await until("doctor to pass", () => kubectl("boost", "doctor")), /came back boosted/);
  t.match(await kubectl("__complete", "boost", "doc"), /^doctor/);
  t.match(await kubectl("boost", "completion", "bash"), /complete /);
});
