import http, { type IncomingMessage } from "node:http";
import https, { type RequestOptions } from "node:https";
import { FIELD_MANAGER } from "../names.ts";
import { ApiError, codeOf } from "./api-error.ts";
import { retrying } from "./retry.ts";

export { ApiError, codeOf };

type Query = Record<string, string | number | undefined>;

export interface Call {
  query?: Query;
  /** A list is sent as a JSON Patch; an object, by PATCH, as a merge patch. */
  body?: unknown;
  accept?: string;
  signal?: AbortSignal;
  /** How long the server may stay silent. */
  silenceMs?: number;
  /** For a caller that keeps its own count of failures, or must act on the first. */
  once?: boolean;
}

type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE";

export interface Api {
  /** The kubeconfig's namespace, or the pod's own. */
  namespace: string;
  /** Returns the response's body. It tries again after a transient error, where that can do no harm. */
  send<T = unknown>(method: Method, path: string, call?: Call): Promise<T>;
  /** One try, for an answer that is read as a stream. */
  open(method: Method, path: string, call?: Call): Promise<IncomingMessage>;
}

/** A URL path in which every interpolated value stays one segment. */
export const path = (parts: TemplateStringsArray, ...values: string[]): string =>
  String.raw(parts, ...values.map(encodeURIComponent));

/** The path of a collection, in one namespace or in all. */
export const collection = (group: string, plural: string, namespace: string | undefined): string =>
  `${group}${namespace ? path`/namespaces/${namespace}` : ""}/${plural}`;

export const leasesPath = (namespace: string) => path`/apis/coordination.k8s.io/v1/namespaces/${namespace}/leases`;

export const WEBHOOK_CONFIGURATIONS = "/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations";
export const METRICS_API = "/apis/metrics.k8s.io/v1beta1";

export async function textOf(response: IncomingMessage): Promise<string> {
  let text = "";
  for await (const chunk of response.setEncoding("utf8")) text += chunk;
  return text;
}

const jsonOf = async <T>(response: IncomingMessage): Promise<T> => JSON.parse(await textOf(response));

async function failure(response: IncomingMessage): Promise<ApiError> {
  let message = await textOf(response);
  try {
    message = JSON.parse(message).message ?? message;
  } catch {
    // A proxy answers in plain text.
  }
  const waitMs = retryAfterMs(response.headers["retry-after"] ?? "");
  return new ApiError(response.statusCode ?? 0, String(message || response.statusMessage), waitMs);
}

/** The header holds seconds, or a date. */
const retryAfterMs = (header: string): number =>
  (/^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now()) || 0;

const MOST_TRIES = 10;

/** A 429 says that nothing was done. After any other fault that is unknown, so only a read is repeated. */
function isWorthRepeating(method: Method, error: unknown): boolean {
  const code = codeOf(error);
  const wasCut = ["ECONNRESET", "EPIPE"].includes((error as NodeJS.ErrnoException).code ?? "");
  return code === 429 || (method === "GET" && (code >= 500 || wasCut));
}

/** Where requests go, and with which credentials. */
export interface Endpoint {
  server: URL;
  namespace: string;
  /** The agent, the certificates and the headers for the next request. */
  options(): Promise<RequestOptions>;
  /** Sees each response first. An InputError that it throws is not retried. */
  check?(response: IncomingMessage): Promise<void>;
}

/** The timeout is shorter than the API server's idle timeout, so that the client closes first. */
export const KEEP_ALIVE = { keepAlive: true, timeout: 60_000 };

/** `timeout` is how long the server may be silent, both before the response and while its body streams. */
function exchange(server: URL, options: RequestOptions, body: string | undefined): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined;
    const outgoing = (server.protocol === "https:" ? https : http).request(server, options, (incoming) => {
      response = incoming;
      resolve(incoming);
    });
    outgoing.on("error", reject).on("timeout", () => {
      const error = new Error(`the API server was silent for ${options.timeout} ms`);
      (response ?? outgoing).destroy(Object.assign(error, { code: "ETIMEDOUT" }));
    });
    outgoing.end(body);
  });
}

export function apiAt(endpoint: Endpoint, userAgent: string = FIELD_MANAGER): Api {
  const { server, namespace } = endpoint;

  async function open(method: Method, target: string, { query, body, accept, signal, silenceMs = 15_000 }: Call = {}) {
    const search = new URLSearchParams(body ? { fieldManager: FIELD_MANAGER } : {});
    for (const [key, value] of Object.entries(query ?? {})) if (value !== undefined) search.set(key, String(value));
    const type = method !== "PATCH" ? "json" : Array.isArray(body) ? "json-patch+json" : "merge-patch+json";
    const given = await endpoint.options();
    const own = {
      accept: accept ?? "application/json",
      "content-type": `application/${type}`,
      "user-agent": userAgent,
    };
    const options = {
      ...given,
      method,
      path: `${server.pathname.replace(/\/$/, "")}${target}?${search}`,
      headers: { ...given.headers, ...own },
      signal,
      timeout: silenceMs,
    };
    const response = await exchange(server, options, body === undefined ? undefined : JSON.stringify(body));
    await endpoint.check?.(response);
    if ((response.statusCode ?? 0) >= 300) throw await failure(response);
    return response;
  }

  const send = <T>(method: Method, target: string, call: Call = {}) =>
    retrying(async () => jsonOf<T>(await open(method, target, call)), {
      mayRetry: (error, { count }) => !call.once && count < MOST_TRIES && isWorthRepeating(method, error),
      signal: call.signal,
    });

  return { namespace, open, send };
}

/** The little that every object has. */
export interface ApiObject {
  metadata: { name: string; namespace?: string; resourceVersion: string; annotations?: Record<string, string> };
}

export interface Page<T> {
  metadata: { resourceVersion: string; continue?: string };
  items: T[] | null;
}

/** A page this small is garbage before the young generation is next collected, and so never reaches the old. */
const PAGE_SIZE = 50;

/** Lists in pages, so that only one page of whole objects is ever in memory. */
export async function* pages<T = ApiObject>(api: Api, target: string, call: Call = {}): AsyncGenerator<Page<T>> {
  let next: string | undefined;
  do {
    const query = { ...call.query, limit: PAGE_SIZE, continue: next };
    const page: Page<T> = await api.send("GET", target, { ...call, query, silenceMs: 60_000 });
    next = page.metadata.continue || undefined;
    yield page;
  } while (next);
}

export async function listAll<T>(api: Api, target: string, query?: Query, call?: Call): Promise<T[]> {
  const items: T[] = [];
  for await (const page of pages<T>(api, target, { ...call, query })) items.push(...(page.items ?? []));
  return items;
}

/** Returns undefined where the API server answers 404. */
export const orMissing = <T>(answer: Promise<T>): Promise<T | undefined> =>
  answer.catch((error) => {
    if (codeOf(error) === 404) return undefined;
    throw error;
  });
