// Random pods, settings, LimitRanges and quotas, for property tests and for the real API server.
import fc from "fast-check";
import { resources } from "./workloads.js";

const sometimes = (arbitrary, oneIn = 3) =>
  fc.oneof({ arbitrary: fc.constant(undefined), weight: Math.round((oneIn - 1) * 4) }, { arbitrary, weight: 4 });
const pick = fc.constantFrom;
const defined = (object) => JSON.parse(JSON.stringify(object));

const UNITS = { cpu: (n) => `${n}m`, memory: (n) => `${n}Mi` };
const amount = fc.oneof(pick(100, 200, 250, 500, 1000, 2000), fc.integer({ min: 2, max: 3000 }));

function size(resource, isGuaranteed) {
  const write = UNITS[resource];
  const both = amount.map((n) => `${write(n)}/${write(n)}`);
  if (isGuaranteed) return both;
  const apart = fc.tuple(amount, fc.oneof(amount, pick(1, 2))).map(([n, more]) => `${write(n)}/${write(n + more)}`);
  return fc.oneof(both, both, apart, apart, apart, amount.map(write), pick("-", `0/${write(500)}`));
}

const container = (name, isGuaranteed, extra = {}) =>
  fc
    .record({
      cpu: size("cpu", isGuaranteed),
      memory: size("memory", isGuaranteed),
      restarts: sometimes(pick("cpu", "memory"), 12),
    })
    .map(({ restarts, ...sizes }) => ({
      name,
      image: "app",
      resources: resources(sizes),
      resizePolicy:
        restarts && name !== "init" ? [{ resourceName: restarts, restartPolicy: "RestartContainer" }] : undefined,
      ...extra,
    }));

function sizeSettings(resource) {
  const quantity = amount.map(UNITS[resource]);
  const relative = fc.oneof(
    pick("1x", "1.5x", "2x", "3x", "7.3x", "+200%"),
    quantity.map((text) => `+${text}`),
  );
  const ofRequest = fc.oneof(
    pick("request*1", "request*2"),
    quantity.map((text) => `request+${text}`),
  );
  return {
    [resource]: sometimes(
      fc.oneof(relative, relative, quantity, resource === "cpu" ? pick("auto") : relative),
      resource === "cpu" ? 1.25 : 2,
    ),
    [`${resource}-limit`]: sometimes(fc.oneof(relative, quantity, ofRequest), 5),
    [`post-startup-${resource}`]: sometimes(quantity, 5),
    [`post-startup-${resource}-limit`]: sometimes(fc.oneof(quantity, ofRequest), 8),
  };
}

const settings = (prefix) =>
  fc
    .record({
      ...sizeSettings("cpu"),
      ...sizeSettings("memory"),
      "oom-bump": sometimes(pick("1.5x"), 8),
      enabled: sometimes(pick("false", "maybe"), 20),
    })
    .map((values) =>
      Object.fromEntries(Object.entries(values).map(([key, value]) => [`${prefix}startup-boost/${key}`, value])),
    );

const podLevel = pick(
  { cpu: "12/12", memory: "12Gi/12Gi" },
  { cpu: "10/14", memory: "10Gi/12Gi" },
  { cpu: "-/12" },
  { cpu: "10", memory: "-/12Gi" },
).map(resources);

export const anyPod = fc.boolean().chain((isGuaranteed) =>
  fc
    .record({
      app: container("app", isGuaranteed),
      second: sometimes(container("second", isGuaranteed)),
      sidecar: sometimes(container("sidecar", isGuaranteed, { restartPolicy: "Always" })),
      init: sometimes(container("init", isGuaranteed), 4),
      own: sometimes(podLevel, 6),
      podWide: sometimes(settings(""), 1.25),
      forOne: sometimes(pick("app.", "app.", "sidecar.", "init.").chain(settings)),
      activeDeadlineSeconds: sometimes(pick(600), 5),
      priorityClassName: sometimes(pick("high"), 5),
    })
    .map(({ app, second, sidecar, init, own, podWide, forOne, ...rest }) =>
      defined({
        metadata: { generateName: "random-", annotations: { ...podWide, ...forOne } },
        spec: {
          containers: [app, second].filter(Boolean),
          initContainers: [sidecar, init].filter(Boolean),
          resources: own,
          ...rest,
        },
      }),
    ),
);

const list = (numbers, write) =>
  fc.record({
    cpu: sometimes(numbers.map(write ?? UNITS.cpu), 2),
    memory: sometimes(numbers.map(write ?? UNITS.memory)),
  });

const rangeItem = (type, scale) =>
  fc.record({
    type: fc.constant(type),
    min: sometimes(list(pick(2, 50, 100, 200)), 2),
    max: sometimes(list(pick(1500, 2000, 3001, 8000).map((n) => n * scale)), 2),
    maxLimitRequestRatio: sometimes(list(pick(1, 1.1, 1.5, 2, 3, 4.7, 10), String), 2),
  });

export const anyLimitRange = fc
  .tuple(sometimes(rangeItem("Container", 1), 1.5), sometimes(rangeItem("Pod", 2), 2))
  .map((items) => defined({ metadata: { name: "range" }, spec: { limits: items.filter(Boolean) } }));

const total = (resource) => sometimes(fc.integer({ min: 500, max: 7000 }).map(UNITS[resource]), 2.5);

export const anyQuota = fc
  .record({
    hard: fc.record({
      cpu: total("cpu"),
      "limits.cpu": total("cpu"),
      "requests.memory": total("memory"),
      "limits.memory": total("memory"),
    }),
    scopes: sometimes(pick(["Terminating"], ["NotTerminating"], ["NotBestEffort"]), 4),
    scopeSelector: sometimes(
      pick("In", "NotIn").map((operator) => ({
        matchExpressions: [{ scopeName: "PriorityClass", operator, values: ["high"] }],
      })),
      5,
    ),
  })
  .map((spec) => defined({ metadata: { name: "quota" }, spec }));
