import type { V1ObjectMeta } from "@kubernetes/client-node";
import { guessController } from "../../shared/kube/controller-name.ts";
import { isName } from "./wording.ts";

/** What a finding names: a workload, or a pod that has none. */
export interface Owner {
  kind: string;
  namespace: string;
  name: string;
}

/** Infers the workload from the controller's name, so it needs no permission to read ReplicaSets. */
export function ownerOf({ namespace = "", name = "", labels, ownerReferences }: V1ObjectMeta): Owner {
  const controller = ownerReferences?.find((each) => each.controller);
  // A static pod's mirror is owned by its node.
  if (!controller || controller.kind === "Node") return { kind: "Pod", namespace, name };
  const top = guessController(controller, labels) ?? controller;
  return { kind: top.kind, namespace, name: top.name };
}

/** How to get new pods, as the end of a sentence. */
export function howToRecreate({ kind, namespace, name }: Owner): string {
  if (["Deployment", "StatefulSet", "DaemonSet"].includes(kind) && isName(name))
    return `run kubectl -n ${namespace} rollout restart ${kind.toLowerCase()}/${name}`;
  if (kind === "CronJob") return "wait for its next run";
  return kind === "Pod" || kind === "Job" ? "delete it and create it again" : "delete those pods, which it replaces";
}
