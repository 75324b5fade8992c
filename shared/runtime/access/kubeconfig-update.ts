// Changes a kubeconfig on disk, so that neither a crash nor a kubectl that writes at the same time can damage it.
import { randomUUID } from "node:crypto";
import {
  accessSync,
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  fsyncSync,
  lstatSync,
  openSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { decode } from "../../text.ts";
import { sleep } from "../sleep.ts";

/** kubectl holds its lock for milliseconds, so one that outlasts this was most likely left by a crash. */
const LOCK_TIMEOUT_MS = 5000;
const LOCK_RETRY_MS = 50;

/** The codes for a file that can be written but not replaced: in a read-only folder, a mount point, or another user's. */
const NOT_REPLACEABLE = ["EACCES", "EPERM", "EROFS", "EBUSY"];

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? "";

/** Runs `work` while holding kubectl's lock on each file. A lock that is taken gives an error with the code EEXIST. */
function withLocks(files: string[], work: () => void): void {
  const held: string[] = [];
  try {
    for (const lock of files.map((file) => `${file}.lock`)) {
      try {
        closeSync(openSync(lock, "wx", 0o600));
        held.push(lock);
      } catch (error) {
        // Where we may not create the lock, the same user's kubectl cannot either, and so does not write.
        if (!NOT_REPLACEABLE.includes(codeOf(error))) throw error;
      }
    }
    work();
  } finally {
    for (const lock of held) rmSync(lock, { force: true });
  }
}

function replaceByRename(file: string, text: string): void {
  const { mode, uid, gid } = statSync(file);
  const temporary = `${file}.${randomUUID()}.tmp`;
  const descriptor = openSync(temporary, "wx", 0o600);
  try {
    try {
      // Under sudo, the new file would otherwise belong to root.
      fchownSync(descriptor, uid, gid);
      fchmodSync(descriptor, mode);
      writeFileSync(descriptor, text);
      fsyncSync(descriptor);
    } finally {
      closeSync(descriptor);
    }
    renameSync(temporary, file);
  } finally {
    rmSync(temporary, { force: true });
  }
}

function replace(file: string, text: string): void {
  try {
    replaceByRename(file, text);
  } catch (error) {
    if (!NOT_REPLACEABLE.includes(codeOf(error))) throw error;
    // Writing in place, as kubectl does, is the only way left to save the change.
    writeFileSync(file, text);
  }
}

/** `edit` gets the file's text as it is under the lock, and returns the new text. With `dryRun`, that is not saved. */
export async function updateKubeconfig(file: string, edit: (text: string) => string, { dryRun = false } = {}) {
  const target = realpathSync(file);
  accessSync(target, constants.W_OK);
  // kubectl locks the path that it was given, which may be the symlink or its target.
  const names = lstatSync(file).isSymbolicLink() ? [file, target] : [target];
  const deadline = Date.now() + LOCK_TIMEOUT_MS;
  for (;;) {
    try {
      return withLocks(names, () => {
        const text = edit(decode(readFileSync(target)));
        if (!dryRun) replace(target, text);
      });
    } catch (error) {
      if (codeOf(error) !== "EEXIST") throw error;
      const { path } = error as NodeJS.ErrnoException;
      if (Date.now() >= deadline) throw new Error(`${path} exists; delete it if no kubectl is running`);
      await sleep(LOCK_RETRY_MS);
    }
  }
}
