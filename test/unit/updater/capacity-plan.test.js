import assert from "node:assert/strict";
import fc from "fast-check";
import t from "tap";
import { quotaSchema } from "../../../shared/index.ts";
import { toBoundPod } from "../../../updater/capacity/plan/neighbours.ts";
import { planRaises, planYield } from "../../../updater/capacity/plan/node.ts";
import { planQuotaYield, quotaShares, toRefusedPod } from "../../../updater/capacity/plan/quota.ts";
import { container } from "../../harness/workloads.js";

const both = (amount) => ({ requests: BigInt(amount), limits: BigInt(amount) });

const borrower = ({ floor = 500, has = 0, whole = 1000, ...rest }, uid) => ({
  pod: { uid, scopes: {} },
  quotaShare: both(whole),
  loan: {
    floor: both(floor),
    has: both(has),
    whole: both(whole),
    lacksMemory: 0n,
    asks: has < whole,
    shares: true,
    ...rest,
  },
});

const waiting = (cpu, rest) => ({
  uid: `w${cpu}`,
  owner: `o${cpu}`,
  unschedulable: true,
  priority: 0,
  requests: { cpu: BigInt(cpu) },
  ...rest,
});

/** The request that each pod that asks has borrowed afterwards. */
const raised = (state) =>
  [...planRaises(state)].map(([each, raise]) => [each, raise?.cpu.requests ?? each.loan.has.requests]);

function nodeState({ capacity = 2000, others = 0, leaving, loans, waits = [] }) {
  const borrowers = loans.map(borrower);
  const bound = (uid, cpu) => ({ uid, held: { cpu }, requests: { cpu } });
  const pods = borrowers.map(({ pod, loan }) => bound(pod.uid, loan.floor.requests + loan.has.requests));
  const node = { name: "node", capacity: { cpu: BigInt(capacity) } };
  return { node, pods: [...pods, { ...bound("others", BigInt(others)), leaving }], borrowers, pending: waits };
}

t.test("what a node lends", async (t) => {
  const rows = [
    [{ loans: [{}] }, [1000]],
    [{ loans: [{}], others: 1000 }, [450]],
    [{ loans: [{ has: 450 }], others: 1000 }, [450]],
    [{ loans: [{}, {}] }, [450, 450]],
    [{ loans: [{ whole: 100 }, {}] }, [100, 800]],
    [{ loans: [{ asks: false }, {}] }, [450]],
    [{ loans: [{}], waits: [waiting(1000)] }, [450]],
    [{ loans: [{}], waits: [waiting(1600)] }, [1000]],
    [{ loans: [{}], waits: [waiting(1600, { nominatedFor: "node" })] }, [0]],
    [{ loans: [{}], others: 1000, leaving: true, waits: [waiting(1500)] }, [0]],
    [{ loans: [{ waitsForRoom: true }, {}] }, [1000, 0]],
  ];
  for (const [given, wanted] of rows)
    t.strictSame(
      raised(nodeState(given)).map(([, cpu]) => Number(cpu)),
      wanted,
    );
});

t.test("no raise takes more than is free, and a yield frees what is needed and little more", async (t) => {
  const amount = fc.integer({ min: 0, max: 1500 });
  const loan = fc.tuple(amount, amount, amount).map(([floor, has, more]) => ({ floor, has, whole: has + more }));
  const world = fc.record({
    loans: fc.array(loan, { minLength: 1, maxLength: 4 }),
    free: amount,
    needs: fc.array(amount, { maxLength: 3 }),
  });
  const holds = ({ loans, free, needs }) => {
    const capacity = loans.reduce((sum, { floor, has }) => sum + floor + has, free);
    const state = nodeState({ capacity, loans, waits: needs.map((cpu) => waiting(cpu)) });
    const changes = (entries) => entries.reduce((sum, [{ loan }, cpu]) => sum + Number(cpu - loan.has.requests), 0);
    const lent = changes(raised(state));
    const fitting = needs.filter((cpu) => cpu <= free).reduce((sum, cpu) => sum + cpu, 0);
    assert.ok(lent >= 0 && lent <= Math.max(0, free - fitting));
    const yielding = planYield(state, state.pending);
    if (!yielding) return;
    const spare =
      free - changes([...yielding.keeps]) - yielding.to.reduce((sum, pod) => sum + Number(pod.requests.cpu), 0);
    assert.ok(spare >= 0 && spare < loans.length, `${spare}m to spare`);
  };
  t.doesNotThrow(() => fc.assert(fc.property(world, holds), { seed: 1, numRuns: 3000 }));
});

