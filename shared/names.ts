export const DOMAIN = "startup-boost";
export const MANAGED_LABEL = `${DOMAIN}/managed`;
/** On a Namespace. */
export const ENABLED_LABEL = `${DOMAIN}/enabled`;
export const PLAN_ANNOTATION = `${DOMAIN}/plan`;
export const STATUS_ANNOTATION = `${DOMAIN}/status`;
export const FIELD_MANAGER = DOMAIN;

/** The chart never sends these namespaces' pods to the webhook. `make generate` copies the list there. */
export const SYSTEM_NAMESPACES = ["kube-system", "kube-public", "kube-node-lease"];

/** Stands for `spec.resources` among container names. No container can be called this. */
export const POD_LEVEL = "(pod)";

/** The annotation with the memory limit that `pin` shows to a container, or to those that inherit the pod's own. */
export const memoryMaxKey = (name: string): string => `${name === POD_LEVEL ? "" : `${name}.`}${DOMAIN}/memory-max`;
export const isMemoryMaxKey = (key: string): boolean => `.${key}`.endsWith(`.${DOMAIN}/memory-max`);

export const CSA_PREFIX = "csa.expediagroup.com/";
export const CSA_LABEL = `${CSA_PREFIX}enabled`;
export const CSA_STATUS_ANNOTATION = `${CSA_PREFIX}status`;
