import { setTimeout as sleep } from "node:timers/promises"
import { measureTailrace, timed } from "../measure.js"
import { ORDERS, writeBacklog } from "../orders.js"
import { expectEqualTables, type Workload } from "../workload.js"

const backlog: Workload = {
  name: "backlog",
  description: "1,000,000 changes waiting in the log, mirrored into a second server",
  peer: "Postgres's own subscription",
  async prepare(scene, scale) {
    const rows = 500_000 * scale
    const [from, to] = [await scene.server(), await scene.server()]
    const source = await scene.database(from, `${ORDERS}; CREATE PUBLICATION peer FOR TABLE orders`)
    const [copy, subscriber] = [await scene.database(to), await scene.database(to, ORDERS)]
    const mirror = ["mirror", source.url, copy.url, "--data-dir", scene.directory(), "--until-idle"]
    await measureTailrace(mirror)
    await subscriber.run(
      `CREATE SUBSCRIPTION peer CONNECTION '${source.url}' PUBLICATION peer WITH (enabled = false, copy_data = false)`,
    )
    await writeBacklog(source, rows)

    const isDone = `SELECT EXISTS (SELECT FROM orders WHERE id = ${rows}) AND NOT EXISTS (SELECT FROM orders WHERE id = ${rows / 5})`
    return {
      tailrace: () => measureTailrace(mirror),
      peer: () =>
        timed(async () => {
          await subscriber.run("ALTER SUBSCRIPTION peer ENABLE")
          while ((await subscriber.value(isDone)) !== "t") await sleep(20)
        }),
      verify: () => expectEqualTables("orders", source, copy, subscriber),
    }
  },
}

export default backlog
