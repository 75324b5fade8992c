// Makes dist/: the program with its chunks, and the policy library with its types.
import { execFileSync } from "node:child_process";
import { chmodSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { NOTICES, noticesOf } from "./deploy/publish/notices.js";

const dist = (file = "") => join(import.meta.dirname, "dist", file);
const common = { absWorkingDir: import.meta.dirname, bundle: true, platform: "node", format: "esm", target: "node20" };

/**
 * An `import` of one of Node's own modules reads every export, and so loads what `require` would leave until it is used.
 * For node:http that is a whole fetch client, and several MiB in each process.
 */
const requireNodeModules = {
  name: "require-node-modules",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^node:/ }, ({ path, kind }) =>
      kind === "import-statement" ? { path, namespace: "required" } : { path, external: true },
    );
    onLoad({ filter: /./, namespace: "required" }, ({ path }) => ({
      contents: `module.exports = require("${path}");`,
    }));
  },
};

/**
 * client-node imports node-fetch for its generated clients, which we do not use. Loading it would print a deprecation
 * warning, so Node's own fetch stands in.
 */
const useNodesFetch = {
  name: "use-nodes-fetch",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^node-fetch$/ }, ({ path }) => ({ path, namespace: "fetch" }));
    onLoad({ filter: /./, namespace: "fetch" }, () => ({
      contents: "export const { Headers } = globalThis; export default fetch;",
    }));
  },
};

rmSync(dist(), { recursive: true, force: true });

const { metafile } = await build({
  ...common,
  metafile: true,
  plugins: [requireNodeModules, useNodesFetch],
  // Fastify loads these only for JSON schemas and for `inject`. V8 would keep their text in memory all the same.
  external: ["@fastify/ajv-compiler", "@fastify/fast-json-stringify-compiler", "light-my-request"],
  entryPoints: { "startup-boost": "cli/main.ts" },
  outdir: dist(),
  // Each subcommand loads only its own chunks. They are .mjs, since the image has no package.json to call them modules.
  splitting: true,
  chunkNames: "chunks/[name]-[hash]",
  outExtension: { ".js": ".mjs" },
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  // Bundled CommonJS packages require Node's own modules.
  banner: {
    js: 'import { createRequire as __createRequire } from "node:module";\nconst require = __createRequire(import.meta.url);',
  },
});
renameSync(dist("startup-boost.mjs"), dist("startup-boost.js"));
chmodSync(dist("startup-boost.js"), 0o755);
writeFileSync(dist(NOTICES), noticesOf(metafile, import.meta.dirname));

await build({
  ...common,
  entryPoints: ["shared/index.ts"],
  outfile: "dist/index.js",
  platform: "neutral",
  mainFields: ["module", "main"],
  external: ["zod"],
});

execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "shared"], {
  cwd: import.meta.dirname,
  stdio: "inherit",
});
