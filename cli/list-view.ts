// Fills the view that the webhook plans from, by listing each of its kinds once.
import { ClusterView, KINDS, type Kind, type KindName, kindsFor, type ViewOptions } from "../shared/boost/view.ts";
import { keyOf } from "../shared/object-store.ts";
import { type Api, type ApiObject, codeOf, collection, orMissing, pages } from "../shared/runtime/api.ts";
import { discover } from "../shared/runtime/discovery.ts";

/** Runs one read, and notes its failure under the name of what it reads. */
export type Attempt = (what: string, read: () => Promise<unknown>) => Promise<unknown>;

/** With a namespace, it reads only what bears on the pods there. */
export async function listView(
  api: Api,
  namespace: string | undefined,
  options: ViewOptions,
  attempt: Attempt,
): Promise<ClusterView> {
  const view = new ClusterView(options);

  async function list(name: KindName): Promise<void> {
    const { group, plural, schema, query = {}, isLocal, optional }: Kind = KINDS[name];
    const add = (object: ApiObject) => view.set(name, keyOf(object.metadata), schema.safeParse(object).data as never);
    // Whoever may work in one namespace may usually read it, but not list them all.
    if (name === "namespaces" && namespace) {
      const own = await orMissing(api.send<ApiObject>("GET", `${group}/${plural}/${encodeURIComponent(namespace)}`));
      return own && add(own);
    }
    try {
      for await (const { items } of pages(api, collection(group, plural, isLocal && namespace), { query }))
        items?.forEach(add);
    } catch (error) {
      if (!optional || codeOf(error) !== 404) throw error;
    }
  }

  view.server = await discover(api).catch(() => undefined);
  for (const name of kindsFor(options)) await attempt(KINDS[name].plural, () => list(name));
  return view;
}
