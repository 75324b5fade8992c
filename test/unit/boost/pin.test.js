import t from "tap";
import { silent, start } from "../../harness/simulated/histories.js";
import { review } from "../../harness/simulated/planning.js";
import { container, pod, reasonsIn, resources } from "../../harness/workloads/workloads.js";

const SHARE = "-XX:MaxRAMPercentage=75";
const options = (value) => ({ env: [{ name: "JAVA_TOOL_OPTIONS", value }] });
const from = (resource, divisor) => ({
  env: [{ name: "SIZE", valueFrom: { resourceFieldRef: { resource, divisor } } }],
});
const fixed = (value) => ({ env: [{ name: "SIZE", value }] });

/** Each row: a container's variables, command and arguments; what they become; the reasons warned of. */
function table(title, boost, rows) {
  t.test(title, async (t) => {
    for (const [given, wanted = given, reasons = []] of rows) {
      const result = review(pod({ cpu: "250m/1500m", memory: "256Mi/512Mi", command: undefined, ...given, boost })).pod;
      const { env, command, args } = result.spec.containers[0];
      t.strictSame(
        JSON.parse(JSON.stringify([{ env, command, args }, reasonsIn(result)])),
        JSON.parse(JSON.stringify([wanted, reasons])),
      );
      t.strictSame(review(result).patch, [], "a second admission changes nothing");
    }
  });
}

table("a reference to a boosted value becomes the post-startup number", { cpu: "4x", pin: "true" }, [
  [from("limits.cpu"), fixed("2")],
  [from("limits.cpu", "0"), fixed("2")],
  [from("requests.cpu", "1m"), fixed("250")],
  [from("limits.memory")],
  [options(SHARE)],
  [{}],
]);

const CANNOT = ["CannotPin"];
const PRIVILEGED = { securityContext: { privileged: true } };
const elsewhere = { name: "JDK_JAVA_OPTIONS", valueFrom: { configMapKeyRef: { name: "jvm", key: "options" } } };
table("a heap share becomes a fixed size, where it stands", { memory: "2x", pin: "true" }, [
  [from("limits.memory", "1Mi"), fixed("512")],
  [options(`-Dx=1 ${SHARE}.0 -Xms128m`), options("-Dx=1 -Xmx384m -Xms128m")],
  [options("-XX:InitialRAMPercentage=75 -XX:MaxRAMFraction=2"), options("-XX:InitialRAMPercentage=75 -Xmx256m")],
  [{ command: ["java", SHARE, "-jar"] }, { command: ["java", "-Xmx384m", "-jar"] }],
  [{ args: ["-c", `OPTS="-J${SHARE}" run`] }, { args: ["-c", 'OPTS="-J-Xmx384m" run'] }],
  [options(`${SHARE} -Xmx200m`)],
  [options(`${SHARE} -Xms1g`), undefined, CANNOT],
  [options(`${SHARE} -Xms$(LEAST)`), undefined, CANNOT],
  [options("-XX:MaxRAMPercentage=1"), undefined, CANNOT],
  [{ command: ["java", SHARE, "@options"] }, undefined, CANNOT],
  [{ env: [elsewhere], args: [SHARE] }, undefined, CANNOT],
  [{ env: [{ ...elsewhere, name: "MORE" }], args: [SHARE, "$(MORE)"] }, undefined, CANNOT],
  [{ args: [SHARE], envFrom: [{ configMapRef: { name: "jvm" } }] }, { args: [SHARE] }, CANNOT],
  [options("-XX:MaxRAMPercentage=$(SHARE)")],
  [options("-XX:MaxRAMPercentage=7$(MORE)")],
  [{ env: [{ name: "DOTNET_GCHeapHardLimitPercent", value: "4B" }] }],
  [{}],
  [PRIVILEGED, {}, CANNOT],
]);

table("by default, references are fixed and no option is rewritten", { cpu: "4x", memory: "2x" }, [
  [from("limits.cpu"), fixed("2")],
  [options(SHARE)],
  [{ ...PRIVILEGED, ...options(SHARE) }, options(SHARE), ["SizedAtStart"]],
]);

table("without pin, nothing is rewritten", { cpu: "4x", memory: "2x", pin: "false" }, [
  [from("limits.cpu"), undefined, ["SizedAtStart"]],
  [options(SHARE), undefined, ["SizedAtStart"]],
]);

