// Cuts YAML text into parts that can be parsed alone, so that memory holds the parse of only one at a time.

export interface Piece {
  text: string;
  /** The line of the file on which the text begins. */
  firstLine: number;
}

export function lineAt({ text, firstLine }: Piece, offset: number): number {
  let line = firstLine;
  for (let at = text.indexOf("\n"); at >= 0 && at < offset; at = text.indexOf("\n", at + 1)) line++;
  return line;
}

/** Cuts after the line break with which each match of `boundary` begins. */
function* cut({ text, firstLine }: Piece, boundary: RegExp): Generator<Piece> {
  let start = 0;
  let line = firstLine;
  for (const { index } of text.matchAll(boundary)) {
    const piece = { text: text.slice(start, index + 1), firstLine: line };
    yield piece;
    start = index + 1;
    line = lineAt(piece, piece.text.length);
  }
  yield { text: text.slice(start), firstLine: line };
}

/** YAML allows `---` at the start of a line only between documents. */
export function documentPieces(text: string): Iterable<Piece> {
  // Text that is pasted from a page may bring its code fence, and editors allow comments in JSON.
  const whole = { text: text.replace(/^(```\w*|\/\/.*)$/gm, ""), firstLine: 1 };
  // A directive stands before the `---` of its document, and must stay with it.
  return /^%(YAML|TAG) /m.test(text) ? [whole] : cut(whole, /\n---(?=\s|$)/g);
}

const FIRST_ITEM = /^items: *\n(?=( *)- )/m;
const KEY_AFTER_ITEMS = /\n[^\s#-]/;
const ANCHOR = /[\s[{,]&[^\s&]/;

/**
 * A List as kubectl prints it, as each item's own list of one, and the rest of the document.
 * One with anchors stays whole, since an item may refer to another.
 */
export function listPieces(piece: Piece): { envelope: Piece; items: Iterable<Piece> } | undefined {
  const { text } = piece;
  const found = FIRST_ITEM.exec(text);
  if (!found || ANCHOR.test(text)) return undefined;
  const start = found.index + found[0].length;
  const length = text.slice(start).search(KEY_AFTER_ITEMS);
  const end = length < 0 ? text.length : start + length + 1;
  const items = { text: text.slice(start, end), firstLine: lineAt(piece, start) };
  const gap = "\n".repeat(lineAt(items, items.text.length) - items.firstLine);
  return {
    envelope: { ...piece, text: text.slice(0, start) + gap + text.slice(end) },
    items: cut(items, new RegExp(`\\n {${found[1]?.length}}- `, "g")),
  };
}
