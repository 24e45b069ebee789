import { catchUpRound } from "../catch-up.js"
import { insertOrders } from "../orders.js"
import type { Workload } from "../workload.js"

const transaction: Workload = {
  name: "transaction",
  description: "one transaction of 1,000,000 rows, mirrored into a second server",
  peer: "Postgres's own subscription",
  prepare: (scene, scale) =>
    catchUpRound(
      scene,
      (source) => source.run(insertOrders(1, Math.ceil(1_000_000 * scale))),
      // Through the index, so that asking does not scan the rows that are not visible yet.
      async (subscriber) => (await subscriber.value("SELECT id FROM orders WHERE id = 1")) !== undefined,
    ),
}

export default transaction
