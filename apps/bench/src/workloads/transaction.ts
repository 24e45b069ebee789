import { setTimeout as sleep } from "node:timers/promises"
import { measureTailrace, timed } from "../measure.js"
import { insertOrders, ORDERS } from "../orders.js"
import { expectEqualTables, type Workload } from "../workload.js"

const transaction: Workload = {
  name: "transaction",
  description: "one transaction of 1,000,000 rows, mirrored into a second server",
  peer: "Postgres's own subscription",
  async prepare(scene, scale) {
    const [from, to] = [await scene.server(), await scene.server()]
    const source = await scene.database(from, `${ORDERS}; CREATE PUBLICATION peer FOR TABLE orders`)
    const [copy, subscriber] = [await scene.database(to), await scene.database(to, ORDERS)]
    const mirror = ["mirror", source.url, copy.url, "--data-dir", scene.directory(), "--until-idle"]
    await measureTailrace(mirror)
    await subscriber.run(
      `CREATE SUBSCRIPTION peer CONNECTION '${source.url}' PUBLICATION peer WITH (enabled = false, copy_data = false)`,
    )
    await source.run(insertOrders(1, Math.ceil(1_000_000 * scale)))

    return {
      tailrace: () => measureTailrace(mirror),
      peer: () =>
        timed(async () => {
          await subscriber.run("ALTER SUBSCRIPTION peer ENABLE")
          // Through the index, so that asking does not scan the rows that are not visible yet.
          while ((await subscriber.value("SELECT id FROM orders WHERE id = 1")) === undefined) await sleep(20)
        }),
      verify: () => expectEqualTables("orders", source, copy, subscriber),
    }
  },
}

export default transaction
