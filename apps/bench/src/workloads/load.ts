import { createReadStream, createWriteStream } from "node:fs"
import { join } from "node:path"
import { pipeline } from "node:stream/promises"
import { from as copyFrom, to as copyTo } from "pg-copy-streams"
import { measureTailrace, timed } from "../measure.js"
import { insertOrders, ORDERS } from "../orders.js"
import { expectEqualTables, type Workload } from "../workload.js"

const load: Workload = {
  name: "load",
  description: "a CSV of 1,000,000 rows into a new keyed table, types inferred",
  peer: "COPY FROM STDIN, which is what \\copy runs, into a keyed table",
  async prepare(scene, scale) {
    const server = await scene.server()
    const source = await scene.database(server, `${ORDERS}; ${insertOrders(1, 1_000_000 * scale)}`)
    const [loaded, copied] = [await scene.database(server), await scene.database(server, ORDERS)]
    const file = join(scene.directory(), "orders.csv")
    await pipeline(source.client.query(copyTo("COPY orders TO STDOUT (FORMAT csv, HEADER)")), createWriteStream(file))
    await source.run("CHECKPOINT")
    const statement = "COPY orders FROM STDIN (FORMAT csv, HEADER)"
    return {
      tailrace: () => measureTailrace(["load", file, loaded.url, "--key", "id"]),
      peer: () => timed(() => pipeline(createReadStream(file), copied.client.query(copyFrom(statement)))),
      verify: () => expectEqualTables("orders", source, loaded, copied),
    }
  },
}

export default load
