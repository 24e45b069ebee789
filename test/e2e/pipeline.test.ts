import { Schema } from "effect"
import { Collection, Derivation, Pipeline, Runner } from "tailrace"
import { Postgres } from "tailrace/postgres"
import { expect, onTestFinished, test } from "vitest"
import { database, directory, eventually, ownServer, session } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { listCapture, put, remove } from "../support/memory-connectors.js"
import { seededRandom } from "../support/random.js"

const orders = Collection.make("orders", {
  schema: Schema.Struct({ id: Schema.Int, customer: Schema.NullOr(Schema.Int), amount: Schema.NullOr(Schema.String) }),
  key: ["id"],
})
const ORDERS = "CREATE TABLE orders (id int PRIMARY KEY, customer int, amount numeric(12, 2), note text)"

async function start(...parts) {
  const handle = await Runner.start(Pipeline.make(...parts), { dataDir: directory() })
  onTestFinished(() => handle.stop())
  return handle
}

test.each(["DEFAULT", "FULL"])(
  "an aggregate equals GROUP BY after random changes, with REPLICA IDENTITY %s",
  async (identity) => {
    const source = await database(`${ORDERS}; ALTER TABLE orders REPLICA IDENTITY ${identity}`)
    const reports = await database()
    const spend = Derivation.aggregate("spend", orders, {
      by: ["customer"],
      count: "n",
      sum: { total: (order) => order.amount },
    })
    const parts = [
      Postgres.capture("db", { url: source.url, tables: { orders }, backfillChunkSize: 7 }),
      Postgres.materialize("reports", { url: reports.url, tables: { spend } }),
    ]
    const dataDir = directory()
    const random = seededRandom(identity.length)
    const maybe = (value) => (random(6) === 0 ? "NULL" : value)
    for (let round = 0; round < 5; round++) {
      const statements = Array.from({ length: 80 }, () => {
        const [id, other] = [random(40), random(40)]
        const upsert = `INSERT INTO orders VALUES (${id}, ${maybe(random(12))}, ${maybe(random(100_000) / 100)})
        ON CONFLICT (id) DO UPDATE SET customer = excluded.customer, amount = excluded.amount`
        const rekey = `UPDATE orders SET id = ${other} WHERE id = ${id} AND NOT EXISTS (SELECT FROM orders WHERE id = ${other})`
        return [upsert, upsert, rekey, `DELETE FROM orders WHERE id = ${id}`][random(4)]
      })
      await source.run([...statements, ...(round === 3 ? ["DELETE FROM orders WHERE customer IS NULL"] : [])].join(";"))
      await runUntilIdle(dataDir, ...parts)
      expect(await reports.rows("SELECT customer, n, total FROM spend ORDER BY 1")).toEqual(
        await source.rows("SELECT customer, count(*), sum(amount) FROM orders GROUP BY 1 ORDER BY 1"),
      )
    }
  },
)

const counters = Collection.make("counters", {
  schema: {
    type: "object",
    required: ["id", "n"],
    reduce: { strategy: "merge" },
    properties: {
      id: { type: "string" },
      n: { type: "integer", reduce: { strategy: "sum" } },
      note: { type: "string" },
    },
  },
  key: ["id"],
})

test("sums are reduced into the stored document, soft deletes keep the row, and deltas append", async () => {
  const reports = await database()
  const dataDir = directory()
  const tables = {
    hard: counters,
    soft: { source: counters, deletes: "soft" },
    deltas: { source: counters, deltaUpdates: true },
  }
  const transactions = []
  for (const changes of [
    [put(counters, { id: "a", n: 2 ** 53 - 1, note: "kept" }), put(counters, { id: "b", n: 1 })],
    [put(counters, { id: "a", n: 2 }), remove(counters, { id: "b" })],
  ]) {
    transactions.push(changes)
    await runUntilIdle(
      dataDir,
      listCapture([counters], transactions),
      Postgres.materialize("reports", { url: reports.url, tables }),
    )
  }
  expect(await reports.rows("SELECT id, n, note FROM hard")).toEqual([["a", "9007199254740993", "kept"]])
  expect(await reports.rows('SELECT id, n, "_meta/op" FROM soft ORDER BY 1')).toEqual([
    ["a", "9007199254740993", "u"],
    ["b", "1", "d"],
  ])
  expect(await reports.rows("SELECT id, n FROM deltas ORDER BY 1, 2")).toEqual([
    ["a", "2"],
    ["a", "9007199254740991"],
    ["b", "1"],
    ["b", null],
  ])
})

test("a value that Postgres cannot hold is named, and is not changed to fit", async () => {
  const reports = await database()
  const source = listCapture(
    [counters],
    [[put(counters, { id: "a", n: 1 }), put(counters, { id: "b", n: 1, note: "a\0b" })]],
  )
  const dataDir = directory()
  const into = (fields) =>
    Postgres.materialize("reports", { url: reports.url, tables: { t: { source: counters, fields } } })
  await expect(runUntilIdle(dataDir, source, into({}))).rejects.toThrow(
    'reports: public.t, key ["b"]: the field note holds a NUL',
  )
  await runUntilIdle(dataDir, source, into({ exclude: ["note"] }))
  expect(await reports.rows("SELECT flow_document FROM t ORDER BY id")).toEqual([
    ['{"id":"a","n":1}'],
    ['{"id":"b","n":1,"note":"a\\u0000b"}'],
  ])
})

test("a runner that has been fenced off writes nothing more", async () => {
  const source = await database(`${ORDERS}; INSERT INTO orders VALUES (1, 1, 1)`)
  const reports = await database()
  const handle = await start(
    Postgres.capture("db", { url: source.url, tables: { orders } }),
    Postgres.materialize("reports", { url: reports.url, tables: { orders } }),
  )
  await handle.idle()
  await reports.run("UPDATE tailrace_checkpoints SET fence = fence + 1")
  await source.run("INSERT INTO orders VALUES (2, 2, 2)")
  await eventually(() => expect(handle.idle()).rejects.toThrow("another runner has taken over this destination"))
  expect(await reports.rows("SELECT id FROM orders")).toEqual([["1"]])
})

test("an idle connection outlives wal_sender_timeout, and a restart of the server is ridden out", async () => {
  const server = await ownServer({ wal_sender_timeout: "2s" })
  const source = await database(ORDERS, server)
  const handle = await start(
    Postgres.capture("db", { url: source.url, tables: { orders } }),
    Postgres.materialize("reports", { url: source.url, tables: { copy: orders } }),
  )
  await handle.idle()
  const sender = await source.rows("SELECT pid FROM pg_stat_replication")
  await source.run("SELECT pg_sleep(3); INSERT INTO orders VALUES (1, 1, 1)")
  await eventually(async () => expect(await source.value("SELECT count(*) FROM copy")).toBe("1"))
  expect(await source.rows("SELECT pid FROM pg_stat_replication")).toEqual(sender)

  await server.restart()
  const again = await session(source)
  await again.run("INSERT INTO orders VALUES (2, 2, 2)")
  await eventually(async () => expect(await again.value("SELECT count(*) FROM copy")).toBe("2"))
  await handle.stop()
  await expect(handle.done).resolves.toBeUndefined()
})
