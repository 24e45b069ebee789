import { aggregate } from "./aggregate.js"
import { make } from "./make.js"

/** Ways to derive a collection from others. */
export const Derivation = { make, aggregate }
