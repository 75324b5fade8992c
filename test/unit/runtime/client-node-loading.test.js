// A pod authenticates with its service account, and must not pay for client-node in memory or start-up time.
import { readFileSync } from "node:fs";
import { registerHooks } from "node:module";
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

t.test("the bundle reaches client-node only by the dynamic import of the auth-provider chunk", async (t) => {
  const withLibrary = (files) =>
    [...files].filter((file) => /applyAuthentication|JSONPath|oauth4webapi/.test(readFileSync(file, "utf8")));
  t.equal(withLibrary(reachableFrom(BUNDLE)).length, 1);
  t.strictSame(withLibrary(reachableFrom(BUNDLE, /\/auth-provider-/)), []);
});

t.test("a service account's token loads none of client-node", async (t) => {
  const loaded = [];
  const hooks = registerHooks({
    resolve(specifier, context, next) {
      if (specifier.startsWith("@kubernetes/client-node")) loaded.push(specifier);
      return next(specifier, context);
    },
  });
  t.teardown(() => hooks.deregister());
  await import("../../../shared/runtime/api.ts");
  const { openCredentials } = await import("../../../shared/runtime/access/credentials.ts");
  const authenticate = (user, origin) =>
    openCredentials({ server: new URL("https://a.test"), cluster: {}, user, origin })();
  await authenticate({ tokenFile: join(t.testdir({ token: "a" }), "token") });
  t.strictSame(loaded, []);
  await authenticate({ "auth-provider": { name: "gcp", config: { "access-token": "a" } } }, { name: "me" });
  t.ok(loaded.length > 0, "an auth-provider does load it");
});
