import { Decimal, FULL_RANGE } from "@tailrace/documents"
import { connectTo, lossChecksOf } from "@tailrace/postgres"
import { Effect, Exit, Redacted, Scope } from "effect"
import { Collection } from "tailrace"
import { Postgres } from "tailrace/postgres"
import { expect, onTestFinished, test } from "vitest"
import { negotiateBindings } from "../../packages/runtime/src/bindings.js"
import { cli } from "../support/cli.js"
import { database, directory, eventually, session } from "../support/fixtures.js"
import { listCapture, put, remove } from "../support/memory-connectors.js"
import { runLogged } from "../support/postgres-scene.js"

const collection = (name, properties, required = []) =>
  Collection.make(name, {
    schema: { type: "object", required: ["id", ...required], properties: { id: { type: "integer" }, ...properties } },
    key: ["id"],
  })
const [INTEGER, STRING] = [{ type: "integer" }, { type: "string" }]

/** Each `send` is one more transaction of the source, and a run until it is delivered. */
async function scene(setup = "") {
  const target = await database(setup)
  const dataDir = directory()
  const transactions = []
  const send = (tables, changes, options = {}) => {
    transactions.push(changes)
    const sources = new Set(Object.values(tables).map((table) => table.source ?? table))
    return runLogged(
      dataDir,
      listCapture([...sources], transactions),
      Postgres.materialize("out", { url: target.url, tables, ...options }),
    )
  }
  return { target, send, dataDir }
}

test("existing tables keep their defaults, unique constraints and foreign keys", async () => {
  const { target, send } = await scene(`
    CREATE TABLE orders (id int PRIMARY KEY, code text UNIQUE, loaded_at timestamptz NOT NULL DEFAULT clock_timestamp(),
      twice int GENERATED ALWAYS AS (id * 2) STORED, unfilled text NOT NULL);
    CREATE TABLE lines (id int PRIMARY KEY DEFERRABLE, parent int NOT NULL REFERENCES orders)`)
  const [orders, lines] = [collection("orders", { code: STRING }), collection("lines", { parent: INTEGER }, ["parent"])]
  const order = (id, code) => put(orders, { id, code })
  await send({ lines, orders }, [
    order(1, "x"),
    order(3, "y"),
    put(lines, { id: 1, parent: 1 }),
    put(lines, { id: 2, parent: 3 }),
  ])
  const loadedAt = await target.value("SELECT loaded_at FROM orders WHERE id = 3")
  await send({ orders, lines }, [
    remove(lines, { id: 1 }),
    remove(orders, { id: 1 }),
    order(2, "x"),
    put(lines, { id: 2, parent: 2 }),
  ])
  expect(await target.rows("SELECT id, code FROM orders ORDER BY 1")).toEqual([
    ["2", "x"],
    ["3", "y"],
  ])
  await send({ orders, lines }, [order(2, "y"), order(3, "x"), order(4, "z")])
  expect(await target.rows("SELECT id, code, twice FROM orders ORDER BY 1")).toEqual([
    ["2", "y", "4"],
    ["3", "x", "6"],
    ["4", "z", "8"],
  ])
  expect(await target.value("SELECT loaded_at FROM orders WHERE id = 3")).toBe(loadedAt)
  expect(await target.rows("SELECT * FROM lines")).toEqual([["2", "2"]])
  await expect(send({ orders, lines }, [put(lines, { id: 9, parent: 9 })])).rejects.toThrow("asReplica")
  await send({ orders, lines }, [], { asReplica: true })
  expect(await target.value("SELECT count(*) FROM lines")).toBe("2")
})

test("columns are added, relaxed and widened, and what does not fit follows onIncompatibleSchemaChange", async () => {
  const { target, send } = await scene()
  const other = collection("other", {})
  const first = collection("t", { n: INTEGER, day: { type: "string", format: "date" }, flag: STRING }, ["n", "flag"])
  await send({ t: { source: first, fields: { include: { flag: { type: "boolean" } } } }, other }, [
    put(first, { id: 1, n: 9007199254740993n, day: "2024-02-29", flag: "yes", late: "was there" }),
  ])
  const second = collection("t", { n: { type: "number" }, day: STRING, late: STRING })
  const log = await send({ t: second, other }, [put(second, { id: 2, day: "soon" }), put(second, { id: 3, n: 0.5 })])
  expect(log).toContain("public.t gets late, which its present rows have no values in")
  const all = "SELECT id, n, day, flag, late FROM t ORDER BY 1"
  const widened = [
    ["1", "9007199254740993", "2024-02-29", "t", null],
    ["2", null, "soon", null, null],
    ["3", "0.5", null, null, null],
  ]
  expect(await target.rows(all)).toEqual(widened)

  await target.run("ALTER TABLE t ALTER late TYPE boolean USING NULL")
  const t = { source: second, fields: { include: { late: { type: "bytea" } } } }
  await expect(send({ t, other }, [put(other, { id: 1 })])).rejects.toThrow(
    "field late: its column is boolean, and cannot become bytea",
  )
  expect(
    await send({ t: { ...t, onIncompatibleSchemaChange: "disableBinding" }, other }, [put(second, { id: 4 })]),
  ).toContain("is disabled")
  expect([await target.rows(all), await target.rows("TABLE other")]).toEqual([widened, [["1"]]])
  await send({ t, other }, [], { onIncompatibleSchemaChange: "backfill" })
  expect(await target.rows("SELECT id, pg_typeof(late), late IS NULL FROM t ORDER BY 1")).toEqual([
    ["1", "bytea", "f"],
    ["2", "bytea", "t"],
    ["3", "bytea", "t"],
    ["4", "bytea", "t"],
  ])
})

