import { setTimeout as sleep } from "node:timers/promises"
import type { TestDatabase } from "../../../test/support/database.js"
import { measureTailrace, timed } from "./measure.js"
import { ORDERS } from "./orders.js"
import { expectEqualTables, type Scene, type Workload } from "./workload.js"

/** A mirror and a subscription, both set up and stopped, that each catch up with what `write` then does to the orders. */
export async function catchUpRound(
  scene: Scene,
  write: (source: TestDatabase) => Promise<unknown>,
  hasCaughtUp: (subscriber: TestDatabase) => Promise<boolean>,
): ReturnType<Workload["prepare"]> {
  const [from, to] = [await scene.server(), await scene.server()]
  const source = await scene.database(from, `${ORDERS}; CREATE PUBLICATION peer FOR TABLE orders`)
  const [copy, subscriber] = [await scene.database(to), await scene.database(to, ORDERS)]
  const mirror = ["mirror", source.url, copy.url, "--data-dir", scene.directory(), "--until-idle"]
  await measureTailrace(mirror)
  await subscriber.run(
    `CREATE SUBSCRIPTION peer CONNECTION '${source.url}' PUBLICATION peer WITH (enabled = false, copy_data = false)`,
  )
  await write(source)

  return {
    tailrace: () => measureTailrace(mirror),
    peer: () =>
      timed(async () => {
        await subscriber.run("ALTER SUBSCRIPTION peer ENABLE")
        while (!(await hasCaughtUp(subscriber))) await sleep(20)
      }),
    verify: () => expectEqualTables("orders", source, copy, subscriber),
  }
}
