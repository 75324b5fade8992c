// How esbuild bundles the program, for dist/ and for the single executable alike.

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

export const PROGRAM = {
  entryPoints: { "startup-boost": "cli/main.ts" },
  bundle: true,
  platform: "node",
  target: "node20",
  metafile: true,
  plugins: [requireNodeModules, useNodesFetch],
  // Fastify loads these only for JSON schemas and for `inject`. V8 would keep their text in memory all the same.
  external: ["@fastify/ajv-compiler", "@fastify/fast-json-stringify-compiler", "light-my-request"],
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
};
