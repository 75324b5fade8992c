// Makes dist/: the program with its chunks, and the policy library with its types.
import { execFileSync } from "node:child_process";
import { chmodSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { PROGRAM } from "./deploy/publish/bundle.js";
import { NOTICES, noticesOf, packagesIn, SBOM, sbomOf } from "./deploy/publish/contents.js";

const dist = (file = "") => join(import.meta.dirname, "dist", file);
const common = { absWorkingDir: import.meta.dirname, format: "esm" };

rmSync(dist(), { recursive: true, force: true });

const { metafile } = await build({
  ...PROGRAM,
  ...common,
  outdir: dist(),
  // Each subcommand loads only its own chunks. They are .mjs, since the image has no package.json to call them modules.
  splitting: true,
  chunkNames: "chunks/[name]-[hash]",
  outExtension: { ".js": ".mjs" },
  // Bundled CommonJS packages require Node's own modules.
  banner: {
    js: 'import { createRequire as __createRequire } from "node:module";\nconst require = __createRequire(import.meta.url);',
  },
});
renameSync(dist("startup-boost.mjs"), dist("startup-boost.js"));
chmodSync(dist("startup-boost.js"), 0o755);
const packages = packagesIn(metafile, import.meta.dirname);
writeFileSync(dist(NOTICES), noticesOf(packages));
writeFileSync(dist(SBOM), sbomOf(import.meta.dirname, packages));

await build({
  ...common,
  entryPoints: ["shared/index.ts"],
  outfile: "dist/index.js",
  bundle: true,
  target: "node20",
  platform: "neutral",
  mainFields: ["module", "main"],
  external: ["zod"],
});

execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "shared"], {
  cwd: import.meta.dirname,
  stdio: "inherit",
});
