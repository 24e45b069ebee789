import { aggregatingRound } from "../aggregating.js"
import type { Workload } from "../workload.js"

const aggregateRows: Workload = {
  name: "aggregate-rows",
  description: "the same with 1,000,000 different rows in 10,000 groups, each of which must be remembered",
  peer: "a plain loop that parses the lines into Maps",
  prepare: async (scene, scale) => aggregatingRound(scene, 1_000_000 * scale, 1_000_000 * scale),
}

export default aggregateRows
