import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { NOTICES, SBOM } from "../../deploy/publish/contents.js";
import { tool } from "../harness/cluster/tools.js";
import { ROOT, run } from "../harness/run.js";

const attempt = (program, args, env) =>
  run(program, args, { cwd: ROOT, check: false, env: { ...process.env, ...env } });

t.test("the workflows pass actionlint", async (t) => {
  const files = globSync(".github/workflows/*.yaml", { cwd: ROOT });
  t.equal(files.length, 3);
  t.strictSame(await attempt(await tool("actionlint"), files), { code: 0, stdout: "", stderr: "" });
});

t.test("the notices hold the licences of what is bundled, and of nothing else", async (t) => {
  const notices = readFileSync(join(ROOT, "dist", NOTICES), "utf8");
  for (const name of ["fastify", "@kubernetes/client-node", "find-my-way"]) {
    const licence = readFileSync(join(ROOT, "node_modules", name, "LICENSE"), "utf8").trim();
    t.ok(notices.includes(`\n${name} `) && notices.includes(licence), name);
  }
  t.notMatch(notices, /^(tap|esbuild) /m);
});

t.test("the SBOM lists what the notices list, at the installed versions", async (t) => {
  const read = (...path) => readFileSync(join(ROOT, ...path), "utf8");
  const { components } = JSON.parse(read("dist", SBOM));
  const inNotices = [...read("dist", NOTICES).matchAll(/^-{80}\n(\S+ \S+) \(/gm)].map(([, title]) => title);
  t.strictSame(
    components.map(({ name, version }) => `${name} ${version}`),
    inNotices,
  );
  const { version } = JSON.parse(read("node_modules/@kubernetes/client-node/package.json"));
  t.hasStrict(
    components.find(({ name }) => name === "@kubernetes/client-node"),
    {
      purl: `pkg:npm/%40kubernetes/client-node@${version}`,
      licenses: [{ expression: "Apache-2.0" }],
    },
  );
});

t.test("a release with a wrong version or registry is refused before anything is built", async (t) => {
  const rows = [
    [{ VERSION: "", REGISTRY: "localhost:5000" }, /VERSION="": write/],
    [{ VERSION: "1.2", REGISTRY: "localhost:5000" }, /VERSION="1.2"/],
    [{ VERSION: "1.2.0+build", REGISTRY: "localhost:5000" }, /VERSION="1.2.0\+build"/],
    [{ VERSION: "v1.2.0", REGISTRY: "" }, /REGISTRY="": write/],
    [{ VERSION: "1.2.0", REGISTRY: "https://localhost" }, /no scheme/],
    [{ VERSION: "1.2.0", REGISTRY: "localhost", DOWNLOAD_URL: "localhost/files" }, /DOWNLOAD_URL=/],
  ];
  for (const [env, stderr] of rows)
    t.match(await attempt(process.execPath, ["deploy/publish/release.js"], env), { code: 2, stderr });
});
