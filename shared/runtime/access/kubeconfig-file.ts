// The format of one kubeconfig file. As in kubectl, unknown fields are ignored, and null or "" means unset.
// client-node's loader drops `tokenFile`, `as-uid`, `as-groups` and `as-user-extra`, which the tests "a tokenFile is
// relative to the kubeconfig, and wins over a token" and "impersonation" need.
import { readFileSync } from "node:fs";
import { dirname, resolve, sep } from "node:path";
import * as z from "zod";
import { decode, firstIssue, InputError, messageOf } from "../../text.ts";
import { documentPieces } from "../../yaml/pieces.ts";
import { readPiece } from "../../yaml/read.ts";
import { unusable } from "./unusable.ts";

/** A name that was saved in a legacy code page decodes wrongly, and would then name a different user. */
const unicode = z.string().refine((value) => !value.includes("\uFFFD"), "not UTF-8; save the file as UTF-8");
const text = unicode.nullish();
const texts = z.array(unicode).nullish();
/** kubectl reads YAML 1.1, in which `yes` and `on` are true. */
const flag = z.union([z.boolean(), z.stringbool()], "expected true or false").nullish();
const list = <T extends z.ZodType>(entry: T) => z.array(entry).nullish();

/** A relative path starts at the folder of the file that holds it. */
const pathFrom = (folder: string) => text.transform((file) => file && resolve(folder, file)).optional();

const clusterIn = (folder: string) =>
  z.object({
    server: text,
    "tls-server-name": text,
    "insecure-skip-tls-verify": flag,
    "certificate-authority": pathFrom(folder),
    "certificate-authority-data": text,
    "proxy-url": text,
    "disable-compression": flag,
    extensions: list(z.object({ name: text, extension: z.unknown().optional() })),
  });

const isPath = (command: string) => command.includes("/") || command.includes(sep);

const execIn = (folder: string) =>
  z.object({
    apiVersion: text,
    command: text.transform((command) => (command && isPath(command) ? resolve(folder, command) : command)).optional(),
    args: texts,
    env: list(z.object({ name: text, value: text })),
    installHint: text,
    provideClusterInfo: flag,
    interactiveMode: text,
  });

const userIn = (folder: string) =>
  z.object({
    token: text,
    tokenFile: pathFrom(folder),
    username: text,
    password: text,
    "client-certificate": pathFrom(folder),
    "client-certificate-data": text,
    "client-key": pathFrom(folder),
    "client-key-data": text,
    as: text,
    "as-uid": text,
    "as-groups": texts,
    "as-user-extra": z.record(z.string(), texts).nullish(),
    exec: execIn(folder).nullish(),
    "auth-provider": z.object({ name: text, config: z.record(z.string(), text).nullish() }).nullish(),
  });

const kubeconfigIn = (folder: string) =>
  z.object({
    "current-context": text,
    contexts: list(
      z.object({ name: text, context: z.object({ cluster: text, user: text, namespace: text }).nullish() }),
    ),
    clusters: list(z.object({ name: text, cluster: clusterIn(folder).nullish() })),
    users: list(z.object({ name: text, user: userIn(folder).nullish() })),
  });

export type Cluster = z.infer<ReturnType<typeof clusterIn>>;
export type Exec = z.infer<ReturnType<typeof execIn>>;
export type User = z.infer<ReturnType<typeof userIn>>;
export type Kubeconfig = z.infer<ReturnType<typeof kubeconfigIn>>;
export type KubeconfigFile = Kubeconfig & { file: string };

/** A parser's message may quote a tag or an alias, which may be a token. Only a message of plain words is passed on. */
function withoutSecrets(error: unknown): InputError {
  const [, line = "", reason = ""] = /^(line \d+: )(.*)/.exec(messageOf(error)) ?? [];
  if (reason.startsWith("no anchor")) return new InputError("not valid YAML (bad alias)");
  return new InputError(`${line}not valid YAML${/^[a-z ,;]+$/i.test(reason) ? ` (${reason})` : ""}`);
}

/** Parses YAML or JSON that holds credentials. As in kubectl, only the first document counts. */
export function parseSecretYaml(source: string): unknown {
  try {
    for (const piece of documentPieces(source)) {
      const [document] = readPiece(piece);
      if (document) return document.typed?.();
    }
    return undefined;
  } catch (error) {
    throw withoutSecrets(error);
  }
}

export function parseKubeconfig(source: string, folder: string): Kubeconfig {
  const { data, error } = kubeconfigIn(folder).safeParse(parseSecretYaml(source) ?? {});
  if (error) throw new InputError(firstIssue(error));
  return data;
}

export function readKubeconfig(file: string): KubeconfigFile {
  try {
    return { ...parseKubeconfig(decode(readFileSync(file)), dirname(resolve(file))), file };
  } catch (error) {
    throw unusable(`${file}: ${messageOf(error)}`);
  }
}
