import { flowModule } from "./flow-module.js"
import { make } from "./make.js"
import { aggregate } from "./operators/aggregate.js"
import { changes } from "./operators/changes.js"
import { join } from "./operators/join.js"
import { filter, map } from "./operators/map.js"
import { nest } from "./operators/nest.js"
import { sql } from "./sql/index.js"

/** Ways to derive a collection from others. */
export const Derivation = { make, map, filter, changes, aggregate, join, nest, sql, flowModule }