test("a value is never rounded to fit, long names stay apart, and NUL follows its option", async () => {
  const { target, send } = await scene("CREATE TABLE t (id int PRIMARY KEY, amount numeric(6, 2), flag boolean)")
  const [left, right] = ["a", "b"].map((end) => `${"é".repeat(40)}${end}`)
  const t = collection("t", { amount: STRING, [left]: STRING, [right]: STRING })
  const tables = {
    t,
    [left]: t,
    [right]: { source: t, fields: { metadata: true, include: { flow_document: { type: "jsonb" } } } },
  }
  await expect(
    send({ t: collection("t", { flag: INTEGER }) }, [], { onIncompatibleSchemaChange: "backfill" }),
  ).rejects.toThrow("its column is boolean")
  await send(tables, [put(t, { id: 1, amount: "1.500", [left]: "l\0", [right]: "r" })], { nulCharacters: "replace" })
  expect(await target.rows("TABLE t")).toEqual([["1", "1.50", null, "l\ufffd", "r"]])
  expect(await target.value("SELECT count(*) FROM pg_tables WHERE tablename LIKE 'é%'")).toBe("2")
  const moments = collection("moments", { at: { type: "string", format: "date-time" } })
  const fine = [put(moments, { id: 1, at: "2024-02-29T00:00:00.123456789Z" })]
  expect(await send({ ...tables, moments }, fine)).toContain("times in at are rounded to microseconds")
  await expect(send(tables, [put(t, { id: 2, amount: "1.005" })])).rejects.toThrow(
    'public.t, key [2]: the field amount is "1.005", which its column would round',
  )
  await target.run("UPDATE tailrace_checkpoints SET format = 2")
  await expect(send(tables, [])).rejects.toThrow("a newer Tailrace wrote this task's checkpoint")
})

test("a value inside a range or a composite is not rounded either", async () => {
  const { target, send } =
    await scene(`CREATE DOMAIN cents AS numeric(6, 2); CREATE TYPE band AS RANGE (subtype = cents);
    CREATE TYPE item AS (name text, price numeric(6, 2));
    CREATE TABLE t (id int PRIMARY KEY, b band, i item, many item[], during tstzrange)`)
  const t = collection("t", { b: STRING, i: STRING, many: { type: "array" }, during: STRING })
  const odd = [{ b: "[1.505,2)" }, { i: "(a,1.505)" }, { many: ["(a,1)", "(b,1.505)"] }]
  const good = { id: 9, b: "[1.5,2)", i: "(1.505,1.5)", during: '["2024-02-29 00:00:00.123456789+00",)' }
  const changes = [...odd.map((row, id) => put(t, { id, ...row })), put(t, good)]
  expect(await send({ t }, changes, { onError: "reject" })).toContain("times in during are rounded to microseconds")
  expect(await target.rows("SELECT id, b, i FROM t")).toEqual([["9", "[1.50,2.00)", "(1.505,1.50)"]])
})

test("with onError reject, the rows that a table refuses are set aside and the others land", async () => {
  const { target, send, dataDir } = await scene("CREATE TABLE t (id int PRIMARY KEY, n smallint CHECK (n > 0), s text)")
  const t = collection("t", { n: INTEGER, s: STRING })
  const odd = { 1: { s: "a\0b" }, 4: { n: 70_000 }, 6: { n: -1 } }
  await send(
    { t },
    [1, 2, 3, 4, 5, 6, 7].map((id) => put(t, { id, n: 1, ...odd[id] })),
    { onError: "reject" },
  )
  expect(await target.value("SELECT string_agg(id::text, '' ORDER BY id) FROM t")).toBe("2357")
  const { stdout } = await cli("rejects", "list", "out", "--json", "--data-dir", dataDir)
  expect(stdout).toMatch(/NUL character.*out of range.*check constraint/s)
})

