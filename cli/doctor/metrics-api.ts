import { AUTO_HOLD } from "../../shared/policy/defaults.ts";
import { type Api, codeOf, METRICS_API } from "../../shared/runtime/api.ts";
import { messageOf } from "../../shared/text.ts";
import { type Finding, notCheckedFor, warn } from "./finding.ts";

/** Returns a finding unless the metrics API answers. `example` is a pod that has `hold: auto`. */
export async function checkMetricsApi(api: Api, example: string): Promise<Finding | undefined> {
  try {
    await api.send("GET", METRICS_API, { once: true });
    return undefined;
  } catch (error) {
    if (codeOf(error) === 403) return notCheckedFor(error);
    const isAbsent = codeOf(error) === 404;
    const problem = isAbsent ? "the cluster has no metrics API" : `the metrics API fails (${messageOf(error)})`;
    return warn(
      `${problem}, so no warm-up can be measured, and pods such as ${example} keep their boost for ${AUTO_HOLD.forTraffic / 60} to ${AUTO_HOLD.timeout / 60} minutes`,
      isAbsent ? "Install metrics-server." : "See why the APIService v1beta1.metrics.k8s.io is not Available.",
    );
  }
}
