import Fastify from "fastify";
import { Counter, Histogram } from "prom-client";
import { metric, type Service } from "../shared/runtime/service.ts";
import { firstIssue } from "../shared/text.ts";
import { parseBody, RejectedBody } from "./body.ts";
import { type Admit, allow, handleReview, nameIn, type ReviewResult, reviewSchema, unchanged } from "./review.ts";

/** The API server keeps idle connections for 90 s. Closing first would race with its next review. */
const IDLE_MS = 120_000;

/** Reviews are validated with zod. Passing this stub as the schema compilers keeps Fastify from loading its own. */
function noSchemas(): never {
  throw new Error("routes take no JSON schema");
}

/** Creates a server with no routes. It has no certificate until `setSecureContext` is called. */
export function createTlsApp() {
  const app = Fastify({
    https: {},
    keepAliveTimeout: IDLE_MS,
    requestTimeout: 30_000,
    return503OnClosing: false,
    schemaController: { compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas } },
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("application/json", parseBody);
  return app;
}

export function createServer(
  { log, registry, stopping }: Pick<Service, "log" | "registry" | "stopping">,
  admit: Admit,
) {
  const reviews = new Counter(metric(registry, "admissions_total", "Reviews answered, by outcome.", ["outcome"]));
  const reasons = new Counter(
    metric(registry, "warnings_total", "Warnings, such as for a boost that was skipped or made smaller, by reason.", [
      "reason",
    ]),
  );
  const seconds = new Histogram({
    ...metric(registry, "admission_duration_seconds", "Time from receiving an AdmissionReview to answering it."),
    buckets: [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.01, 0.05, 0.25, 1],
  });

  function answer(uid: string, result: ReviewResult, pod?: string) {
    const { outcome, warnings } = result;
    reviews.inc({ outcome });
    for (const { reason } of warnings) reasons.inc({ reason });
    log[outcome === "error" ? "warn" : "debug"](
      { uid, pod, outcome, warnings: warnings.map(({ reason, message }) => ({ reason, message })) },
      "admitted",
    );
    return allow(uid, result);
  }

  const app = createTlsApp();
  app.post("/mutate", ({ body }, reply) => {
    // While draining, close each keep-alive connection, so that the API server reconnects to another replica.
    if (stopping.aborted) reply.header("connection", "close");
    if (body instanceof RejectedBody) {
      if (body.uid) reply.send(answer(body.uid, unchanged("TooLarge", body.why)));
      else reply.code(413).send({ message: body.why });
      return;
    }
    const began = performance.now();
    const { data, error } = reviewSchema.safeParse(body);
    if (error) {
      reply.code(400).send({ message: `not an AdmissionReview: ${firstIssue(error)}` });
      return;
    }
    const review = answer(data.request.uid, handleReview(data.request, admit), nameIn(data.request));
    seconds.observe((performance.now() - began) / 1000);
    reply.send(review);
  });
  return app;
}
