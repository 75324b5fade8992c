import { isDeepStrictEqual } from "node:util";
import { ClusterView, KINDS, type Kind, type KindName, type ViewOptions } from "../../shared/boost/view.ts";
import { keyOf } from "../../shared/object-store.ts";
import { printToStderr } from "../terminal.ts";
import { at, type Manifest, namespaceIn, parseAt, placeOf } from "./manifests/manifests.ts";

/** Whether the API server would list this object for the kind. An event's `source` selects by its component. */
function isOf({ kind, query }: Kind, manifest: Manifest): boolean {
  const fields = query?.fieldSelector?.split(",").map((pair) => pair.split("=")) ?? [];
  const fieldOf = (field = "") => at(manifest.value, field === "source" ? [field, "component"] : [field]);
  return kind === manifest.kind && fields.every(([field, value]) => fieldOf(field) === value);
}

/** Fills the view that the webhook plans from with the objects among the manifests. Of two with one name, the last counts. */
export function offlineCluster(options: ViewOptions, fallbackNamespace: string) {
  const view = new ClusterView({ ...options, vpa: true });
  const places = new Map<string, string>();

  function add(manifest: Manifest): void {
    const name = (Object.keys(KINDS) as KindName[]).find((each) => isOf(KINDS[each], manifest));
    if (!name) return;
    const { schema, isClusterScoped }: Kind = KINDS[name];
    // A DaemonSet is a workload too, whose mistakes are reported as such.
    const kept = name === "daemonsets" ? schema.safeParse(manifest.value).data : parseAt(manifest, [], schema);
    const namespace = isClusterScoped ? undefined : namespaceIn(manifest, fallbackNamespace);
    const key = keyOf({ namespace, name: String(at(manifest.value, ["metadata", "name"])) });
    const [earlier, place] = [places.get(`${name} ${key}`), placeOf(manifest, [])];
    if (earlier && !isDeepStrictEqual(view.objects[name].get(key), kept))
      printToStderr(`Note: ${manifest.kind} ${key} differs between ${earlier} and ${place}, and the last one counts`);
    places.set(`${name} ${key}`, place);
    view.set(name, key, kept as never);
  }

  return { view, add };
}
