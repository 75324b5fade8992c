import t from "tap";
import { run } from "../../harness/run.js";

t.test("no crash, hang or bad patch, within 256 MiB of heap and five minutes", async (t) => {
  const script = new URL("../../harness/simulated/fuzz.js", import.meta.url).pathname;
  const { code, stdout, stderr } = await run(process.execPath, ["--max-old-space-size=256", script], {
    timeout: 300_000,
    check: false,
  });
  t.equal(code, 0, stderr);
  t.match(stdout, /^[1-9]\d+ reviews were patched/);
});
