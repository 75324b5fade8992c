// The baseline of the updater: bare-loop.js NAMESPACE [--report]. It watches, and resizes each pod that turns Ready.
// With --report it also writes a status and an event once a resize is in force, to load the API server as we do.
import { STATUS_ANNOTATION } from "../../shared/names.ts";
import { connectDirectly } from "../../shared/runtime/credentials.ts";
import { until } from "../harness/run.js";
import { follow } from "../harness/workloads/played.js";
import { isReady, planIn } from "../harness/workloads/workloads.js";

const [namespace, reporting] = process.argv.slice(2);
const api = await connectDirectly({}, "bare-loop");
const send = (method, path, body) =>
  api.send(method, `/api/v1/namespaces/${namespace}/${path}`, { body, silenceMs: 60_000 });
const [resized, reported] = [new Set(), new Set()];

function resize(pod) {
  const body = [{ op: "replace", path: "/spec/containers/0/resources", value: planIn(pod).containers[0].postStartup }];
  send("PATCH", `pods/${pod.metadata.name}/resize`, body).catch(() => resize(pod));
}

async function report({ name, uid }) {
  const path = `/metadata/annotations/${STATUS_ANNOTATION.replace("/", "~1")}`;
  await send("PATCH", `pods/${name}`, [{ op: "add", path, value: "{}" }]);
  await send("POST", "events", { metadata: { name }, involvedObject: { kind: "Pod", namespace, name, uid } });
  console.log("reported");
}

const isInForce = ({ metadata, spec, status }) =>
  metadata.generation > 1 &&
  status.containerStatuses[0].resources.requests.cpu === spec.containers[0].resources.requests.cpu;

const { state } = follow({ api }, namespace, (pod) => {
  const { name } = pod.metadata;
  if (isReady(pod) && !resized.has(name)) {
    resized.add(name);
    resize(pod);
  } else if (reporting && isInForce(pod) && !reported.has(name)) {
    reported.add(name);
    report(pod.metadata);
  }
});
await until("the list", () => state.synced);
console.log("watching");
