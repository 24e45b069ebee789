import { startPipeline } from "@tailrace/runtime"
import { EmbeddedStore, Store } from "@tailrace/store"
import { Effect, Logger, LogLevel } from "effect"
import { Collection, Derivation, Pipeline } from "tailrace"
import { expect, test } from "vitest"
import { database, directory } from "../support/fixtures.js"
import { listCapture, memoryDestination, put, remove, truncate } from "../support/memory-connectors.js"
import { seededRandom } from "../support/random.js"

const table = (name, properties) =>
  Collection.make(name, {
    schema: { type: "object", required: ["id"], properties: { id: { type: "integer" }, ...properties } },
    key: ["id"],
  })
const customers = table("customers", { name: { type: "string" } })
const orders = table("orders", {
  customer: { type: ["integer", "null"] },
  amount: { type: ["string", "null"], format: "number" },
  at: { type: "string", format: "date-time" },
})
const TABLES = `SET timezone = 'UTC'; CREATE TABLE customers (id int PRIMARY KEY, name text);
  CREATE TABLE orders (id int PRIMARY KEY, customer int, amount text, at text)`

/** Each derivation, and the query that it must equal. */
const derivations = (shards) => [
  [
    Derivation.aggregate("spend", orders, {
      shards,
      by: ["customer"],
      count: "n",
      sum: { total: "amount" },
      average: { mean: "id" },
      min: { least: "amount" },
      max: { latest: "at" },
    }),
    `SELECT customer, count(*) n, sum(amount::numeric)::text total, avg(id::float8) mean,
       min(amount::numeric)::text AS least, (array_agg(at ORDER BY at::timestamptz DESC))[1] latest
     FROM orders GROUP BY customer`,
  ],
  [
    Derivation.aggregate("hourly", orders, {
      shards,
      window: { of: "at", size: "1 hour", as: "start" },
      where: ({ id }) => id % 3 > 0,
      count: "n",
    }),
    `SELECT to_char(at::timestamptz, 'YYYY-MM-DD"T"HH24:00:00"Z"') AS start, count(*) n FROM orders WHERE id % 3 > 0 GROUP BY 1`,
  ],
  ...[false, true].map((required) => [
    Derivation.join(`joined-${required}`, orders, { shards, with: customers, on: ["customer"], as: "buyer", required }),
    `SELECT o.*, to_jsonb(c) buyer FROM orders o ${required ? "" : "LEFT"} JOIN customers c ON c.id = o.customer`,
  ]),
  [
    Derivation.nest("nested", customers, { shards, children: orders, on: ["customer"], as: "orders" }),
    "SELECT c.*, ARRAY(SELECT to_jsonb(o) FROM orders o WHERE o.customer = c.id ORDER BY o.id) orders FROM customers c",
  ],
  [
    Derivation.filter("known", orders, { shards, where: ({ customer }) => customer !== null }),
    "SELECT * FROM orders WHERE customer IS NOT NULL",
  ],
]

/** Random changes to both tables, each with the SQL that does the same. */
function* history(random, length) {
  const maybe = (value) => (random(6) === 0 ? null : value)
  for (let step = 0; step < length; step++) {
    const [collection, id] = random(4) === 0 ? [customers, random(12)] : [orders, random(40)]
    const forget = `DELETE FROM ${collection.name} WHERE id = ${id}`
    const kind = random(100)
    if (kind === 0 || step === 100) yield [truncate(collection), `TRUNCATE ${collection.name}`]
    else if (kind < 25) yield [remove(collection, { id }), forget]
    else {
      const amount = maybe(`${random(200) - 100}.${"1".repeat(1 + random(3))}`)
      const at = `2026-01-01T0${random(4)}:00:00.${step}1${["Z", "+02:00"][random(2)]}`
      const row = collection === orders ? { id, customer: maybe(random(12)), amount, at } : { id, name: `c${step}` }
      const values = Object.values(row).map((value) => (value === null ? "NULL" : `'${value}'`))
      yield [put(collection, row), `${forget}; INSERT INTO ${collection.name} VALUES (${values})`]
    }
  }
}

/** Runs until idle (true), or is cut off just before or after the given commit of any derivation (false). */
const runUpTo = (dataDir, pipeline, commits, isAfter) =>
  Effect.gen(function* () {
    const store = yield* Store
    const crashed = yield* Effect.makeLatch()
    const crashing = (owned) => ({
      checkpoint: owned.checkpoint,
      state: owned.state,
      sql: owned.sql,
      append: (batch) => owned.append(batch),
      commit: (checkpoint) =>
        commits-- > 0
          ? owned.commit(checkpoint)
          : Effect.all([isAfter ? owned.commit(checkpoint) : Effect.void, crashed.open, Effect.never]),
    })
    const isDerivation = ({ task }) => task !== "source" && task !== "destination"
    const open = (shard) => Effect.map(store.open(shard), (owned) => (isDerivation(shard) ? crashing(owned) : owned))
    const running = yield* Effect.provideService(startPipeline(pipeline, { untilIdle: true }), Store, {
      ...store,
      open,
    })
    return yield* Effect.raceFirst(Effect.as(running.awaitEnd, true), Effect.as(crashed.await, false))
  }).pipe(
    Effect.scoped,
    Effect.provide(EmbeddedStore.layer(dataDir)),
    Logger.withMinimumLogLevel(LogLevel.None),
    Effect.runPromise,
  )

const sorted = (rows) => {
  const keyOf = ({ id, customer, start }) => String(id ?? start ?? customer)
  return rows.toSorted((left, right) => keyOf(left).localeCompare(keyOf(right)))
}

test.each([
  { seed: 1, shards: 1 },
  { seed: 2, shards: 1 },
  { seed: 3, shards: 2 },
  { seed: 4, shards: 3 },
])(
  "operators in $shards shards equal Postgres, whatever the batches and restarts (seed $seed)",
  async ({ seed, shards }) => {
    const random = seededRandom(seed)
    const oracle = await database(TABLES)
    const cases = derivations(shards)
    const destination = memoryDestination()
    const dataDir = directory()
    const transactions = []
    const steps = [...history(random, 360)]
    let crashes = 0
    while (steps.length > 0) {
      const round = steps.splice(0, 120)
      await oracle.run(round.map(([, statement]) => statement).join(";"))
      while (round.length > 0) transactions.push(round.splice(0, 1 + random(30)).map(([change]) => change))
      const source = listCapture([customers, orders], transactions, { part: 1 + random(20), between: Effect.sleep(1) })
      const pipeline = Pipeline.make(source, destination.task(cases.map(([derived]) => derived)))
      for (let reach = 4 * shards; !(await runUpTo(dataDir, pipeline, random(reach), random(2) === 0)); reach *= 4)
        crashes++
      for (const [derived, query] of cases) {
        const expected = (await oracle.rows(`SELECT to_jsonb(q) FROM (${query}) q`)).map(([row]) => JSON.parse(row))
        expect(sorted(destination.rows(derived)), derived.name).toEqual(sorted(expected))
      }
    }
    expect(crashes).toBeGreaterThan(2)
  },
)
