import type { IncomingMessage } from "node:http";
import { BOUNDS } from "../shared/bounds.ts";

/**
 * A request body that exceeds a limit. The response must echo the request's uid, which is near the start of the body.
 */
export class RejectedBody {
  readonly uid: string | undefined;
  readonly why: string;

  constructor(start: Buffer, why: string) {
    this.uid = /"request"\s*:\s*\{\s*"uid"\s*:\s*"([\w-]{1,256})"/.exec(start.toString("utf8", 0, 4096))?.[1];
    this.why = why;
  }
}

/** JSON.parse is not recursive, so it is safe to check the depth after parsing. */
function isDeeper(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  if (levels === 0) return true;
  if (Array.isArray(value)) return value.some((item) => isDeeper(item, levels - 1));
  for (const key in value) if (isDeeper(value[key as keyof typeof value], levels - 1)) return true;
  return false;
}

/**
 * Fastify's own parser rejects an oversized body. This one lets the webhook allow the pod, with a warning that says why
 * it is not boosted.
 */
export function parseBody(
  _: unknown,
  payload: IncomingMessage,
  done: (error: Error | null, body?: unknown) => void,
): void {
  const chunks: Buffer[] = [];
  let size = 0;
  payload.on("data", (chunk: Buffer) => {
    size += chunk.length;
    if (size - chunk.length <= BOUNDS.reviewBytes) chunks.push(chunk);
    else if (size > 16 * BOUNDS.reviewBytes) payload.destroy();
  });
  payload.on("end", () => {
    const body = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
    if (size > BOUNDS.reviewBytes)
      return done(null, new RejectedBody(body, `the review is larger than ${BOUNDS.reviewBytes} bytes`));
    let parsed: unknown;
    try {
      parsed = JSON.parse(body.toString());
    } catch {
      return done(Object.assign(new Error("the body is not JSON"), { statusCode: 400 }));
    }
    if (isDeeper(parsed, BOUNDS.nesting))
      return done(null, new RejectedBody(body, `the review is nested more than ${BOUNDS.nesting} levels deep`));
    return done(null, parsed);
  });
}
