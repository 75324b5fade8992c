// What the manual says that a program can check: its links, and its recipes.
import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { load } from "js-yaml";
import t from "tap";
import { toMilli } from "../../shared/kube/quantity.ts";
import { review } from "../harness/planning.js";
import { cli } from "../harness/product.js";
import { ROOT } from "../harness/run.js";
import { planIn, pod, show } from "../harness/workloads.js";

const read = (file) => readFileSync(join(ROOT, file), "utf8");

/** As GitHub makes them. */
const anchorsIn = (page) =>
  [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

function leadsSomewhere(page, link) {
  const [path, anchor] = link.split("#");
  const file = path ? join(dirname(page), path) : page;
  return existsSync(join(ROOT, file)) && (!anchor || anchorsIn(file).includes(anchor));
}

t.test("every link leads somewhere, and the README to every page", async (t) => {
  const pages = globSync(["*.md", "docs/**/*.md"], { cwd: ROOT });
  const linksIn = (page) => [...read(page).matchAll(/\]\(([^):]+)\)/g)].map(([, link]) => link);
  for (const page of pages) {
    const broken = linksIn(page).filter((link) => !leadsSomewhere(page, link));
    t.strictSame(broken, [], page);
    if (page !== "README.md") t.ok(linksIn("README.md").includes(page), `the README links ${page}`);
  }
});

t.test("each recipe does what its title says", async (t) => {
  const results = {};
  for (const section of read("docs/recipes.md").split(/^## /m).slice(1)) {
    const [, yaml] = /```yaml\n([^`]*)```/.exec(section);
    const { rules, ...annotations } = load(yaml);
    const flags = rules ? ["--rules", join(t.testdir({ rules: yaml }), "rules")] : [];
    const input = JSON.stringify(
      pod({ annotations, cpu: "400m/1", env: [{ name: "JAVA_TOOL_OPTIONS", value: "-Xmx32m" }] }),
    );
    const { stdout } = await cli(["explain", "-f", "-", "-o", "json", ...flags], { input });
    const [{ containers, warnings }] = JSON.parse(stdout);
    const [title] = section.split("\n");
    const resource = title.includes("memory") ? "memory" : "cpu";
    results[title] = [show(containers[0].startup, resource), show(containers[0].postStartup, resource), ...warnings];
  }
  t.strictSame(results, {
    "A service that serves well from its first request": ["400m/4", "400m/1"],
    "Only a faster start": ["400m/4", "400m/1"],
    "A smaller steady request": ["400m/1", "200m/500m"],
    "More memory to start with": ["32Mi/128Mi", "32Mi/64Mi"],
    "A whole cluster": ["400m/4", "400m/1"],
    "Beside an HPA": ["400m/4", "400m/1"],
    "Beside Karpenter": ["1600m/4", "400m/1"],
  });
});

t.test(
  "the JVM's recipe fixes the processor count at the limit that the pod keeps, which pin does not do",
  async (t) => {
    const [, yaml] = /## For the JVM[^`]*```yaml\n([^`]*)```/.exec(read("docs/guides/jvm.md"));
    const optionsIn = ({ spec }) => spec.containers[0].env[0].value;
    const admitted = review(load(yaml));
    const cores = Number(toMilli(planIn(admitted.pod).containers[0].postStartup.limits.cpu)) / 1000;
    t.strictSame(
      [admitted.warnings, optionsIn(admitted.pod).split(" ")[0]],
      [[], `-XX:ActiveProcessorCount=${Math.ceil(cores)}`],
    );

    const onlyPinned = load(yaml.replace("-XX:ActiveProcessorCount=1 ", ""));
    onlyPinned.metadata.annotations["startup-boost/pin"] = "true";
    t.equal(optionsIn(review(onlyPinned).pod), "-XX:MaxRAMPercentage=75");
    t.notMatch(read("README.md"), /\bpin\b/, "so the README does not say to pin");
  },
);
