// From the parser's events to a tree that knows how and where each value was typed.
import { EVENT_ID, type Event, getScalarValue, SCALAR_STYLE, type ScalarEvent } from "js-yaml";
import { BOUNDS } from "../bounds.ts";
import { InputError, quote } from "../text.ts";
import { lineAt, type Piece } from "./pieces.ts";

/** A bare scalar has no quotes and no `!!str`, so its text decides its type. */
export type Scalar = { type: "scalar"; offset: number; text: string; isBare: boolean };
type List = { type: "list"; offset: number; items: Node[] };
type Mapping = { type: "map"; offset: number; entries: Map<string, Node> };
export type Node = Scalar | List | Mapping;

export interface Tree {
  root: Node;
  /** Keys that occur more than once in their map. */
  repeatedKeys: Scalar[];
}

export const TOO_DEEP = `nested more than ${BOUNDS.nesting} levels deep`;

const ABSENT = -1;

const childrenOf = (node: List | Mapping): Iterable<Node> =>
  node.type === "list" ? node.items : node.entries.values();

/** Reads the documents of one piece. An alias resolves to its anchor's node, without a copy. */
export class TreeReader {
  readonly #piece: Piece;
  readonly #events: Event[];
  #next = 0;
  /** An empty value has no offset in the text, so it takes that of the previous node. */
  #offset = 0;
  #anchors = new Map<string, Node>();
  #repeatedKeys: Scalar[] = [];
  #aliasedLeft: number;

  constructor(piece: Piece, events: Event[]) {
    this.#piece = piece;
    this.#events = events;
    this.#aliasedLeft = Math.min(events.length * BOUNDS.aliasGrowth, BOUNDS.aliasedValues);
  }

  *trees(): Generator<Tree> {
    while (this.#events[this.#next++]?.type === EVENT_ID.DOCUMENT) {
      this.#anchors = new Map();
      this.#repeatedKeys = [];
      while (!this.#closes()) yield { root: this.#node(0), repeatedKeys: this.#repeatedKeys };
    }
  }

  #fault(message: string, offset = this.#offset): InputError {
    return new InputError(`line ${lineAt(this.#piece, offset)}: ${message}`);
  }

  /** Steps over the end of a list, a map or a document, if that comes next. */
  #closes(): boolean {
    const closes = this.#events[this.#next]?.type === EVENT_ID.POP;
    if (closes) this.#next++;
    return closes;
  }

  #node(depth: number): Node {
    const event = this.#events[this.#next++];
    if (!event || !("anchorStart" in event)) throw this.#fault("a value is missing");
    const anchor = event.anchorStart === ABSENT ? "" : this.#piece.text.slice(event.anchorStart, event.anchorEnd);
    if (event.type === EVENT_ID.ALIAS) return this.#alias(anchor, event.anchorStart, depth);
    const node =
      event.type === EVENT_ID.SCALAR
        ? this.#scalar(event)
        : this.#collection(event.type === EVENT_ID.SEQUENCE, event.start, depth + 1);
    if (anchor) this.#anchors.set(anchor, node);
    return node;
  }

  #scalar(event: ScalarEvent): Scalar {
    const { text } = this.#piece;
    if (event.valueStart !== ABSENT) this.#offset = event.valueStart;
    const tag = event.tagStart === ABSENT ? "" : text.slice(event.tagStart, event.tagEnd);
    const isBare = tag ? /^!!(int|float|bool|null|merge)$/.test(tag) : event.style === SCALAR_STYLE.PLAIN;
    return { type: "scalar", offset: this.#offset, text: getScalarValue(text, event), isBare };
  }

  #collection(isList: boolean, offset: number, depth: number): Node {
    this.#offset = offset;
    if (depth > BOUNDS.nesting) throw this.#fault(TOO_DEEP);
    if (!isList) return { type: "map", offset, entries: this.#entries(depth) };
    const items: Node[] = [];
    while (!this.#closes()) items.push(this.#node(depth));
    return { type: "list", offset, items };
  }

  #entries(depth: number): Map<string, Node> {
    const entries = new Map<string, Node>();
    const merged: Node[] = [];
    while (!this.#closes()) {
      const key = this.#node(depth);
      if (key.type !== "scalar") throw this.#fault("a key must be text; quote it", key.offset);
      if (entries.has(key.text)) this.#repeatedKeys.push(key);
      if (key.isBare && key.text === "<<") merged.push(this.#node(depth));
      else entries.set(key.text, this.#node(depth));
    }
    for (const source of merged.flatMap((node) => (node.type === "list" ? node.items : node))) {
      if (source.type !== "map") throw this.#fault("<< takes a map, or a list of maps", source.offset);
      for (const [key, node] of source.entries) if (!entries.has(key)) entries.set(key, node);
    }
    return entries;
  }

  #alias(name: string, offset: number, depth: number): Node {
    this.#offset = offset;
    const node = this.#anchors.get(name);
    if (!node) throw this.#fault(`no anchor ${quote(name)} comes before this alias; if it is text, quote it`);
    this.#countAliased(node, depth);
    return node;
  }

  /** Aliases of aliases let a few lines stand for billions of values. */
  #countAliased(node: Node, depth: number): void {
    if (--this.#aliasedLeft < 0)
      throw this.#fault(
        `aliases repeat too many values: over ${BOUNDS.aliasGrowth} for each one written, or ${BOUNDS.aliasedValues} in all`,
      );
    if (node.type === "scalar") return;
    if (depth >= BOUNDS.nesting) throw this.#fault(TOO_DEEP);
    for (const child of childrenOf(node)) this.#countAliased(child, depth + 1);
  }
}
