import { aggregate } from "./aggregate.js"
import { flowModule } from "./flow-module.js"
import { make } from "./make.js"
import { sql } from "./sql/index.js"

/** Ways to derive a collection from others. */
export const Derivation = { make, aggregate, sql, flowModule }
