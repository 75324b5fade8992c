// What the manual says that a program can check: its links, its commands and its recipes.
import { existsSync, globSync } from "node:fs";
import { dirname, join } from "node:path";
import { load } from "js-yaml";
import t from "tap";
import { GUIDES, listedCommands, missingFrom, stepsIn } from "../harness/product/guides.js";
import { cli } from "../harness/product/product.js";
import { ROOT, readInRepo } from "../harness/run.js";
import { review } from "../harness/simulated/planning.js";
import { OF_REPLICA_SET, pod, show } from "../harness/workloads/workloads.js";

/** As GitHub makes them. */
const anchorsIn = (page) =>
  [...readInRepo(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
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
  const linksIn = (page) => [...readInRepo(page).matchAll(/\]\(([^):]+)\)/g)].map(([, link]) => link);
  for (const page of pages) {
    const broken = linksIn(page).filter((link) => !leadsSomewhere(page, link));
    t.strictSame(broken, [], page);
    if (page !== "README.md") t.ok(linksIn("README.md").includes(page), `the README links ${page}`);
  }
});

t.test("the suite `guides` runs each command of the guides, unless CONTRIBUTING.md lists it", async (t) => {
  t.strictSame(GUIDES.toSorted(), globSync(["README.md", "docs/guides/*.md"], { cwd: ROOT }).sort());
  const commands = GUIDES.flatMap(stepsIn).map(({ command }) => command);
  t.strictSame(
    listedCommands().filter((command) => !commands.includes(command)),
    [],
    "it lists no command that the guides have lost",
  );
  for (const page of GUIDES) {
    const inSentences = readInRepo(page).match(/(?<!`)`(kubectl|helm|make|npm|startup-boost) [^`]+`/g) ?? [];
    const unknown = inSentences.filter((code) => code !== "`kubectl boost`" && !commands.includes(code.slice(1, -1)));
    t.strictSame(unknown, [], `${page} has no command outside its blocks`);
  }
});

t.test("that suite fails on a wrong size in a page's output, and not on another time or pod", async (t) => {
  const printed = "web-5f888f4956-qjlhd holding cpu 100m/4 memory 32Mi/64Mi 6";
  t.strictSame(missingFrom(printed, "web-7c9d6b5f48-x2mzp holding cpu 100m/4 9"), []);
  t.strictSame(missingFrom(printed, "holding cpu 100m/2 memory 32Mi/1Gi"), ["100m/2", "32Mi/1Gi"]);
});

/** The first YAML block under a heading. */
const yamlUnder = (page, heading) => /```yaml\n([^`]*)```/.exec(readInRepo(page).split(`# ${heading}\n`)[1])[1];

t.test("each recipe does what its heading says", async (t) => {
  const rows = [
    ["README.md", "Switch it on", "400m/4", "400m/1"],
    ["docs/annotations.md", "Only a faster start", "400m/4", "400m/1"],
    ["docs/annotations.md", "A smaller steady request", "400m/1", "200m/500m"],
    ["docs/annotations.md", "More memory to start with", "32Mi/128Mi", "32Mi/64Mi"],
    ["docs/guides/rollout.md", "4. Preview the whole cluster", "400m/4", "400m/1"],
    ["docs/other-tools.md", "Karpenter and the cluster autoscaler", "1600m/4", "400m/1"],
  ];
  for (const [page, heading, ...sizes] of rows) {
    const yaml = yamlUnder(page, heading);
    const { rules, ...annotations } = load(yaml);
    const flags = rules ? ["--rules", join(t.testdir({ rules: yaml }), "rules")] : [];
    const input = JSON.stringify(
      pod({ ...OF_REPLICA_SET, annotations, cpu: "400m/1", env: [{ name: "JAVA_TOOL_OPTIONS", value: "-Xmx32m" }] }),
    );
    const { stdout } = await cli(["explain", "-f", "-", "-o", "json", ...flags], { input });
    const [{ containers, warnings }] = JSON.parse(stdout);
    const resource = heading.includes("memory") ? "memory" : "cpu";
    const [{ startup, postStartup }] = containers;
    t.strictSame([show(startup, resource), show(postStartup, resource), ...warnings], sizes, heading);
  }
});

t.test("the JVM's recipe is created as it was written, and so needs no processor count", async (t) => {
  const { template } = load(yamlUnder("docs/guides/jvm.md", "The JVM")).spec;
  const admitted = review(template);
  t.strictSame([admitted.outcome, admitted.warnings, admitted.pod.spec], ["boosted", [], template.spec]);
});