test("owners are fenced by key range, and a frozen one does not hold up its successor", async () => {
  const target = await database()
  const t = collection("t", { n: INTEGER })
  const task = Postgres.materialize("out", { url: target.url, tables: { t } })
  const request = await Effect.runPromise(negotiateBindings(task))
  await Effect.runPromise(Effect.scoped(task.connector.apply({ ...request, dryRun: false })))
  const scope = Effect.runSync(Scope.make())
  onTestFinished(() => Effect.runPromise(Scope.close(scope, Exit.void)))
  const open = (range) => Effect.runPromise(Scope.extend(task.connector.open({ ...request, range }), scope))
  const store = (owner, id, n) =>
    owner.store([{ binding: 0, truncate: false, rows: [{ key: [id], document: { id, n } }] }])
  const outcome = (effect) =>
    Effect.runPromise(Effect.match(effect, { onFailure: ({ _tag }) => _tag, onSuccess: () => "done" }))
  const write = (owner, id, n) => outcome(Effect.zipRight(store(owner, id, n), owner.commit({ reads: { n } })))

  const whole = await open(FULL_RANGE)
  expect(await write(whole, 1, 1)).toBe("done")
  // A second round makes it write the first, and so hold the row.
  expect(await outcome(Effect.zipRight(store(whole, 1, 2), store(whole, 9, 9)))).toBe("done")
  const low = await open({ begin: 0, end: 99 })
  const high = await open({ begin: 100, end: FULL_RANGE.end })
  expect([low.restored, high.restored]).toEqual(Array(2).fill({ checkpoint: { reads: { n: 1 } } }))
  expect([await write(low, 1, 3), await write(high, 2, 4)]).toEqual(["done", "done"])
  expect(await outcome(whole.commit({ reads: {} }))).toBe("Fenced")
  expect(await target.rows("TABLE t ORDER BY 1")).toEqual([
    ["1", "3"],
    ["2", "4"],
  ])
})

test.each([3, 300])(
  "a round of %i rows is written alike, whether new, known, or put there by somebody else",
  async (size) => {
    const target = await database(`CREATE TABLE t (id int PRIMARY KEY, s varchar(12), kept int DEFAULT 7);
    CREATE TABLE named (name text PRIMARY KEY, id int)`)
    const t = collection("t", { s: STRING })
    const named = Collection.make("named", {
      schema: { type: "object", properties: { name: STRING, id: INTEGER } },
      key: ["name"],
    })
    const texts = ["it's", "\\N", "a\tb\\", "\r\n😀", "", "');--"]
    const ids = (from) => Array.from({ length: size }, (_, index) => from + index)
    const textOf = (id) => texts[id % texts.length]
    const puts = (from, shift) =>
      ids(from).flatMap((id) => [
        put(t, { id, s: textOf(id + shift) }),
        put(named, { name: `${textOf(id)}${id}`, id: id + shift }),
      ])
    const intrude = Effect.promise(async () => {
      await eventually(async () => expect(await target.value("SELECT count(*) FROM t")).not.toBe("0"))
      await target.run(`INSERT INTO t VALUES (${size + 1}, 'other', 8) ON CONFLICT DO NOTHING`)
    })
    const transactions = [puts(0, 0), puts(size, 0), puts(1, 1)]
    transactions.push(
      ids(size).flatMap((id) =>
        id === size + 1 ? [] : [remove(t, { id }), remove(named, { name: `${textOf(id)}${id}` })],
      ),
    )
    await runLogged(
      directory(),
      listCapture([t, named], transactions, { between: intrude }),
      Postgres.materialize("out", { url: target.url, tables: { t, named } }),
    )
    const left = [...ids(0).map((id) => [id, id === 0 ? 0 : id + 1, 7]), [size + 1, size + 1, 8]]
    expect(await target.rows("TABLE t ORDER BY id")).toEqual(
      left.map(([id, at, kept]) => [String(id), textOf(at), String(kept)]),
    )
    expect(await target.rows("TABLE named ORDER BY substring(name FROM '\\d+$')::int")).toEqual(
      left.map(([id, at]) => [`${textOf(id)}${id}`, String(at)]),
    )
  },
)