t.test("a pod counts as the scheduler counts it", async (t) => {
  const spec = {
    overhead: { cpu: "10m" },
    initContainers: [
      container({ name: "sidecar", cpu: "100m", restartPolicy: "Always" }),
      container({ name: "setup", cpu: "1" }),
    ],
    containers: [container({ cpu: "1500m" })],
  };
  const status = { containerStatuses: [{ name: "app", allocatedResources: { cpu: "2" } }] };
  const { requests, held } = toBoundPod({ spec, status });
  t.strictSame([requests.cpu, held.cpu, requests.pods], [1610n, 2110n, 1000n]);
  t.equal(toBoundPod({ spec: { ...spec, resources: { requests: { cpu: "3" } } } }).held.cpu, 3010n);
});

t.test("what a quota lends, and takes back", async (t) => {
  const state = (key, used, loans, message) => ({
    quotas: [quotaSchema.parse({ metadata: { name: "q" }, status: { hard: { [key]: "2" }, used: { [key]: used } } })],
    borrowers: loans.map(borrower),
    refused: message && toRefusedPod({ metadata: {}, involvedObject: {}, message }),
  });
  const exceeded = (requested) =>
    `Error creating: pods "a" is forbidden: exceeded quota: q, requested: ${requested}, used: x, limited: y`;
  const allowance = (given) => Object.values(quotaShares(given)(given.borrowers[0])).map(Number);
  t.strictSame(allowance(state("cpu", "1", [{}, {}])), [450, 1000]);
  t.strictSame(allowance(state("limits.cpu", "1", [{}])), [1000, 900]);
  t.strictSame(allowance(state("cpu", "1", [{}], exceeded("cpu=500m"))), [450, 1000], "beside a pod that it refused");

  const keeps = (...given) =>
    [...planQuotaYield(state(...given)).values()].map((size) => Object.values(size).map(Number));
  const full = [{ has: 1000 }];
  t.strictSame(keeps("requests.cpu", "2", full, exceeded("requests.cpu=500m")), [[0, 1000]]);
  t.strictSame(keeps("limits.cpu", "2", full, exceeded("limits.cpu=1,limits.memory=1Gi")), [[1000, 0]]);
  t.strictSame(keeps("cpu", "2", full, "in an operator's own words"), [[0, 1000]]);
  for (const [why, ...given] of [
    ["no pod was refused", "cpu", "2", full],
    ["the quota has room by now", "cpu", "1500m", full, exceeded("cpu=500m")],
    ["it would not fit anyway", "cpu", "2", full, exceeded("cpu=1500m")],
    ["it lacks memory", "cpu", "2", full, exceeded("requests.memory=1Gi")],
    ["the borrower waits for room", "cpu", "2", [{ has: 1000, waitsForRoom: true }], exceeded("cpu=500m")],
  ])
    t.strictSame(keeps(...given), [], why);
});

t.test(
  "a RuntimeClass's overhead counts twice once the kubelet reports the pod's total, as it does for them",
  async (t) => {
    const spec = { overhead: { cpu: "250m" }, containers: [container({ cpu: "100m" })] };
    const status = { allocatedResources: { cpu: "350m" }, resources: { requests: { cpu: "350m" } } };
    const cpuOf = ({ held, requests }) => [held.cpu, requests.cpu];
    t.strictSame(
      [cpuOf(toBoundPod({ spec })), cpuOf(toBoundPod({ spec, status }))],
      [
        [350n, 350n],
        [600n, 600n],
      ],
    );
  },
);
