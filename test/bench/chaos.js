// How soon every pod is down once the faults have ended.

import { startCluster } from "../harness/cluster/cluster.js";
import { playChaos } from "../harness/workloads/chaos.js";
import { record } from "./figures.js";

const teardowns = [];
const { seconds } = await playChaos({ teardown: (each) => teardowns.push(each) }, await startCluster({ node: false }));
record("500 pods in chaos, last fault to last unboost", "s", seconds, { most: 15 });
for (const teardown of teardowns) await teardown();
