import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../../../shared/text.ts";

const MANIFEST_NAME = /\.(ya?ml|json)$/i;

/** Directories that a tool must render first, and the files that identify them. */
const SOURCES = [
  { marks: ["Chart.yaml"], what: "a Helm chart", render: "helm template" },
  {
    marks: ["kustomization.yaml", "kustomization.yml", "Kustomization"],
    what: "a kustomization",
    render: "kubectl kustomize",
  },
];

/** Returns false if the path cannot be read. The error is reported when the file is opened. */
function isFolder(path: string): boolean {
  try {
    return path !== "-" && statSync(path).isDirectory();
  } catch {
    return false;
  }
}

function filesIn(folder: string, recursive: boolean): string[] {
  const source = SOURCES.find(({ marks }) => marks.some((mark) => existsSync(join(folder, mark))));
  if (source) throw new InputError(`${folder} is ${source.what}; pipe \`${source.render} ${folder}\` to -f -`);
  return readdirSync(folder, { withFileTypes: true })
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (!entry.isDirectory()) return MANIFEST_NAME.test(entry.name) ? path : [];
      return recursive && !entry.name.startsWith(".") ? filesIn(path, recursive) : [];
    });
}

/** The files that `-f` names, each once. As for kubectl, a folder stands for its YAML and JSON files. */
export function manifestFiles(paths: readonly string[], recursive: boolean): string[] {
  const files = paths.flatMap((path) => {
    if (!isFolder(path)) return path;
    const found = filesIn(path, recursive);
    if (found.length === 0) throw new InputError(`${path}: no .yaml, .yml or .json file is directly in this folder`);
    return found;
  });
  return [...new Set(files)];
}
