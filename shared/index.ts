/** The policy library. It is pure: no I/O and no clock. */

export { type Admission, admit } from "./boost/admit.ts";
export type { Cluster } from "./boost/cluster.ts";
export { type Boost, type Options, planPod } from "./boost/plan-pod.ts";
export { BOUNDS } from "./bounds.ts";
export { withContainerDefaults } from "./kube/defaults.ts";
export { type LimitRange, limitRangeSchema } from "./kube/limit-range.ts";
export { type Node, nodeSchema, placer } from "./kube/nodes.ts";
export { type Pod, podSchema } from "./kube/pod.ts";
export { formatQuantity, parseQuantity, type Quantity } from "./kube/quantity.ts";
export { type Quota, quotaSchema } from "./kube/quota.ts";
export { parseVersion } from "./kube/version.ts";
export { MANAGED_LABEL, PLAN_ANNOTATION, POD_LEVEL, STATUS_ANNOTATION } from "./names.ts";
export { type Amount, parseAmount } from "./policy/amount.ts";
export { type NamespaceSettings, namespaceSchema } from "./policy/namespace.ts";
export { type Policy, parseSetting } from "./policy/policy.ts";
export type { Rule } from "./policy/rules.ts";
export { parseRules } from "./policy/rules-file.ts";
export { type Vpa, vpaSchema } from "./policy/vpa.ts";
export { REASONS, type Reason, type Warning } from "./reasons.ts";
export { type ContainerPlan, type Plan, readPlan } from "./stored/plan.ts";
export { type ContainerStatus, readStatus, type Status } from "./stored/status.ts";
export { InputError } from "./text.ts";
