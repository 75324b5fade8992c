// The packages that are in the bundle: their licences, which most of them ask to be passed on, and an SBOM.
import { readdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";

export const NOTICES = "THIRD-PARTY-NOTICES.txt";
export const SBOM = "sbom.cdx.json";

const PACKAGE_FOLDER = /^.*node_modules\/(@[^/]+\/)?[^/]+/;
const RULE = "-".repeat(80);

export function packageIn(folder) {
  const { name, version, license, author } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice|copying|copyright)/i.test(file));
  const texts = files.sort().map((file) => readFileSync(join(folder, file), "utf8").replaceAll("\r", "").trim());
  return { name, version, license, author, texts, purl: `pkg:npm/${name.replace("@", "%40")}@${version}` };
}

/** Takes esbuild's metafile of a build that ran in the folder `root`. Each version of a package comes once. */
export function packagesIn(metafile, root) {
  const bundled = Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs));
  const folders = new Set(bundled.flatMap((file) => PACKAGE_FOLDER.exec(file)?.[0] ?? []));
  const packages = [...folders].map((folder) => packageIn(resolve(root, folder)));
  const unique = new Map(packages.map((each) => [each.purl, each]));
  return [...unique.keys()].sort().map((purl) => unique.get(purl));
}

function noticeOf({ name, version, license, author, texts }) {
  if (!license && texts.length === 0) throw new Error(`${name} is in the bundle, and names no licence`);
  const credit = `The package has no licence file. Its author: ${author?.name ?? author ?? "not named"}`;
  return [`${name} ${version} (${license ?? "see below"})`, ...(texts.length > 0 ? texts : [credit])].join("\n\n");
}

export const noticesOf = (packages) =>
  `${["The startup-boost program contains these packages.", ...packages.map(noticeOf)].join(`\n\n${RULE}\n`)}\n`;

function componentOf({ name, version, license, purl }, type) {
  return { type, "bom-ref": purl, name, version, purl, licenses: license && [{ expression: license }] };
}

/** In CycloneDX's format. It has no time or serial number, so that the same source gives the same file. */
export function sbomOf(root, packages) {
  const program = packageIn(root);
  const sbom = {
    bomFormat: "CycloneDX",
    specVersion: "1.6",
    version: 1,
    metadata: { component: componentOf(program, "application") },
    components: packages.map((each) => componentOf(each, "library")),
    dependencies: [{ ref: program.purl, dependsOn: packages.map(({ purl }) => purl) }],
  };
  return `${JSON.stringify(sbom, null, 2)}\n`;
}
