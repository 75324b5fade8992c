// `make deploy` and `make release`. They need Docker, and a REGISTRY that both it and kind's node can reach.
import { appendFileSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { NOTICES } from "../../deploy/publish/contents.js";
import { copySources } from "../../deploy/publish/sources.js";
import { skipped, startCluster } from "../harness/cluster/cluster.js";
import { HOME, isCalled, releasePods } from "../harness/product/product.js";
import { ROOT, run, until } from "../harness/run.js";
import { boostedAndBack } from "../harness/workloads/pods.js";

const { REGISTRY, CLUSTER, CLUSTER_DIR } = process.env;
const canRun = CLUSTER === "kind" && REGISTRY;
const test = (name, body) => t.test(name, canRun ? {} : skipped("publishing needs Docker, and REGISTRY"), body);
const cluster = canRun && (await startCluster());

const VERSION = "9.8.7-test.1";
const cwd = join(CLUSTER_DIR, "checkout");
const inCheckout = async (program, ...args) => (await run(program, args, { cwd })).stdout.trim();
const make = (...args) => run("make", ["--old-file=node_modules/.installed", ...args], { cwd, check: false });
const imageOfRelease = async () => (await releasePods(cluster, "webhook"))[0].spec.containers[0].image;
const uninstall = () => run("helm", ["uninstall", "startup-boost", "-n", HOME, "--wait"]);

async function works(t) {
  await until("the webhook to be called", () => isCalled(cluster));
  t.strictSame(await boostedAndBack(t, cluster), [600, 200]);
}

let buildsForSeveral;

test("make deploy installs, and with the same tag again runs the new image", async (t) => {
  copySources(ROOT, cwd);
  await inCheckout("git", "init");
  symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
  appendFileSync(join(cwd, ".git/info/exclude"), "node_modules\n");
  const deploy = () => make("deploy", `IMAGE=${REGISTRY}/startup-boost:dev`);
  const first = await deploy();
  t.equal(first.code, 0, first.stderr.slice(-500));
  buildsForSeveral = !first.stderr.includes("alone. To build for");
  t.comment(`this Docker builds for ${buildsForSeveral ? "both platforms" : "its own platform"}`);
  await works(t);

  appendFileSync(join(cwd, "cli/main.ts"), 'process.stderr.write("the second build\\n");\n');
  t.equal((await deploy()).code, 0);
  for (const component of ["webhook", "updater"])
    for (const { metadata } of await releasePods(cluster, component))
      t.match(await cluster.kubectl(["logs", "-n", HOME, metadata.name]), "the second build");
  await uninstall();
});

test("make release", async (t) => {
  const { code, stdout, stderr } = await make("release", `VERSION=v${VERSION}`, `REGISTRY=${REGISTRY}`);
  if (!buildsForSeveral) return t.match([code, stderr], [2, /cannot build for linux\/amd64,linux\/arm64/]);
  t.equal(code, 0, stderr.slice(-500));
  const [image] = /\S+@sha256:\w+/.exec(stdout);
  const notices = readFileSync(join(cwd, "release", NOTICES), "utf8").trim();

  await t.test("the image", async (t) => {
    const { manifests } = JSON.parse(await inCheckout("docker", "buildx", "imagetools", "inspect", "--raw", image));
    const linux = manifests.filter(({ platform }) => platform.os === "linux");
    t.strictSame(linux.map(({ platform }) => platform.architecture).sort(), ["amd64", "arm64"]);
    t.equal(await inCheckout("docker", "run", "--rm", image, "--version"), VERSION);
    t.equal(await inCheckout("docker", "run", "--rm", "--entrypoint=cat", image, `/app/${NOTICES}`), notices);
  });

  await t.test("the npm tarball", async (t) => {
    const file = (name) => inCheckout("tar", "-xOf", `release/startup-boost-${VERSION}.tgz`, `package/${name}`);
    t.equal(JSON.parse(await file("package.json")).version, VERSION);
    t.equal(await file(`dist/${NOTICES}`), notices);
  });

  await t.test("the chart, with no value set", async (t) => {
    const chart = [`oci://${REGISTRY}/charts/startup-boost`, "--version", VERSION];
    if (REGISTRY.startsWith("localhost")) chart.push("--plain-http");
    await run("helm", ["install", "startup-boost", ...chart, "-n", HOME, "--create-namespace", "--wait"]);
    await works(t);
    t.equal(await imageOfRelease(), image);
    await uninstall();
    await inCheckout("helm", "pull", ...chart, "--untar");
    t.equal(readFileSync(join(cwd, "startup-boost", NOTICES), "utf8").trim(), notices);
  });

  return t.test("the manifest", async (t) => {
    await cluster.kubectl(["delete", "namespace", HOME]);
    const manifest = join(cwd, "release/startup-boost.yaml");
    await cluster.kubectl(["apply", "-f", manifest]);
    await works(t);
    t.equal(await imageOfRelease(), image);
    t.ok(readFileSync(manifest, "utf8").replace(/^# /gm, "").includes(notices));
  });
});
