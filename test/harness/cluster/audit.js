// The API server's own record of who wrote what.

export const AUDIT_POLICY = {
  apiVersion: "audit.k8s.io/v1",
  kind: "Policy",
  omitStages: ["RequestReceived"],
  rules: [{ level: "Metadata", verbs: ["create", "update", "patch", "delete"] }],
};

/** Every write in an audit log by one user agent. The last line may be half written. */
export const writesIn = (log, agent) =>
  log
    .split("\n")
    .slice(0, -1)
    .filter((line) => line.includes(`"userAgent":"${agent}`))
    .map((line) => JSON.parse(line))
    .map(({ verb, objectRef, responseStatus, requestReceivedTimestamp, stageTimestamp }) => ({
      verb,
      ...objectRef,
      code: responseStatus.code,
      at: Date.parse(requestReceivedTimestamp),
      doneAt: Date.parse(stageTimestamp),
    }));
