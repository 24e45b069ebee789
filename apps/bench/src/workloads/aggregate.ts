import { aggregatingRound } from "../aggregating.js"
import type { Workload } from "../workload.js"

const aggregate: Workload = {
  name: "aggregate",
  description: "1,000,000 changes to 10,000 keys, captured from JSON lines, counted and summed",
  peer: "a plain loop that parses the lines into Maps",
  prepare: async (scene, scale) => aggregatingRound(scene, 1_000_000 * scale, 10_000),
}

export default aggregate
