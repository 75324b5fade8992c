// scan's client of Prometheus, against servers on loopback.
import { once } from "node:events";
import { createServer } from "node:https";
import { join } from "node:path";
import t from "tap";
import { issue } from "../../../certs/issue.ts";
import { connectToPrometheus } from "../../../cli/scan/prometheus.ts";
import { cli } from "../../harness/product/product.js";

const bundle = await issue(["127.0.0.1"], 86_400_000);
const QUERY = { endpoint: "query", parameters: { query: "up" } };
const SUCCESS = { status: "success", data: { result: [{ metric: {}, value: [1, "2"] }] } };

/** `answer` returns a status code, a body and headers. */
async function serve(t, answer = () => [200, SUCCESS]) {
  const seen = [];
  const server = createServer({ cert: bundle["tls.crt"], key: bundle["tls.key"] }, ({ headers }, response) => {
    seen.push(headers);
    const [code, body, more] = answer(headers);
    response.writeHead(code, { connection: "close", ...more }).end(JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => server.close());
  return { seen, prometheus: `https://127.0.0.1:${server.address().port}` };
}

const folder = t.testdir({
  ca: bundle["ca.crt"],
  token: "\uFEFFBearer s3cret\r\n",
  two: "s3cret s3cret",
  large: "a".repeat(2 ** 20 + 1),
});
const CREDENTIALS = {
  prometheusCa: join(folder, "ca"),
  prometheusTokenFile: join(folder, "token"),
  prometheusHeader: ["X-Scope-OrgID: s3cret-tenant"],
};
const ask = async (flags) => (await connectToPrometheus({ ...CREDENTIALS, ...flags }))(QUERY);
const problemOf = (flags) => ask(flags).catch(({ message }) => message);

t.test("it sends a token and headers, to a server that the CA has signed", async (t) => {
  const { seen, prometheus } = await serve(t);
  t.strictSame(await ask({ prometheus }), { series: [[{ at: 1, value: 2 }]], warning: undefined });
  t.match(seen, [{ authorization: /^Bearer s3cret$/, "x-scope-orgid": "s3cret-tenant" }]);
  t.match(await problemOf({ prometheus, prometheusCa: undefined }), /cannot reach 127.0.0.1.*certificate/);
});

t.test("a token file or a CA file of more than 1 MiB is refused", async (t) => {
  for (const flag of ["prometheusCa", "prometheusTokenFile"])
    t.match(
      await problemOf({ prometheus: "https://127.0.0.1:1", [flag]: join(folder, "large") }),
      /large.*(1048576|1 MiB)/,
    );
});

t.test("the token may come from the environment, but rules to preview may not", async (t) => {
  const env = { ...process.env, STARTUP_BOOST_PROMETHEUS_TOKEN: "s3cret s3cret", STARTUP_BOOST_RULES: "missing.yaml" };
  const { code, stderr } = await cli(["scan", "--prometheus", "https://127.0.0.1:1"], { env });
  t.strictSame([code, stderr], [2, "startup-boost: a token for Prometheus is one word of ASCII characters\n"]);
});

t.test("a redirect is not followed", async (t) => {
  const other = await serve(t);
  const { prometheus } = await serve(t, () => [307, {}, { location: `${other.prometheus}/api/v1/query` }]);
  t.match(await problemOf({ prometheus }), /a redirect, which is not followed/);
  t.strictSame(other.seen, []);
});

t.test("each problem names its cause, and no credential", async (t) => {
  const answering = async (answer) => ({ prometheus: (await serve(t, answer)).prometheus });
  const prometheus = "https://127.0.0.1:1";
  const rows = [
    [await answering(() => [401, "no"]), /answered 401: give it a token/],
    [await answering((sent) => [400, { status: "error", error: `bad ${sent.authorization}` }]), /^bad Bearer \*\*\*$/],
    [{ prometheus, prometheusHeader: ["s3cret"] }, /write a name and a value/],
    [{ prometheus, prometheusHeader: ["A: s3cret\nB: c"] }, /write a name and a value/],
    [{ prometheus, prometheusTokenFile: join(folder, "two") }, /two: a token for Prometheus is one word/],
    [{ prometheus, prometheusTokenFile: "s3cret" }, /--prometheus-token-file: no such file/],
    [{ prometheus, prometheusCa: join(folder, "token") }, /token: it holds no PEM certificate/],
    [{ prometheus: "me:s3cret@localhost" }, /write a URL/],
  ];
  for (const [flags, wanted] of rows) {
    const problem = await problemOf(flags);
    t.strictSame([wanted.test(problem), problem.includes("s3cret")], [true, false], problem);
  }
});

t.test("an answer in part says so", async (t) => {
  for (const partial of [{ warnings: ["a store is down"] }, { isPartial: true }]) {
    const { prometheus } = await serve(t, () => [200, { ...SUCCESS, ...partial }]);
    t.ok((await ask({ prometheus })).warning);
  }
});
