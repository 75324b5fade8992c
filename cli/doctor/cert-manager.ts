// A Certificate that cannot be issued does no harm until the old Secret expires, so only cert-manager's status shows it.
import * as z from "zod";
import { type Api, listAll, orMissing, path } from "../../shared/runtime/api.ts";
import { type Finding, fail } from "./finding.ts";

const conditionSchema = z.object({ type: z.string(), status: z.string(), message: z.string().default("") });

/** A Certificate or a CertificateRequest. */
const issuedSchema = z
  .object({
    metadata: z.object({ creationTimestamp: z.string(), annotations: z.record(z.string(), z.string()).default({}) }),
    status: z.object({ conditions: z.array(conditionSchema).default([]) }).prefault({}),
  })
  .transform(({ metadata, status }) => ({
    createdAt: Date.parse(metadata.creationTimestamp),
    certificate: metadata.annotations["cert-manager.io/certificate-name"],
    ready: status.conditions.find(({ type }) => type === "Ready"),
  }));

/** The Certificate says only that it is being issued. Its latest request says why that does not happen. */
async function problemOfLatestRequest(api: Api, group: string, certificate: string): Promise<string | undefined> {
  const requests = await listAll(api, `${group}/certificaterequests`).catch(() => []);
  const own = requests.map((each) => issuedSchema.parse(each)).filter((each) => each.certificate === certificate);
  const [latest] = own.toSorted((a, b) => b.createdAt - a.createdAt);
  return latest?.ready?.status === "False" ? latest.ready.message : undefined;
}

/** Returns a finding unless the Certificate is Ready. `reference` is its `namespace/name`. */
export async function checkCertManager(api: Api, reference: string): Promise<Finding | undefined> {
  const [namespace = "", name = ""] = reference.split("/");
  const group = path`/apis/cert-manager.io/v1/namespaces/${namespace}`;
  const found = await orMissing(api.send("GET", group + path`/certificates/${name}`));
  if (!found)
    return fail(`Certificate ${reference} does not exist`, "Install cert-manager, and apply the chart again.");
  const { ready } = issuedSchema.parse(found);
  if (ready?.status === "True") return undefined;
  const messages = [
    ready?.message ?? "cert-manager has not reported on it",
    await problemOfLatestRequest(api, group, name),
  ];
  return fail(
    `Certificate ${reference} is not Ready: ${messages.filter(Boolean).join(": ")}`,
    "Correct tls.issuerRef or that issuer, and check that cert-manager runs.",
  );
}
