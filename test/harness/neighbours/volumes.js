// A volume that is provisioned only once the scheduler has chosen a node. The test plays the provisioner.
import { until } from "../run.js";

/** `spec` goes into the pod. The scheduler holds a node's room for that pod from `selected` until `provision`. */
export async function lateVolume(cluster, namespace) {
  const name = `late-${namespace}`;
  const url = `/api/v1/namespaces/${namespace}/persistentvolumeclaims/${name}`;
  const common = { storageClassName: name, accessModes: ["ReadWriteOnce"] };
  await cluster.apply(
    {
      apiVersion: "storage.k8s.io/v1",
      kind: "StorageClass",
      metadata: { name },
      provisioner: "example.com/played",
      volumeBindingMode: "WaitForFirstConsumer",
    },
    {
      apiVersion: "v1",
      kind: "PersistentVolumeClaim",
      metadata: { name, namespace },
      spec: { ...common, resources: { requests: { storage: "1Mi" } } },
    },
  );
  const claim = () => cluster.api.send("GET", url);
  return {
    spec: { volumes: [{ name: "data", persistentVolumeClaim: { claimName: name } }] },
    selected: () =>
      until(
        "a node for the volume",
        async () => (await claim()).metadata.annotations["volume.kubernetes.io/selected-node"],
      ),
    async provision() {
      const claimRef = { name, namespace, uid: (await claim()).metadata.uid };
      const spec = { ...common, capacity: { storage: "1Mi" }, hostPath: { path: "/tmp" }, claimRef };
      await cluster.apply({ apiVersion: "v1", kind: "PersistentVolume", metadata: { name }, spec });
    },
  };
}
