import assert from "node:assert/strict";
import fc from "fast-check";
import t from "tap";
import { quotaSchema } from "../../../shared/index.ts";
import { failedCreateSchema } from "../../../shared/kube/failed-create.ts";
import { toBoundPod } from "../../../updater/capacity/plan/neighbours.ts";
import { planRaises, planYield } from "../../../updater/capacity/plan/node.ts";
import { quotaShares, toRefusedPod } from "../../../updater/capacity/plan/quota.ts";
import { container } from "../../harness/workloads/workloads.js";

const both = (amount) => ({ requests: BigInt(amount), limits: BigInt(amount) });

const borrower = ({ floor = 500, has = 0, whole = 1000, owner, ...rest }, uid) => ({
  pod: { uid, owner, namespace: "default", scopes: {} },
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
    [{ capacity: 2500, loans: [{ whole: 3500 }] }, [1500]],
    [{ capacity: 6000, loans: [{ whole: 3500 }] }, [2750]],
    [{ capacity: 6000, loans: [{ whole: 3500 }, { whole: 3500 }] }, [1500, 1500]],
    [{ capacity: 16_000, loans: [{ whole: 3500 }, { whole: 3500 }] }, [3500, 3500]],
    [{ capacity: 6000, loans: [{ floor: 3000, whole: 3000 }] }, [1500]],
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

t.test("what a quota of 2 lends, and what it has a boost shrink to", async (t) => {
  const exceeded = (requested) =>
    `Error creating: pods "a" is forbidden: exceeded quota: q, requested: ${requested}, used: x, limited: y`;
  function shareUnder(key, used, loans, { message, secondsAgo = 120, returned = 0 } = {}) {
    const status = { hard: { [key]: "2" }, used: { [key]: used } };
    const borrowers = loans.map(borrower);
    return quotaShares({
      namespace: "default",
      quotas: [quotaSchema.parse({ metadata: { name: "q" }, status })],
      borrowers,
      returned: [{ pod: borrowers[0].pod, cpu: both(returned) }],
      refused: [toRefusedPod("", failedCreateSchema.parse({ involvedObject: {}, message }))].filter(Boolean),
      now: secondsAgo * 1000,
    })(borrowers[0]);
  }
  const show = (size) => size && `${size.requests}/${size.limits}`;
  const lent = [
    ["half, shared evenly", "250/1000", "cpu", "1", [{}, {}]],
    ["of limits", "1000/500", "limits.cpu", "1", [{}]],
    ["room for the next pod of its rollout", "200/1000", "cpu", "1300m", [{ owner: "web" }]],
    ["unless that would not fit anyway", "200/1000", "cpu", "1600m", [{ owner: "web" }]],
    ["room for a refused pod", "200/1000", "cpu", "1", [{}], { message: exceeded("cpu=800m") }],
    ["nothing that may still be counted", "500/1000", "cpu", "1", [{}], { returned: 500 }],
  ];
  for (const [why, wanted, ...given] of lent) t.equal(show(shareUnder(...given).cpu), wanted, why);

  const half = [{ has: 500 }];
  const shrunk = [
    ["it has its half", undefined, "cpu", "1500m", half],
    ["another pod has come", "300/1000", "cpu", "1750m", half],
    ["of limits", "1000/300", "limits.cpu", "1750m", half],
    ["another boost has come", "200/1000", "cpu", "1500m", [...half, {}]],
    ["a pod was refused", "160/1000", "cpu", "1500m", half, { message: exceeded("requests.cpu=800m") }],
    ["only just", "0/1000", "cpu", "1500m", half, { message: exceeded("requests.cpu=800m"), secondsAgo: 119 }],
    ["the quota is exceeded", "0/1000", "cpu", "3", half],
    ["what it gave back is still counted", undefined, "cpu", "1750m", half, { returned: 250 }],
    ["unless a refused pod waits", "200/1000", "cpu", "1750m", half, { returned: 250, message: exceeded("cpu=500m") }],
    ["its HPA wants less", undefined, "cpu", "600m", [{ has: 500, whole: 100 }]],
    [
      "a sibling's boost has just ended",
      undefined,
      "cpu",
      "1300m",
      [{ has: 400, floor: 1200, owner: "web" }],
      { returned: 300 },
    ],
    ["the pod would not fit anyway", undefined, "cpu", "1500m", half, { message: exceeded("cpu=1500m") }],
    ["the pod lacks memory", undefined, "cpu", "1500m", half, { message: exceeded("requests.memory=1Gi") }],
    ["the pod lacks a service account", undefined, "cpu", "1500m", half, { message: "serviceaccount not found" }],
    ["the borrower waits for room", undefined, "cpu", "2", [{ has: 1000, waitsForRoom: true }]],
  ];
  for (const [why, wanted, ...given] of shrunk) t.equal(show(shareUnder(...given).shrinkTo), wanted, why);
});
