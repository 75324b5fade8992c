// The election, against an API server that is slow or out of reach. The tests mostly wait, and so run side by side.
import t from "tap";
import { leasesPath } from "../../shared/runtime/api.ts";
import { whenAborted } from "../../shared/runtime/service.ts";
import { elect } from "../../updater/leader-election.ts";
import { systemClock } from "../../updater/runtime/clock.ts";
import { startCluster } from "../harness/cluster/cluster.js";
import { startSlowProxy } from "../harness/neighbours/slow-proxy.js";
import { until } from "../harness/run.js";

const cluster = await startCluster({ node: false });
const SLOW_MS = 3500;
const log = { info() {}, warn() {} };
t.jobs = 3;

/** An election of its own. `history` has each start and end of a term, in their order. */
function election(t, name) {
  const url = `${leasesPath("default")}/${name}`;
  const history = [];
  const stop = new AbortController();
  t.teardown(() => stop.abort());
  return {
    url,
    history,
    stand: (who, api) =>
      void elect(
        { api, clock: systemClock, log, namespace: "default", name, stopping: stop.signal },
        async (signal) => {
          history.push(`${who} leads`);
          await whenAborted(signal);
          history.push(`${who} stops`);
        },
      ),
    reaches: (entry) => until(entry, () => history.includes(entry)),
    async renewals(count) {
      const seen = new Set();
      await until(`${count} renewals`, async () => {
        const { spec } = await cluster.api.send("GET", url);
        if (spec.renewTime !== spec.acquireTime) seen.add(spec.renewTime);
        return seen.size >= count;
      });
    },
  };
}

t.test("when every call takes 3.5 s, one leads, and for longer than the lease lasts", async (t) => {
  const { stand, renewals, history } = election(t, "slow");
  const { api } = await startSlowProxy(t, SLOW_MS);
  for (const who of ["one", "another"]) stand(who, api);
  await renewals(6);
  t.match(history.join(), /^\w+ leads$/);
});

t.test("a slow leader that is cut off stops before a quick one takes over", async (t) => {
  const { stand, reaches, history } = election(t, "cut-off");
  const proxy = await startSlowProxy(t, SLOW_MS);
  stand("slow", proxy.api);
  await reaches("slow leads");
  stand("quick", cluster.api);
  proxy.isCutOff = true;
  await reaches("quick leads");
  t.strictSame(history, ["slow leads", "slow stops", "quick leads"]);
});

t.test("a deleted lease is not taken while its holder may still lead", async (t) => {
  const { stand, reaches, renewals, history, url } = election(t, "deleted");
  const proxy = await startSlowProxy(t, 0);
  stand("first", proxy.api);
  await reaches("first leads");
  stand("second", cluster.api);
  await renewals(2);
  proxy.isCutOff = true;
  await cluster.api.send("DELETE", url);
  await reaches("second leads");
  t.strictSame(history, ["first leads", "first stops", "second leads"]);
});
