import t from "tap";
import { isLikelyInjected } from "../../../cli/explain/injected.ts";
import { admit } from "../../../shared/index.ts";

function judge(key, value = "2x") {
  const containers = ["app", "log-shipper"].map((name) => ({ name, resources: { requests: { cpu: "100m" } } }));
  const pod = { metadata: { annotations: { [key]: value } }, spec: { containers } };
  return admit(pod).warnings.map((warning) => isLikelyInjected(warning, pod));
}

t.test("a name unlike any in the template is taken for an injected container", async (t) => {
  for (const name of ["istio-proxy", "Linkerd-Proxy", "daprd", "envoy", "vault-agent"])
    t.strictSame(judge(`${name}.startup-boost/cpu`), [true], name);
});

t.test("a near miss of a real name is a mistake", async (t) => {
  for (const name of ["ap", "pap", "apps", "logshiper", "log-shippers2", "istio_proxy"])
    t.strictSame(judge(`${name}.startup-boost/cpu`), [false], name);
});

t.test("so is an unknown key, whichever container it names", async (t) => {
  t.strictSame(judge("istio-proxy.startup-boost/cpus"), [false]);
});
