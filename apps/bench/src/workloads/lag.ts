import { setTimeout as sleep } from "node:timers/promises"
import type { TestDatabase } from "../../../../test/support/database.js"
import { type Measurement, startMeasured } from "../measure.js"
import { insertOrders, ORDERS } from "../orders.js"
import { expectEqualTables, type Workload } from "../workload.js"

const PER_SECOND = 500
const WARM_UP = 3 * PER_SECOND

/** Commits one row at a time, and times each from its commit's answer until a poll of the copy first shows it. */
async function lagOf(source: TestDatabase, copy: TestDatabase, count: number): Promise<Measurement> {
  const [committedAt, seenAt]: [Array<number>, Array<number>] = [[], []]
  const watch = async (): Promise<void> => {
    while (seenAt.length < count) {
      const { rows } = await copy.client.query<{ id: string }>({
        name: "last",
        text: "SELECT max(id) AS id FROM orders",
      })
      for (const now = performance.now(); seenAt.length < Number(rows[0]?.id); ) seenAt.push(now)
      await sleep(1)
    }
  }
  const write = async (): Promise<void> => {
    const startedAt = performance.now()
    for (let id = 1; id <= count; id++) {
      const early = startedAt + (id * 1000) / PER_SECOND - performance.now()
      if (early > 0) await sleep(early)
      await source.client.query({ name: "insert", text: insertOrders("$1::int", "$1::int"), values: [id] })
      committedAt.push(performance.now())
    }
    if (performance.now() - startedAt > (1050 * count) / PER_SECOND) throw new Error("the source did not keep the pace")
  }
  await Promise.all([watch(), write()])
  const lags = committedAt
    .map((at, index) => (seenAt[index] ?? 0) - at)
    .slice(WARM_UP)
    .sort((left, right) => left - right)
  const percentile = (part: number): number => lags[Math.floor(lags.length * part)] ?? Number.NaN
  return { medianMillis: percentile(0.5), p99Millis: percentile(0.99) }
}

const lag: Workload = {
  name: "lag",
  description: "from commit to visible in the copy, at 500 transactions a second for ten seconds",
  peer: "Postgres's own subscription",
  async prepare(scene, scale) {
    const [from, to] = [await scene.server(), await scene.server()]
    const pair = async (): Promise<[TestDatabase, TestDatabase]> => [
      await scene.database(from, ORDERS),
      await scene.database(to, ORDERS),
    ]
    const [ours, theirs] = [await pair(), await pair()]
    const count = WARM_UP + 10 * PER_SECOND * scale
    return {
      async tailrace() {
        const runner = startMeasured(["mirror", ours[0].url, ours[1].url, "--data-dir", scene.directory()])
        await runner.awaitLog(/caught up/)
        const lags = await lagOf(...ours, count)
        return { ...(await runner.finish()), ...lags }
      },
      async peer() {
        await theirs[0].run("CREATE PUBLICATION peer FOR TABLE orders")
        await theirs[1].run(
          `CREATE SUBSCRIPTION peer CONNECTION '${theirs[0].url}' PUBLICATION peer WITH (copy_data = false)`,
        )
        const lags = await lagOf(...theirs, count)
        await theirs[1].run("DROP SUBSCRIPTION peer")
        return lags
      },
      async verify() {
        for (const both of [ours, theirs]) await expectEqualTables("orders", ...both)
      },
    }
  },
}

export default lag
