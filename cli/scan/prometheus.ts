/** A client of Prometheus' HTTP API. It follows no redirect, and no message of its holds a credential. */

import { once } from "node:events";
import { existsSync } from "node:fs";
import * as http from "node:http";
import * as https from "node:https";
import { unescape as percentDecode } from "node:querystring";
import { text as textOf } from "node:stream/consumers";
import * as z from "zod";
import { certificatesIn } from "../../certs/trust.ts";
import { BOUNDS } from "../../shared/bounds.ts";
import { fromFile } from "../../shared/runtime/files.ts";
import { InputError, messageOf } from "../../shared/text.ts";
import type { Sample } from "./cadvisor.ts";
import type { Query } from "./queries.ts";

export interface PrometheusFlags {
  prometheus?: string;
  prometheusToken?: string;
  prometheusTokenFile?: string;
  prometheusHeader?: string[];
  prometheusCa?: string;
}

export interface Answer {
  /** The samples of each series. */
  series: Sample[][];
  /** Set if a part of the data may be missing. */
  warning: string | undefined;
}

export type Prometheus = (query: Query) => Promise<Answer>;

const sampleSchema = z.tuple([z.number(), z.string()]).transform(([at, text]) => ({ at, value: Number(text) }));

const seriesSchema = z
  .object({ values: z.array(sampleSchema).optional(), value: sampleSchema.optional() })
  .transform(({ values = [], value }) => (value ? [value] : values).filter((each) => Number.isFinite(each.value)));

const answerSchema = z.discriminatedUnion("status", [
  z.object({
    status: z.literal("success"),
    data: z.object({ result: z.array(seriesSchema).nullable() }),
    warnings: z.array(z.string()).nullish(),
    /** As VictoriaMetrics says it. */
    isPartial: z.boolean().optional(),
  }),
  z.object({ status: z.literal("error"), error: z.string() }),
]);

const TIMEOUT_MS = 30_000;

function parseAddress(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && ["http:", "https:"].includes(url.protocol)) return url;
  throw new InputError("--prometheus: write a URL such as http://localhost:9090");
}

function parseHeader(text: string): [string, string] {
  const [, name, value] = /^([\w-]+) *[:=] *([ -~]+)$/.exec(text.trim()) ?? [];
  if (name && value) return [name.toLowerCase(), value];
  throw new InputError("--prometheus-header: write a name and a value, such as 'X-Scope-OrgID: shop'");
}

function parseToken(text: string): string {
  const token = text.trim().replace(/^Bearer +/i, "");
  if (/^[!-~]+$/.test(token)) return token;
  throw new InputError("a token for Prometheus is one word of ASCII characters");
}

function parseCa(text: string): string[] {
  const certificates = certificatesIn(text).map(String);
  if (certificates.length > 0) return certificates;
  throw new InputError("it holds no PEM certificate");
}

async function tokenOf({ prometheusToken, prometheusTokenFile: file }: PrometheusFlags): Promise<string | undefined> {
  if (!file) return prometheusToken && parseToken(prometheusToken);
  // The token itself may have been given in place of a file's name, which is therefore not repeated.
  if (file !== "-" && !existsSync(file)) throw new InputError("--prometheus-token-file: no such file");
  return fromFile(file, BOUNDS.credentialBytes, parseToken);
}

async function headersOf(url: URL, flags: PrometheusFlags): Promise<Record<string, string>> {
  const token = await tokenOf(flags);
  const login = (url.username || url.password) && percentDecode(`${url.username}:${url.password}`);
  return {
    ...(login && { authorization: `Basic ${Buffer.from(login).toString("base64")}` }),
    ...(token && { authorization: `Bearer ${token}` }),
    ...Object.fromEntries((flags.prometheusHeader ?? []).map(parseHeader)),
  };
}

/** Says what a response that is not of Prometheus' API means. */
function problemOf({ statusCode = 0 }: http.IncomingMessage, host: string): string {
  if (statusCode === 401 || statusCode === 403)
    return `${host} answered ${statusCode}: give it a token with --prometheus-token-file, or a --prometheus-header`;
  if (statusCode >= 300 && statusCode < 400) return `${host} answered with a redirect, which is not followed`;
  return `${host} answered ${statusCode}, and not as Prometheus' API does`;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Returns undefined if the flags name no Prometheus. */
export async function connectToPrometheus(flags: PrometheusFlags): Promise<Prometheus | undefined> {
  if (!flags.prometheus) return undefined;
  const url = parseAddress(flags.prometheus.trim());
  const given = await headersOf(url, flags);
  const ca = flags.prometheusCa ? await fromFile(flags.prometheusCa, BOUNDS.credentialBytes, parseCa) : undefined;
  const headers = { ...given, "content-type": "application/x-www-form-urlencoded" };
  // A server may repeat what it was sent.
  const secrets = Object.values(given).map((value) => value.replace(/^(Bearer|Basic) /i, ""));
  const redacted = (text: string) => secrets.reduce((left, secret) => left.replaceAll(secret, "***"), text);

  async function post({ endpoint, parameters }: Query): Promise<http.IncomingMessage> {
    const target = `${url.origin}${url.pathname.replace(/\/$/, "")}/api/v1/${endpoint}${url.search}`;
    const options = { method: "POST", headers, ca, signal: AbortSignal.timeout(TIMEOUT_MS) };
    const form = Object.entries(parameters).map(([name, value]): [string, string] => [name, `${value}`]);
    const request = (url.protocol === "https:" ? https : http).request(target, options);
    const [response] = await once(request.end(String(new URLSearchParams(form))), "response").catch((error) => {
      throw new Error(`cannot reach ${url.host}: ${messageOf(error) || error.code}`);
    });
    return response;
  }

  return async (query) => {
    const response = await post(query);
    const { data: answer } = answerSchema.safeParse(parseJson(await textOf(response)));
    if (!answer) throw new Error(problemOf(response, url.host));
    if (answer.status === "error") throw new Error(redacted(answer.error));
    const warning = answer.warnings?.[0] ?? (answer.isPartial ? "some of its nodes did not answer" : undefined);
    return { series: answer.data.result ?? [], warning: warning && redacted(warning) };
  };
}
