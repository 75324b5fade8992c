import { spawn } from "node:child_process";
import { once } from "node:events";
import { openSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";

const running = new Set();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

let count = 0;

/** A program that runs beside the test, and ends with it. Its output goes to a file. */
export function daemon(name, program, args, options = {}) {
  const file = join(process.env.CLUSTER_DIR, `${name}-${count++}.log`);
  const output = openSync(file, "a");
  const self = {
    log: () => readFileSync(file, "utf8"),
    start() {
      const child = spawn(program, args, {
        cwd: process.env.CLUSTER_DIR,
        ...options,
        stdio: ["ignore", output, output],
      });
      running.add(child);
      child.on("exit", () => running.delete(child)).unref();
      self.child = child;
      return self;
    },
    /** Gives the exit code. */
    async stop(signal = "SIGTERM") {
      const { child } = self;
      if (!running.has(child)) return child.exitCode;
      child.ref();
      child.kill(signal);
      return (await once(child, "exit"))[0];
    },
  };
  return self.start();
}

/** Below the range that the kernel gives to outgoing connections, so that a restart finds it free. */
export async function freePort() {
  for (;;) {
    const port = 10_300 + Math.floor(Math.random() * 20_000);
    const server = createServer().listen(port, "127.0.0.1");
    if (await once(server, "listening").catch(() => false))
      return new Promise((done) => server.close(() => done(port)));
  }
}
