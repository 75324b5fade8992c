// Sets entries of one map in YAML or JSON text. The rest of the text, with its comments, stays as it was typed.
import { COLLECTION_STYLE, EVENT_ID, type Event, getScalarValue, SCALAR_STYLE, type ScalarEvent } from "js-yaml";
import { nodeAt, parse, withoutAddedIndent } from "./read.ts";
import { TreeReader } from "./tree.ts";

type Path = readonly PropertyKey[];

function mapAt(source: string, path: Path) {
  const { piece, events } = parse({ text: source, firstLine: 1 });
  const [tree] = new TreeReader(piece, events).trees();
  const map = tree && nodeAt(tree.root, path);
  if (map?.type !== "map") throw new Error("not a map");
  return { text: piece.text, events, map };
}

/** A scalar's offsets leave out its quotes. */
const quoteWidth = ({ style }: ScalarEvent): number =>
  style === SCALAR_STYLE.SINGLE_QUOTED || style === SCALAR_STYLE.DOUBLE_QUOTED ? 1 : 0;

/** Yields each key and value of the map that opens at `events[start]`, up to the first value that is a collection. */
function* pairsOf(events: Event[], start: number) {
  for (let at = start + 1; ; at += 2) {
    const [key, value] = [events[at], events[at + 1]];
    if (key?.type !== EVENT_ID.SCALAR || (value?.type !== EVENT_ID.SCALAR && value?.type !== EVENT_ID.ALIAS)) return;
    yield { key, value };
  }
}

function spliced(text: string, events: Event[], offset: number, name: string, quoted: string): string {
  const start = events.findIndex((event) => event.type === EVENT_ID.MAPPING && event.start === offset);
  const pair = [...pairsOf(events, start)].findLast(({ key }) => getScalarValue(text, key) === name);
  if (pair) {
    const { key, value } = pair;
    const from = text.indexOf(":", key.valueEnd) + 1;
    if (value.type === EVENT_ID.ALIAS) return `${text.slice(0, from)} ${quoted}${text.slice(value.anchorEnd)}`;
    const anchor = value.anchorStart < 0 ? "" : `&${text.slice(value.anchorStart, value.anchorEnd)} `;
    // An empty value has no offsets, and those of a block scalar take in its last line break.
    const end = text.slice(0, Math.max(from, value.valueEnd + quoteWidth(value))).trimEnd().length;
    return `${text.slice(0, from)} ${anchor}${quoted}${text.slice(end)}`;
  }
  const opening = events[start];
  if (opening?.type === EVENT_ID.MAPPING && opening.style === COLLECTION_STYLE.FLOW) {
    return `${text.slice(0, offset + 1)}"${name}": ${quoted}, ${text.slice(offset + 1)}`;
  }
  const indent = " ".repeat(offset - text.lastIndexOf("\n", offset) - 1);
  const lineBreak = text.includes("\r\n") ? "\r\n" : "\n";
  return `${text.slice(0, offset)}${name}: ${quoted}${lineBreak}${indent}${text.slice(offset)}`;
}

function withEntry(source: string, path: Path, name: string, value: string): string {
  const { text, events, map } = mapAt(source, path);
  const edited = spliced(text, events, map.offset, name, JSON.stringify(value));
  const result = text === source ? edited : withoutAddedIndent(edited);
  const saved = mapAt(result, path).map.entries.get(name);
  if (saved?.type !== "scalar" || saved.text !== value) throw new Error("the new value does not read back");
  return result;
}

/** The keys must need no quotes. The error never quotes the text, which may hold credentials. */
export function withEntries(source: string, path: Path, entries: Record<string, string>): string {
  try {
    return Object.entries(entries).reduce((text, [name, value]) => withEntry(text, path, name, value), source);
  } catch {
    throw new Error(`${path.join(".")} is not written as a plain map`);
  }
}
