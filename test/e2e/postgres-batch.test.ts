import { Collection, Pipeline, Runner } from "tailrace"
import { Postgres, Redshift } from "tailrace/postgres"
import { expect, onTestFinished, test } from "vitest"
import { database, directory, eventually, session } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { documentsOf, keyedBy } from "../support/postgres-scene.js"

const numbered = Collection.make("numbered", {
  schema: { type: "object", properties: { _meta: { type: "object", properties: { row_id: { type: "integer" } } } } },
  key: ["/_meta/row_id"],
})

test("a full refresh infers deletes, by key and by row_id, and maps Redshift's types", async () => {
  const source = await database(`
    CREATE TABLE t (id bigint PRIMARY KEY, ok bool, amount numeric(6,2), f float8, day date, at time, attz timetz, ts timestamp, tstz timestamptz, raw bytea);
    INSERT INTO t VALUES (9007199254740993, true, 1.5, 'NaN', '2024-02-29', '14:30', '14:30+05', '2024-02-29 01:02:03.000004', '2024-02-29 01:00+01', 'hi');
    INSERT INTO t (id) SELECT generate_series(1, 2500); CREATE VIEW v AS SELECT id FROM t WHERE id < 4 ORDER BY id`)
  const dataDir = directory()
  const poll = () =>
    runUntilIdle(
      dataDir,
      Redshift.poll("db", { url: source.url, sourceTag: "east", tables: { t: keyedBy("t", "id"), v: numbered } }),
    )
  await poll()
  await source.run("DELETE FROM t WHERE id BETWEEN 2 AND 2500")
  await poll()
  expect(await documentsOf(dataDir, "t", "--reduce")).toMatchObject([
    { id: 1 },
    {
      ...{ id: 9007199254740993n, ok: true, amount: "1.50", f: "NaN", day: "2024-02-29T00:00:00Z", at: "14:30:00" },
      ...{ attz: "14:30:00+05:00", ts: "2024-02-29T01:02:03.000004Z", tstz: "2024-02-29T00:00:00Z", raw: "aGk=" },
      _meta: { source: { resource: "t", schema: "public", table: "t", tag: "east" } },
    },
  ])
  expect((await documentsOf(dataDir, "numbered")).map(({ _meta }) => `${_meta.op}${_meta.row_id}`).join()).toBe(
    "c0,c1,c2,u0,d1,d2",
  )
})

test("a poll that fails among tied rows loses none of them, and repeats none", async () => {
  const source = await database(`CREATE TABLE t (id int, day int, shift int, pad text);
    INSERT INTO t SELECT n, n / 3000, n / 700 % 2, repeat('x', 300) FROM generate_series(1, 9000) n`)
  const dataDir = directory()
  const poll = (id) => {
    const target = Collection.make("t", { schema: { type: "object", properties: { id } }, key: ["id"] })
    return runUntilIdle(
      dataDir,
      Postgres.poll("db", { url: source.url, tables: { t: { target, cursor: ["day", "shift"] } } }),
    )
  }
  await expect(poll({ type: "integer", not: { const: 8000 } })).rejects.toThrow("key [8000]")
  expect((await documentsOf(dataDir, "t")).length).toBeGreaterThan(0)
  await poll({ type: "integer" })
  await source.run("INSERT INTO t VALUES (9001, 3, 1), (9002, 4, 0)")
  await poll({ type: "integer" })
  const documents = await documentsOf(dataDir, "t")
  expect([documents.length, new Set(documents.map(({ id }) => id)).size, documents.at(-1)._meta.row_id]).toEqual([
    9002, 9002, 9001,
  ])
})

test("templates and the txid cursor follow a schedule, and txid waits for no open transaction", async () => {
  const source = await database("CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 1)")
  const template = `SELECT id, n * 10 AS tens FROM {{quoteTableName .SchemaName .TableName}}
    {{- if not .IsFirstQuery}} WHERE {{index .CursorFields 0}} > $1{{end}} ORDER BY id`
  const dataDir = directory()
  const tables = {
    t: { target: keyedBy("tens", "id"), template, cursor: ["id"] },
    "public.t": { target: keyedBy("versions", "id"), cursor: ["txid"] },
  }
  const slow = await session(source)
  await slow.run("BEGIN; INSERT INTO t VALUES (0, 0)")
  const handle = await Runner.start(Pipeline.make(Postgres.poll("db", { url: source.url, poll: "100ms", tables })), {
    dataDir,
  })
  onTestFinished(() => handle.stop())
  const pairs = async (name, field, ...flags) =>
    (await documentsOf(dataDir, name, ...flags)).map((row) => `${row.id}:${row[field]}`).join()
  await handle.idle()
  await source.run("INSERT INTO t VALUES (2, 2); UPDATE t SET n = 5 WHERE id = 1")
  await eventually(async () => expect(await pairs("versions", "n", "--reduce")).toBe("1:5,2:2"))
  await slow.run("COMMIT")
  await eventually(async () => expect(await pairs("versions", "n", "--reduce")).toBe("0:0,1:5,2:2"))
  await eventually(async () => expect(await pairs("tens", "tens")).toBe("1:10,2:20"))
})
