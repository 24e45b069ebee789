import { join } from "node:path"
import { Decimal, FULL_RANGE } from "@tailrace/documents"
import { openSqlite } from "@tailrace/pipeline"
import { sqliteMaterialization } from "@tailrace/sqlite"
import { Effect } from "effect"
import { Collection } from "tailrace"
import { Sqlite } from "tailrace/sqlite"
import { expect, test } from "vitest"
import { negotiateBindings } from "../../packages/runtime/src/bindings.js"
import { cli } from "../support/cli.js"
import { database, directory } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { listCapture, put, remove, truncate } from "../support/memory-connectors.js"
import { runSqlite } from "../support/sqlite-file.js"

const collection = (properties, more = {}) =>
  Collection.make("items", {
    key: ["id"],
    schema: { type: "object", required: ["id"], properties: { id: { type: "integer" }, ...properties }, ...more },
  })

const sums = collection({ n: { type: "integer", reduce: { strategy: "sum" } } }, { reduce: { strategy: "merge" } })

function scene() {
  const root = directory()
  const path = join(root, "out.db")
  const run = (source, transactions, tables = { t: source }) =>
    runUntilIdle(join(root, "data"), listCapture([source], transactions), Sqlite.materialize("out", { path, tables }))
  return { path, run, rows: (sql) => runSqlite(path, sql) }
}

test("values arrive exact, or the task stops", async () => {
  const { run, rows } = scene()
  const items = collection({
    x: { type: "number" },
    s: { type: "string" },
    b: { type: "boolean" },
    any: {},
    raw: { type: "string", contentEncoding: "base64" },
  })
  const history = [
    [
      put(items, {
        id: 2n ** 63n - 1n,
        x: Decimal.parse("0.12345678901234567890123"),
        s: "a\0b",
        b: true,
        any: "1",
        raw: "AP8=",
      }),
      put(items, { id: 1, x: 1.5, s: "007" }),
    ],
  ]
  await run(items, history)
  expect(rows("SELECT id, x, s, b, any, hex(raw) FROM t")).toEqual([
    [1, 1.5, "007", null, null, ""],
    [2n ** 63n - 1n, "0.12345678901234567890123", "a\0b", 1, '"1"', "00FF"],
  ])
  await expect(run(items, [...history, [put(items, { id: 2n ** 63n })]])).rejects.toThrow(
    /9223372036854775808.*would round/,
  )
})

test("a column of the user's may not turn a code into a number", async () => {
  const { run, rows } = scene()
  rows("CREATE TABLE t (id INTEGER PRIMARY KEY, zip INTEGER)")
  const items = collection({ zip: { type: "string" } })
  await expect(run(items, [[put(items, { id: 1, zip: "01067" })]])).rejects.toThrow(/t, key \[1\].*"01067"/)
})

test("sums, deletes and truncation go on across restarts, in every kind of binding", async () => {
  const { run, rows } = scene()
  const tables = { hard: sums, soft: { source: sums, deletes: "soft" }, delta: { source: sums, deltaUpdates: true } }
  const history = [[put(sums, { id: 1, n: 1 }), put(sums, { id: 2, n: 5 })]]
  await run(sums, history, tables)
  history.push([put(sums, { id: 1, n: 2 }), remove(sums, { id: 2 })])
  await run(sums, history, tables)
  expect(rows("SELECT id, n FROM hard")).toEqual([[1, 3]])
  expect(rows('SELECT id, "_meta/op" FROM soft')).toEqual([
    [1, "u"],
    [2, "d"],
  ])
  expect(rows("SELECT id, n FROM delta")).toEqual([
    [1, 1],
    [2, 5],
    [1, 2],
    [2, null],
  ])
  rows("DROP TABLE hard")
  await run(sums, history, tables)
  expect(rows("SELECT id, n FROM hard")).toEqual([[1, 3]])
  await run(sums, [...history, [truncate(sums), put(sums, { id: 1, n: 7 })]], tables)
  expect(rows("SELECT id, n FROM hard")).toEqual([[1, 7]])
})

test("a null key is one key, and a new field becomes a column", async () => {
  const { run, rows } = scene()
  const id = { type: ["integer", "null"] }
  const [before, after] = [collection({ id }), collection({ id, v: { type: "string" } })]
  await run(before, [[put(before, { id: null })]])
  await run(after, [[], [put(after, { id: null, v: "x" })]])
  expect(rows("SELECT * FROM t")).toEqual([[null, "x"]])
})

test("an open transaction hides its rows but blocks no reader, and a new owner fences off the old", async () => {
  const { path, rows } = scene()
  const steps = Effect.gen(function* () {
    const request = yield* negotiateBindings(Sqlite.materialize("out", { path, tables: { t: sums } }))
    yield* sqliteMaterialization.apply({ ...request, dryRun: false })
    const open = sqliteMaterialization.open({ ...request, range: FULL_RANGE })
    const write = (id) => [
      { binding: 0, truncate: false, rows: [{ key: [id], document: { id, n: 1 }, deleted: false }] },
    ]
    const first = yield* open
    yield* first.store(write(1))
    const reader = openSqlite(path, { timeout: 0 })
    expect(reader.exec("BEGIN").prepare("SELECT id FROM t").all()).toEqual([])
    yield* first.commit({ reads: { t: { backfill: 7 } } })
    reader.close()
    expect((yield* open).restored).toEqual({ checkpoint: { reads: { t: { backfill: 7 } } } })
    yield* first.store(write(2))
    expect(yield* Effect.flip(first.commit({ reads: {} }))).toMatchObject({ _tag: "Fenced" })
  })
  await Effect.runPromise(Effect.scoped(steps))
  expect(rows("SELECT id FROM t")).toEqual([[1]])
})

test("two tasks share one file, and a newer format is refused", async () => {
  const { path, rows } = scene()
  const history = Array.from({ length: 50 }, () => [put(sums, { id: 1, n: 1 })])
  const tasks = ["a", "b"].map((name) => Sqlite.materialize(name, { path, tables: { [name]: sums } }))
  const run = () => runUntilIdle(`${path}.data`, listCapture([sums], history, { between: Effect.yieldNow() }), ...tasks)
  await run()
  expect(rows("SELECT a.n, b.n FROM a, b")).toEqual([[50, 50]])
  rows("UPDATE tailrace_checkpoints SET format = 2")
  await expect(run()).rejects.toThrow("Upgrade Tailrace")
})

test("mirror keeps a SQLite file equal to a database", async () => {
  const source =
    await database(`CREATE TABLE t (id bigint PRIMARY KEY, price numeric, f float8, j jsonb, b bytea, ok boolean);
    INSERT INTO t VALUES (9007199254740993, 1.50, 'NaN', '{"a": 1}', '\\x00ff', true), (2, 0, 0.5, null, null, null), (3, 0, 0, null, null, null)`)
  const { path, rows } = scene()
  const mirror = (flag) => cli("mirror", source.url, `sqlite:${path}`, "--data-dir", `${path}.data`, flag)
  await mirror("--until-idle")
  await source.run("DELETE FROM t WHERE id = 3; UPDATE t SET price = 2.10 WHERE id = 2")
  expect(await mirror("--until-idle")).toMatchObject({ code: 0 })
  expect(rows("SELECT * FROM t")).toEqual([
    [2, "2.10", 0.5, null, null, null],
    [9007199254740993n, "1.50", "NaN", '{"a": 1}', Buffer.from([0, 255]), 1],
  ])
  expect(await mirror("--drop")).toMatchObject({ code: 0 })
  expect(rows("SELECT * FROM tailrace_checkpoints")).toEqual([])
})
