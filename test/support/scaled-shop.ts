import { setTimeout as sleep } from "node:timers/promises"
import { expect, onTestFinished } from "vitest"
import { database, directory, eventually, session } from "./fixtures.js"
import { seededRandom } from "./random.js"

const PIPELINE = `
import { Config, Schema } from "effect"
import { Collection, Derivation, Pipeline } from "tailrace"
import { Postgres } from "tailrace/postgres"

const orders = Collection.make("shop/orders", {
  schema: Schema.Struct({ id: Schema.Int, customer: Schema.Int, cents: Schema.Int }),
  key: ["id"],
})
const spend = Derivation.aggregate("shop/spend", orders, {
  by: ["customer"],
  count: "orders",
  sum: { cents: (order) => order.cents },
  shards: 3,
})
export default Pipeline.make(
  Postgres.capture("shop/db", { url: Config.redacted("SOURCE_URL"), tables: { "public.orders": orders } }),
  Postgres.materialize("shop/reports", { url: Config.redacted("REPORTS_URL"), tables: { spend } }),
)`

/** Postgres, through an aggregate of three shards, into Postgres; and a steady load of inserts, moves and deletes. */
export async function scaledShop() {
  const source = await database(`CREATE TABLE orders (id int PRIMARY KEY, customer int NOT NULL, cents int NOT NULL);
    INSERT INTO orders SELECT n, n % 200, n FROM generate_series(1, 5000) n`)
  const reports = await database()
  const [writer, random] = [await session(source), seededRandom(11)]
  let isLoading = true
  const loading = (async () => {
    for (let id = 5001; isLoading; id += 5) {
      await writer.run(`INSERT INTO orders SELECT n, n % 200, ${random(999)} FROM generate_series(${id}, ${id + 4}) n;
        UPDATE orders SET customer = ${random(200)}, cents = cents + 1 WHERE id IN (${random(id)}, ${random(id)}, ${random(id)});
        DELETE FROM orders WHERE id = ${random(id)}`)
      await sleep(10)
    }
  })()
  const stopLoad = () => {
    isLoading = false
    return loading
  }
  onTestFinished(stopLoad)

  let marks = 0
  return {
    options: {
      cwd: directory({ "pipeline.mjs": PIPELINE }),
      env: { SOURCE_URL: source.url, REPORTS_URL: reports.url },
    },
    stopLoad,
    /** Waits until changes that are made now have come through every shard. */
    async awaitFlow() {
      const first = -100 * ++marks
      await source.run(`INSERT INTO orders SELECT n, n, 1 FROM generate_series(${first}, ${first + 29}) n`)
      const arrived = `SELECT count(*) FROM spend WHERE customer BETWEEN ${first} AND ${first + 29}`
      await eventually(async () => expect(await reports.value(arrived)).toBe("30"))
    },
    async expectEqual() {
      const expected = await source.rows("SELECT customer, count(*), sum(cents) FROM orders GROUP BY 1 ORDER BY 1")
      expect(await reports.rows("SELECT customer, orders, cents FROM spend ORDER BY 1")).toEqual(expected)
    },
  }
}
