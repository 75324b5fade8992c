// The licences of the packages that are in the bundle. Most of them ask to be passed on with their code.
import { readdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";

export const NOTICES = "THIRD-PARTY-NOTICES.txt";

const PACKAGE_FOLDER = /^.*node_modules\/(@[^/]+\/)?[^/]+/;
const RULE = "-".repeat(80);

function noticeOf(folder) {
  const { name, version, license, author } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice|copying|copyright)/i.test(file));
  if (!license && files.length === 0) throw new Error(`${name} is in the bundle, and names no licence`);
  const texts = files.sort().map((file) => readFileSync(join(folder, file), "utf8").replaceAll("\r", "").trim());
  const credit = `The package has no licence file. Its author: ${author?.name ?? author ?? "not named"}`;
  return [`${name} ${version} (${license ?? "see below"})`, ...(texts.length > 0 ? texts : [credit])].join("\n\n");
}

/** Takes esbuild's metafile of a build that ran in the folder `root`. */
export function noticesOf(metafile, root) {
  const bundled = Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs));
  const folders = new Set(bundled.flatMap((file) => PACKAGE_FOLDER.exec(file)?.[0] ?? []));
  const notices = [...folders].map((folder) => noticeOf(resolve(root, folder))).sort();
  return `${["The startup-boost program contains these packages.", ...new Set(notices)].join(`\n\n${RULE}\n`)}\n`;
}
