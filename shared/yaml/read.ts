import { CORE_SCHEMA, type Event, load, parseEvents, YAMLException } from "js-yaml";
import { BOUNDS } from "../bounds.ts";
import { InputError, printable } from "../text.ts";
import { documentPieces, lineAt, type Piece } from "./pieces.ts";
import { type Node, type Scalar, TOO_DEEP, type Tree, TreeReader } from "./tree.ts";

export interface YamlDocument {
  value: unknown;
  /** Returns the value with numbers and booleans parsed, as the API server needs them. */
  typed?: (() => unknown) | undefined;
  /** The line of the value at a path, or of its nearest ancestor if it is missing. */
  lineOf(path: readonly PropertyKey[]): number;
  /** Whether the value at a path was typed without quotes. */
  isBare?: ((path: readonly PropertyKey[]) => boolean) | undefined;
  /** Keys that stand in a map for a second time. The last value is the one that was kept. */
  repeatedKeys?: { key: string; line: () => number }[];
}

/** The parser also counts a scalar, and its first look at a flow collection, as a level each. */
const PARSER_DEPTH = BOUNDS.nesting + 2;
const AMPLE_INDENT = " ".repeat(100);
const MOST_LINES_TO_INDENT = 200;

const isShallowLine = ({ reason }: YAMLException): boolean => reason === "deficient indentation";

function tryToParse({ text }: Piece): Event[] | YAMLException {
  try {
    return parseEvents(text, { maxDepth: PARSER_DEPTH });
  } catch (error) {
    if (error instanceof YAMLException) return error;
    throw error;
  }
}

function withLineIndented(piece: Piece, position: number): Piece {
  const { text } = piece;
  const start = text.lastIndexOf("\n", position) + 1;
  return { ...piece, text: text.slice(0, start) + AMPLE_INDENT + text.slice(start) };
}

/** Removes the indentation that `parse` added to a text. */
export const withoutAddedIndent = (text: string): string => text.replaceAll(`\n${AMPLE_INDENT}`, "\n");

function faultOf(piece: Piece, error: YAMLException): InputError {
  const line = lineAt(piece, Math.min(error.mark?.position ?? 0, piece.text.trimEnd().length));
  const fault = (message: string) => new InputError(`line ${line}: ${message}`);
  if (isShallowLine(error)) return fault("a bracket or a quote is not closed, or this line needs more indentation");
  if (error.reason.includes("null byte"))
    return fault("it has a null byte; save the file as UTF-8, or as UTF-16 with a byte order mark");
  return fault(error.reason.includes("maxDepth") ? TOO_DEEP : printable(error.reason));
}

/**
 * kubectl lets the later lines of a `[...]`, a `{...}` or a quoted text begin in any column, and a closing bracket
 * often stands under its key. The parser does not, so such a line is indented and the piece is parsed again.
 */
export function parse(given: Piece): { piece: Piece; events: Event[] } {
  const tries = Math.min(MOST_LINES_TO_INDENT, BOUNDS.manifestBytes / given.text.length);
  const first = tryToParse(given);
  let [piece, result] = [given, first];
  for (let tried = 0; result instanceof YAMLException && isShallowLine(result) && tried < tries; tried++) {
    piece = withLineIndented(piece, result.mark?.position ?? 0);
    result = tryToParse(piece);
  }
  if (Array.isArray(result)) return { piece, events: result };
  // An unclosed bracket or quote fails only at the end of the text, so the first error is closer to the mistake.
  const ranOn = isShallowLine(result) || result.reason.startsWith("unexpected end");
  throw ranOn && first instanceof YAMLException ? faultOf(given, first) : faultOf(piece, result);
}

const NULL = /^(|~|null|Null|NULL)$/;
const MAYBE_NUMBER_OR_BOOLEAN = /^([-+]?\.?\w[\w.+-]*)$/;

const asText = ({ text, isBare }: Scalar): unknown => (isBare && NULL.test(text) ? null : text);

const asTyped = (scalar: Scalar): unknown =>
  scalar.isBare && MAYBE_NUMBER_OR_BOOLEAN.test(scalar.text)
    ? load(scalar.text, { schema: CORE_SCHEMA })
    : asText(scalar);

function toValue(node: Node, read: (scalar: Scalar) => unknown): unknown {
  if (node.type === "scalar") return read(node);
  if (node.type === "list") return node.items.map((item) => toValue(item, read));
  const value: Record<string, unknown> = {};
  // To assign that key would replace the object's prototype.
  for (const [key, child] of node.entries) if (key !== "__proto__") value[key] = toValue(child, read);
  return value;
}

export function nodeAt(root: Node, path: readonly PropertyKey[]): Node | undefined {
  return path.reduce<Node | undefined>((node, key) => {
    if (node?.type === "list") return node.items[Number(key)];
    return node?.type === "map" ? node.entries.get(String(key)) : undefined;
  }, root);
}

function documentOf(piece: Piece, { root, repeatedKeys }: Tree): YamlDocument {
  const lineOf = (path: readonly PropertyKey[]): number => {
    const node = nodeAt(root, path);
    return node ? lineAt(piece, node.offset) : lineOf(path.slice(0, -1));
  };
  return {
    value: toValue(root, asText),
    typed: () => toValue(root, asTyped),
    lineOf,
    isBare: (path) => {
      const node = nodeAt(root, path);
      return node?.type === "scalar" && node.isBare;
    },
    repeatedKeys: repeatedKeys.map(({ text, offset }) => ({ key: text, line: () => lineAt(piece, offset) })),
  };
}

/** Counts what can begin a key or an item, also inside a text, so as to refuse before the parser runs out of memory. */
function hasTooManyEntries(text: string): boolean {
  if (text.length <= BOUNDS.documentEntries) return false;
  const beginning = /[,[{]|[-:?]\s/g;
  let count = 0;
  while (count <= BOUNDS.documentEntries && beginning.test(text)) count++;
  return count > BOUNDS.documentEntries;
}

/** The documents in one piece of a file. */
export function readPiece(given: Piece): YamlDocument[] {
  if (given.text.length > BOUNDS.documentBytes) {
    throw new InputError(
      `line ${given.firstLine}: this document is larger than the limit of ${BOUNDS.documentBytes / 2 ** 20} MiB; ` +
        "a List may be larger if it is as kubectl get -o yaml prints it",
    );
  }
  if (hasTooManyEntries(given.text)) {
    const limit = `${BOUNDS.documentEntries / 1e6} million keys and items`;
    throw new InputError(`line ${given.firstLine}: this document has more than the limit of ${limit}`);
  }
  const { piece, events } = parse(given);
  return Array.from(new TreeReader(piece, events).trees(), (tree) => documentOf(piece, tree));
}

/** Reads YAML or JSON. Numbers and booleans stay the text that was typed, so `+1` keeps its sign. */
export const readYaml = (text: string): YamlDocument[] => [...documentPieces(text)].flatMap(readPiece);
