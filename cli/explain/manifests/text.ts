// From the text of a file to the Kubernetes objects in it, one at a time.
import { KINDS } from "../../../shared/boost/view.ts";
import { InputError, quote } from "../../../shared/text.ts";
import { documentPieces, lineAt, listPieces, type Piece } from "../../../shared/yaml/pieces.ts";
import { readPiece, type YamlDocument } from "../../../shared/yaml/read.ts";
import { at, isObject } from "./paths.ts";

/** A Kubernetes object of any kind, and where in its file each part of it is. */
export interface Manifest extends YamlDocument {
  kind: string;
  file?: string;
}

export const WORKLOAD_KINDS = [
  "Pod",
  "Deployment",
  "StatefulSet",
  "DaemonSet",
  "ReplicaSet",
  "ReplicationController",
  "Job",
  "CronJob",
];

const CLUSTER_KINDS = Object.values(KINDS).map(({ kind }) => kind);

export const EXPLAIN_THE_RESULT = "pipe `kubectl kustomize DIR` to -f -";

const KIND_BY_LOWER_CASE = new Map([...WORKLOAD_KINDS, ...CLUSTER_KINDS].map((kind) => [kind.toLowerCase(), kind]));

const partOf = ({ value, typed, lineOf, isBare }: YamlDocument, path: PropertyKey[]): YamlDocument => ({
  value: at(value, path),
  typed: () => at(typed?.(), path),
  lineOf: (rest) => lineOf([...path, ...rest]),
  isBare: (rest) => !!isBare?.([...path, ...rest]),
});

function checkKind(kind: string, { value, lineOf }: YamlDocument): void {
  const meant = KIND_BY_LOWER_CASE.get(kind.normalize("NFKC").replace(/\W/g, "").toLowerCase());
  if (meant && meant !== kind) throw new InputError(`line ${lineOf(["kind"])}: no kind ${quote(kind)}; write ${meant}`);
  if (kind) return;
  if (at(value, ["spec"])) throw new InputError(`line ${lineOf([])}: this object has no kind`);
  if (at(value, ["op"]) && at(value, ["path"]))
    throw new InputError(`line ${lineOf([])}: this is a patch, and no whole object; ${EXPLAIN_THE_RESULT}`);
}

/** The items of a `PodList` need no kind of their own. */
function* objectsIn(document: YamlDocument, listKind = ""): Generator<Manifest> {
  const { value } = document;
  if (value === null) return;
  if (!isObject(value)) throw new InputError(`line ${document.lineOf([])}: not a Kubernetes object`);
  const kind = typeof value.kind === "string" ? value.kind.trim() : listKind.replace(/List$/, "");
  const path = Array.isArray(value) ? [] : kind.endsWith("List") && ["items"];
  const items = path && at(value, path);
  if (path && Array.isArray(items)) {
    for (const index of items.keys()) yield* objectsIn(partOf(document, [...path, index]), kind);
  } else {
    checkKind(kind, document);
    yield { ...document, kind };
  }
}

const HELM_ACTION = /^ *\{\{-|\{\{.{0,200}?(\.(Values|Release|Chart|Capabilities|Files)\b|\b(include|define) ")/m;

/** A rendered manifest may contain `{{` too, so Helm syntax is reported only if the YAML fails to parse. */
function readRendered(piece: Piece): YamlDocument[] {
  try {
    return readPiece(piece);
  } catch (error) {
    const action = error instanceof InputError && HELM_ACTION.exec(piece.text);
    if (!action) throw error;
    const line = lineAt(piece, action.index);
    throw new InputError(`line ${line}: this is an unrendered Helm template; pipe \`helm template CHART\` to -f -`);
  }
}

interface Parsed {
  document: YamlDocument;
  listKind?: string;
}

/** Parses a List one item at a time where possible, to save memory. */
function* documentsIn(piece: Piece): Generator<Parsed> {
  const list = listPieces(piece);
  const [envelope, another] = list ? readRendered(list.envelope) : [];
  const listKind = String(at(envelope?.value, ["kind"])).trim();
  if (list && listKind.endsWith("List") && !another && !envelope?.repeatedKeys?.length) {
    for (const item of list.items) for (const document of readRendered(item)) yield { document, listKind };
  } else {
    for (const document of readRendered(piece)) yield { document };
  }
}

/** `jq` prints one JSON object after another, which YAML reads only with a separator between them. */
const separated = (text: string) => (/^\s*\{/.test(text) ? text.replace(/\}[ \t]*\n\{/g, "}\n--- {") : text);

/** kubectl accepts a repeated key, but it may hide a value. So repeats get a note, up to this many. */
const MAX_REPEAT_NOTES = 20;

export function* manifestsIn(text: string, note: (message: string) => void): Generator<Manifest> {
  let repeats = 0;
  for (const piece of documentPieces(separated(text))) {
    for (const { document, listKind } of documentsIn(piece)) {
      for (const { key, line } of document.repeatedKeys ?? [])
        if (repeats++ < MAX_REPEAT_NOTES)
          note(`line ${line()}: the key ${quote(key)} is repeated, and the last one wins`);
      yield* objectsIn(document, listKind);
    }
  }
}
