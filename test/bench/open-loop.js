// Sends requests at a fixed rate, however slow the answers are, as many independent callers would.
import { Agent, get } from "node:http";
import { setTimeout } from "node:timers/promises";

export const FAILS_AFTER_MS = 5000;

/** Returns the milliseconds from `dueAt` to the end of the response, or undefined if the request has failed. */
function send(url, agent, dueAt) {
  return new Promise((resolve) => {
    const request = get(url, { agent, signal: AbortSignal.timeout(FAILS_AFTER_MS) }, (response) => {
      response.on("error", () => resolve(undefined)).resume();
      response.on("end", () => resolve(response.statusCode === 200 ? performance.now() - dueAt : undefined));
    });
    request.on("error", () => resolve(undefined));
  });
}

/**
 * `urlOf` gives the address of the nth request, or undefined if there is nowhere to send it. `isOver` is asked with the
 * seconds so far. Returns `{ second, ms }` for each request, with no `ms` where it failed.
 */
export async function openLoop(urlOf, perSecond, isOver) {
  // With a timeout, the agent closes an idle connection before the server does, which could fail a request.
  const agent = new Agent({ keepAlive: true, timeout: 2 * FAILS_AFTER_MS });
  const began = performance.now();
  const results = [];
  for (let index = 0; !isOver(index / perSecond); index++) {
    const second = index / perSecond;
    const dueAt = began + 1000 * second;
    if (dueAt > performance.now()) await setTimeout(dueAt - performance.now());
    const url = urlOf(index);
    results.push(url ? send(url, agent, dueAt).then((ms) => ({ second, ms })) : { second });
  }
  return Promise.all(results).finally(() => agent.destroy());
}
