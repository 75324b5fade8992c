import { randomUUID } from "node:crypto";
import { createInterface } from "node:readline/promises";
import type { V1Pod } from "@kubernetes/client-node";
import { longRunningContainers } from "../../shared/kube/pod.ts";
import { formatMilli } from "../../shared/kube/quantity.ts";
import { DOMAIN } from "../../shared/names.ts";
import { type Api, collection } from "../../shared/runtime/api.ts";
import { InputError, printable, quote } from "../../shared/text.ts";
import { at, readManifests, type Workload, workloadOf } from "../explain/manifests/manifests.ts";
import { connect } from "../kubectl.ts";
import type { ScopeFlags } from "../scope.ts";
import { print, printJson, printToStderr } from "../terminal.ts";
import { containerToTune, copyOf, trialsOf } from "./copy.ts";
import { draw, knee, type Point } from "./curve.ts";
import { measure } from "./measure.ts";

export interface TuneFlags extends ScopeFlags {
  filename?: string[];
  container?: string;
  sizes: string[];
  timeout: number;
  yes?: boolean;
}

const KINDS = [
  { kind: "Deployment", group: "/apis/apps/v1", short: "deploy" },
  { kind: "StatefulSet", group: "/apis/apps/v1", short: "sts" },
  { kind: "DaemonSet", group: "/apis/apps/v1", short: "ds" },
];

async function findWorkload(api: Api, flags: TuneFlags, target: string | undefined): Promise<Workload> {
  const namespace = flags.namespace ?? api.namespace;
  const [, type = "", name = ""] = /^([^./]+)(?:\.apps)?\/([^/]+)$/.exec(target ?? "") ?? [];
  const known = KINDS.find(({ kind, short }) =>
    [kind, `${kind}s`, short].some((each) => each.toLowerCase() === type.toLowerCase()),
  );
  let found: (Workload | undefined)[];
  if (flags.filename) {
    const all = (await readManifests(flags.filename)).flatMap((each) => workloadOf(each, namespace) ?? []);
    found = all.filter((each) => !target || (each.name === name && each.kind === (known?.kind ?? each.kind)));
  } else if (known) {
    const url = `${collection(known.group, `${known.kind.toLowerCase()}s`, namespace)}/${encodeURIComponent(name)}`;
    found = [workloadOf({ kind: known.kind, value: await api.send("GET", url), lineOf: () => 1 }, namespace)];
  } else {
    throw new InputError(
      `${target ? `${quote(target)} is not a workload; ` : ""}name deployment/NAME, statefulset/NAME or daemonset/NAME, or pass -f FILE`,
    );
  }
  const [workload] = found;
  if (!workload || found.length > 1)
    throw new InputError(`the input has ${found.length} workloads that match; name one, as in deployment/NAME`);
  return workload;
}

async function confirms(): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => terminal.once("close", () => setImmediate(resolve, "")));
  const answer = await Promise.race([terminal.question("Go on? [y/N] ").catch(() => ""), closed]);
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}

/** Shows progress as one updating line on a terminal, and otherwise as a line every 10 seconds. */
function progressOf(title: string) {
  let shownAt = 0;
  return (text: string) => {
    if (process.stderr.isTTY) return void process.stderr.write(`\r\x1b[K${printable(`${title}: ${text}`)}`);
    if (Date.now() - shownAt < 10_000) return;
    shownAt = Date.now();
    printToStderr(`${title}: ${text}`);
  };
}

function report(workload: Workload, container: string, points: Point[], json: boolean): number {
  const chosen = knee(points);
  const key = `${longRunningContainers(workload.pod.spec).length > 1 ? `${container}.` : ""}${DOMAIN}/cpu`;
  const annotation = chosen?.raises ? { [key]: chosen.amount } : null;
  if (json) {
    const { kind, name, namespace } = workload;
    const results = points.map(({ amount, size, seconds, problem }) => ({
      amount,
      request: formatMilli(size.requests),
      limit: formatMilli(size.limits),
      seconds,
      problem,
    }));
    printJson({ kind, name, namespace, container, results, annotation });
  } else {
    print(`${draw(points)}\n`);
    if (!chosen) print("No size started.");
    else if (!annotation) print("More CPU does not pay: this container needs no boost.");
    else {
      const isLargest = chosen === points.findLast((point) => !point.problem);
      const verdict = isLargest ? "The largest size that started was the fastest." : "More CPU stops paying here.";
      print(`${verdict} Add to the pod template's annotations:\n\n  ${key}: ${quote(chosen.amount)}`);
    }
  }
  return chosen ? 0 : 1;
}

export async function tune(flags: TuneFlags, target: string | undefined): Promise<number> {
  const api = await connect(flags);
  const workload = await findWorkload(api, flags, target);
  const { kind, name, namespace, manifest, templatePath } = workload;
  const container = containerToTune(workload, flags.container);
  const trials = trialsOf(container, flags.sizes);
  const template = at(manifest.typed?.() ?? manifest.value, templatePath) as V1Pod;

  printToStderr(`This starts ${trials.length} copies of the pod of ${kind} ${namespace}/${name}, one at a time.`);
  printToStderr("Each runs your real program with its real Secrets and volumes, and does whatever that does at start.");
  if (!flags.yes && (flags.filename?.includes("-") || !(await confirms())))
    throw new InputError("nothing was started; pass --yes to go on without being asked");

  const stop = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stop.abort());
  process.stderr.on("error", () => stop.abort());
  const bench = {
    api,
    namespace,
    id: randomUUID(),
    container: container.name,
    timeout: flags.timeout,
    signal: stop.signal,
  };
  const points: Point[] = [];
  for (const trial of trials) {
    const title = `[${points.length + 1}/${trials.length}] ${trial.amount}`;
    const outcome = await measure(
      bench,
      copyOf(workload, template, container.name, trial, bench.id),
      progressOf(title),
    );
    if (process.stderr.isTTY) process.stderr.write("\r\x1b[K");
    printToStderr(
      stop.signal.aborted
        ? "Interrupted. The copies are removed."
        : `${title}: ${outcome.problem ?? `started in ${outcome.seconds} s`}`,
    );
    if (stop.signal.aborted) return 130;
    points.push({ ...trial, ...outcome });
  }
  return report(workload, container.name, points, flags.output === "json");
}
