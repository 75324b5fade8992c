import t from "tap";
import { cureToAdd } from "../../../cli/status/cure.ts";
import { review } from "../../harness/simulated/planning.js";
import { planIn, pod } from "../../harness/workloads/workloads.js";

function noteOn(given) {
  const [{ reason, message }] = planIn(review(pod(given)).pod).warnings;
  return [message, cureToAdd(reason, message)];
}

t.test("a warning that says what to do gets no second cure", async (t) => {
  t.match(noteOn({ boost: { cpu: "1,5x" } }), [/as in 1\.5x$/, /^$/]);
  t.match(noteOn({ boost: { cpus: "2x" } }), [/did you mean cpu/, /^$/]);
  t.match(noteOn({ boost: { cpu: "2x" }, cpu: "-", memory: "-" }), [/give it a CPU request$/, /^$/]);
});

t.test("any other gets the catalogue's", async (t) => {
  t.match(noteOn({ boost: { cpu: "2x" }, spec: { os: { name: "windows" } } }), [/Windows/, /Remove the settings/]);
  t.equal(cureToAdd("BestEffort", undefined), "Give it a CPU request.");
});
