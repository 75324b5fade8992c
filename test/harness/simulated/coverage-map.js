// Coverage is taken of the updater, from its own tests. The model test is left out, since coverage slows it down.
import { globSync } from "node:fs";

export default (test) => (/updater\/(?!model)/.test(test) ? globSync("updater/**/*.ts") : null);