t.test("an init container that reads the size of a pinned one gets the post-startup number", async (t) => {
  const valueFrom = { resourceFieldRef: { containerName: "app", resource: "limits.cpu", divisor: "1m" } };
  const spec = { initContainers: [container({ name: "configure", env: [{ name: "SIZE", valueFrom }] })] };
  const admitted = (pin) => review(pod({ boost: { "app.cpu": "4x", "app.pin": pin }, spec })).pod;
  t.strictSame(admitted("true").spec.initContainers[0].env, fixed("200").env);
  t.strictSame([reasonsIn(admitted("true")), reasonsIn(admitted("false"))], [[], ["SizedAtStart"]]);
});

/** What each container would read from `memory.max`, where that is our file. */
const memoryMaxIn = ({ metadata, spec }) =>
  spec.containers.map(({ volumeMounts = [] }) => {
    const mount = volumeMounts.find(({ mountPath }) => mountPath === "/sys/fs/cgroup/memory.max");
    const items = spec.volumes?.find(({ name }) => name === mount?.name)?.downwardAPI.items;
    const key = items?.find(({ path }) => path === mount.subPath).fieldRef.fieldPath.split("'")[1];
    return metadata.annotations[key];
  });
const MIB_64 = String(64 * 2 ** 20);

t.test("a container whose memory limit is boosted reads the post-startup one, where that cannot stop it", async (t) => {
  const X2 = { boost: { memory: "2x" } };
  const own = (mountPath) => ({
    volumeMounts: [{ name: "own", mountPath }],
    spec: { volumes: [{ name: "own", emptyDir: {} }] },
  });
  const inheriting = { containers: [container({ memory: "-" })], resources: resources({ memory: "32Mi/64Mi" }) };
  const rows = [
    [X2, MIB_64],
    [{ ...X2, ...own("/system") }, MIB_64],
    [{ ...X2, spec: inheriting }, MIB_64],
    [{ boost: { memory: "2x", "post-startup-memory": "16Mi" } }, String(32 * 2 ** 20)],
    [{ boost: { memory: "2x", pin: "false" } }, undefined],
    [{ boost: { memory: "1500m", cpu: "2x" } }, undefined],
    [{ ...X2, ...PRIVILEGED }, undefined],
    [{ ...X2, ...own("/sys") }, undefined],
    [{ ...X2, ...own("/sys/fs/cgroup") }, undefined],
    [{ ...X2, spec: { restartPolicy: "Never" } }, undefined],
    [{ boost: { memory: "2x", pin: "false", "app.enabled": "false" }, spec: inheriting }, undefined],
    [{ ...X2, spec: { runtimeClassName: "gvisor" } }, undefined],
  ];
  for (const [given, bytes] of rows) {
    const result = review(pod(given)).pod;
    t.strictSame(memoryMaxIn(result), [bytes], JSON.stringify(given));
    t.strictSame(review(result).patch, [], "a second admission changes nothing");
  }
});

t.test("the mount goes again if a later webhook makes it unsafe, and that webhook's volumes stay whole", async (t) => {
  const first = review(pod({ boost: { memory: "2x" } })).pod;
  const [volume, mount] = [
    { name: "theirs", hostPath: { path: "/sys" } },
    { name: "theirs", mountPath: "/sys", readOnly: true },
  ];
  first.spec.volumes.push(volume);
  first.spec.containers[0].volumeMounts.push(mount);
  const { metadata, spec } = review(first).pod;
  t.strictSame([spec.volumes, spec.containers[0].volumeMounts], [[volume], [mount]]);
  t.notOk(metadata.annotations["app.startup-boost/memory-max"]);
});

t.test("the file follows a memory limit that someone else sets", async (t) => {
  const sim = start({ boost: { memory: "2x" } }).startAndSettle();
  t.strictSame(memoryMaxIn(sim.pod), [MIB_64]);
  t.strictSame(memoryMaxIn(sim.resizeByAnother({ memory: "32Mi/48Mi" }).confirm().settle().pod), [
    String(48 * 2 ** 20),
  ]);
});

t.test("a container that the mount keeps from starting is reported", async (t) => {
  const message = 'error mounting "/var/lib/kubelet/x" to rootfs at "/sys/fs/cgroup/memory.max": read-only file system';
  const states = [
    { terminated: { reason: "StartError", exitCode: 128, message } },
    { waiting: { reason: "CreateContainerError", message } },
  ];
  for (const state of states) {
    const sim = start({ boost: { memory: "2x" } });
    Object.assign(sim.state(), { state });
    t.match(sim.settle().wait(5).settle(silent).events, { length: 1, 0: { type: "Warning", reason: "PinFailed" } });
  }
});
