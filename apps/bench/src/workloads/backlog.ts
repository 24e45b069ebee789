import { catchUpRound } from "../catch-up.js"
import { writeBacklog } from "../orders.js"
import type { Workload } from "../workload.js"

const backlog: Workload = {
  name: "backlog",
  description: "1,000,000 changes waiting in the log, mirrored into a second server",
  peer: "Postgres's own subscription",
  prepare(scene, scale) {
    const rows = 500_000 * scale
    const isDone = `SELECT EXISTS (SELECT FROM orders WHERE id = ${rows}) AND NOT EXISTS (SELECT FROM orders WHERE id = ${rows / 5})`
    return catchUpRound(
      scene,
      (source) => writeBacklog(source, rows),
      async (subscriber) => (await subscriber.value(isDone)) === "t",
    )
  },
}

export default backlog
