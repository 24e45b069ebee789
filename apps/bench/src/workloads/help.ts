import { measureNode, measureTailrace } from "../measure.js"
import type { Workload } from "../workload.js"

const help: Workload = {
  name: "help",
  description: "tailrace --help",
  peer: "Node, with nothing to run",
  prepare: async () => ({ tailrace: () => measureTailrace(["--help"]), peer: () => measureNode(["-e", ""]) }),
}

export default help
