import { setTimeout as sleep } from "node:timers/promises"
import { measureTailrace, timed } from "../measure.js"
import { insertOrders, ORDERS } from "../orders.js"
import { expectEqualTables, type Workload } from "../workload.js"

const backfill: Workload = {
  name: "backfill",
  description: "the first copy of a table of 1,000,000 rows into a second server",
  peer: "the initial copy of Postgres's own subscription",
  async prepare(scene, scale) {
    const [from, to] = [await scene.server(), await scene.server()]
    const rows = insertOrders(1, Math.ceil(1_000_000 * scale))
    const source = await scene.database(from, `${ORDERS}; ${rows}; CREATE PUBLICATION peer FOR TABLE orders`)
    // Whoever read the table first would otherwise pay for marking its rows as committed.
    await source.run("VACUUM ANALYZE orders")
    const [copy, subscriber] = [await scene.database(to), await scene.database(to, ORDERS)]
    const dataDir = scene.directory()

    const isCopied = "SELECT bool_and(srsubstate IN ('f', 's', 'r')) FROM pg_subscription_rel"
    return {
      tailrace: () => measureTailrace(["mirror", source.url, copy.url, "--data-dir", dataDir, "--until-idle"]),
      peer: () =>
        timed(async () => {
          await subscriber.run(`CREATE SUBSCRIPTION peer CONNECTION '${source.url}' PUBLICATION peer`)
          while ((await subscriber.value(isCopied)) !== "t") await sleep(20)
        }),
      verify: () => expectEqualTables("orders", source, copy, subscriber),
    }
  },
}

export default backfill