test("a key with a null in it has one row, although its table's index holds nulls distinct", async () => {
  const { target, send } = await scene("CREATE TABLE theirs (id int, part text, n int, kept serial, UNIQUE (id, part))")
  const t = Collection.make("t", {
    schema: { type: "object", properties: { id: INTEGER, part: { type: ["string", "null"] }, n: INTEGER } },
    key: ["id", "part"],
  })
  const tables = { theirs: t, ours: t }
  await send(tables, [put(t, { id: 1, part: null, n: 1 })])
  await send(tables, [put(t, { id: 1, part: null, n: 2 }), put(t, { id: 1, part: "x", n: 3 })])
  for (const table of Object.keys(tables))
    expect((await target.rows(`SELECT id, part, n FROM ${table} ORDER BY n`)).join(" ")).toBe("1,,2 1,x,3")
  expect(await target.value("SELECT kept FROM theirs WHERE part IS NULL")).toBe("1")
})

test("a row that the database's encoding cannot hold is set aside like any other", async () => {
  const admin = await database()
  const name = `${await admin.value("SELECT current_database()")}_latin`
  await admin.run(`CREATE DATABASE ${name} ENCODING 'LATIN1' TEMPLATE template0`)
  const target = await session({ url: `${admin.url}_latin` })
  const t = collection("t", { s: STRING })
  await runLogged(
    directory(),
    listCapture([t], [[put(t, { id: 1, s: "é" }), put(t, { id: 2, s: "日" })]]),
    Postgres.materialize("out", { url: target.url, tables: { t }, onError: "reject" }),
  )
  expect(await target.rows("SELECT id, s FROM t")).toEqual([["1", "é"]])
})

test("the checks of intervals and arrays refuse just what the server would change", async () => {
  const intervals = [
    ...["1:30", "1:30.25", "3 4:05:06.789", "1-6", "1.5 years", "14 mons", "1.5 mon", "2 weeks"],
    ...[
      "1.5 days",
      "24 hours",
      "90 min",
      "1500 ms",
      "@ 1 day 0.5 secs ago",
      "P1Y",
      "P-1Y-2M3DT4H5M6.5S",
      "PT5M",
      "P5M",
    ],
  ]
  const cases = [
    ...["(0)", "(2)", " year", " month", " day", " hour", " day to minute"].map((size) => [
      `interval${size}`,
      "interval",
      intervals,
    ]),
    ["numeric(4,1)[]", "numeric[]", ["{1.50,NULL}", '[0:1]={1, "2.25"}', "{{1},{ 1e-2 }}"]],
    ["tenths[]", "numeric[]", ["{1.5}", "{1.55}"]],
    ["timestamptz(0)[]", "timestamptz[]", ['{"2024-01-01 00:00:00.0"}', '{"2024-01-01 00:00:00.5"}']],
    ["varchar(2)[]", "text[]", ["{NULL, ab }", '{"ab "}', '{"\\" "}']],
    ["name[]", "text[]", [`{${"é".repeat(31)}}`, `{${"é".repeat(32)}}`]],
  ]
  const target = await database(
    `CREATE DOMAIN tenths AS numeric(4,1); CREATE TABLE t (${cases.map(([type], at) => `c${at} ${type}`)})`,
  )
  const checks = await Effect.runPromise(
    Effect.scoped(
      Effect.flatMap(connectTo({ url: Redacted.make(target.url) }), (db) =>
        lossChecksOf(db, { schema: "public", table: "t" }),
      ),
    ),
  )
  for (const [at, [type, exact, texts]] of cases.entries()) {
    const changed = await target.rows(
      `SELECT v FROM unnest($1::text[]) v WHERE v::${exact}::${type}::${exact} <> v::${exact}`,
      [texts],
    )
    expect(
      texts.filter((text) => checks.get(`c${at}`)(text) !== undefined),
      type,
    ).toEqual(changed.flat())
  }
})

test("a key is the same as a bigint, a Decimal and a number", async () => {
  const { target, send } = await scene()
  const rows = collection("rows", {})
  const puts = [5n, Decimal.parse("6.0"), 7].map((id) => put(rows, { id }))
  await send({ rows }, [...puts, remove(rows, { id: 5 }), remove(rows, { id: 6n })])
  expect(await target.rows("SELECT id FROM rows")).toEqual([["7"]])
})

test("a table of delta updates takes a large write although its key has no order", async () => {
  const { target, send } = await scene()
  const source = collection("log", {})
  const log = { source, deltaUpdates: true, fields: { include: { id: { type: "json" } } } }
  await send(
    { log },
    Array.from({ length: 100 }, (_, id) => put(source, { id })),
  )
  expect(await target.value("SELECT count(*) FROM log")).toBe("100")
})

test("afterCreate runs once, with the table's creation", async () => {
  const { target, send } = await scene()
  const source = collection("rows", { code: STRING })
  const rows = { source, afterCreate: "CREATE INDEX by_code ON rows (code)" }
  for (const id of [1, 2]) await send({ rows }, [put(source, { id, code: "x" })])
  expect(await target.value("SELECT tablename FROM pg_indexes WHERE indexname = 'by_code'")).toBe("rows")
})
