import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { issue } from "../../certs/issue.ts";
import { InputError, printable, quote } from "../../shared/text.ts";
import { print } from "../terminal.ts";

export interface CertsFlags {
  out: string;
  hosts: string[];
  days: number;
  force?: boolean;
}

export async function certs({ out, hosts, days, force }: CertsFlags): Promise<number> {
  const wrong = hosts.find((host) => !isIP(host) && !/^(\*\.)?[a-z0-9][a-z0-9.-]{0,252}$/i.test(host));
  if (wrong !== undefined || hosts.length === 0)
    throw new InputError(`--hosts: ${quote(wrong ?? "")} is not a DNS name or an IP address`);
  const files = Object.entries(await issue(hosts, days * 86_400_000)).map(([name, text]) => ({
    file: join(out, name),
    text,
  }));
  const taken = !force && files.find(({ file }) => existsSync(file));
  if (taken) throw new InputError(`${taken.file} exists; pass --force to replace it, or another --out`);
  mkdirSync(out, { recursive: true });
  for (const { file, text } of files) {
    // An existing file is removed first, because overwriting it would keep its old mode.
    rmSync(file, { force: true });
    writeFileSync(file, text, { mode: file.endsWith(".key") ? 0o600 : 0o644 });
    print(printable(file));
  }
  return 0;
}
