// A pod authenticates with its service account, and must not pay for client-node's loader in memory or start-up time.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import t from "tap";

const BUNDLE = join(import.meta.dirname, "../../../dist/startup-boost.js");

/** Returns the files of the bundle that `file` can load, without following the dynamic imports that match `except`. */
function reachableFrom(file, except, found = new Set()) {
  if (found.has(file)) return found;
  found.add(file);
  for (const [, dynamic, path] of readFileSync(file, "utf8").matchAll(/(\(\s*)?"(\.[\w./-]+\.mjs)"/g)) {
    if (!(dynamic && except?.test(path))) reachableFrom(join(dirname(file), path), except, found);
  }
  return found;
}

t.test("the bundle reaches the loader only by the dynamic import of the kubeconfig's chunk", async (t) => {
  const withLoader = (files) => [...files].filter((file) => /makePathsAbsolute/.test(readFileSync(file, "utf8")));
  t.equal(withLoader(reachableFrom(BUNDLE)).length, 1);
  t.strictSame(withLoader(reachableFrom(BUNDLE, /\/kubeconfig-/)), []);
});
