import { join } from "node:path"
import { Collection } from "tailrace"
import { Sqlite } from "tailrace/sqlite"
import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { database, directory } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { listCapture, put } from "../support/memory-connectors.js"
import { runSqlite } from "../support/sqlite-file.js"
import { verify } from "../support/verify.js"

const things = (properties, more = {}) =>
  Collection.make("things", {
    schema: { type: "object", required: ["id"], properties: { id: { type: "integer" }, ...properties } },
    key: ["id"],
    ...more,
  })

function scene() {
  const [dataDir, path, log] = [directory(), join(directory(), "copy.db"), []]
  const parts = (t, options) => [listCapture([t], log), Sqlite.materialize("out", { path, tables: { t }, ...options })]
  return {
    dataDir,
    parts,
    rows: (sql) => runSqlite(path, sql),
    run(t, documents, options) {
      log.push(documents.map((document) => put(t, document)))
      return runUntilIdle(dataDir, ...parts(t, options))
    },
  }
}

test("columns follow an inferred schema as it widens, and keep their values", async () => {
  const { dataDir, parts, rows, run } = scene()
  const inferred = things({}, { inferFields: true })
  await run(inferred, [{ id: 1, a: 1, b: "7", c: true, d: { x: 1 }, e: 0.1 + 0.2, f: 2n ** 62n }])
  await run(inferred, [{ id: 2, a: 1.5, b: 7, c: "true", d: "x", e: "e", f: 0.5, g: "new" }])
  expect(rows("SELECT a, b, c, d, e, f, g FROM t ORDER BY id")).toEqual([
    [1, '"7"', "true", '{"x":1}', "0.30000000000000004", 2n ** 62n, null],
    [1.5, "7", '"true"', '"x"', '"e"', 0.5, "new"],
  ])
  expect((await verify(dataDir, parts(inferred))).code).toBe(0)
})

test("a change of type that would lose values goes by onIncompatibleSchemaChange", async () => {
  const { rows, run } = scene()
  await run(things({ v: { type: "string" } }), [{ id: 1 }])
  const retyped = things({ v: { type: "integer" } })
  await expect(run(retyped, [{ id: 2, v: 2 }])).rejects.toThrow("its column is TEXT, and cannot become INTEGER")
  await run(retyped, [], { onIncompatibleSchemaChange: "disableBinding" })
  expect(rows("SELECT id, v FROM t")).toEqual([[1, null]])
  await run(retyped, [], { onIncompatibleSchemaChange: "backfill" })
  expect(rows("SELECT id, v FROM t ORDER BY id")).toEqual([
    [1, null],
    [2, 2],
  ])
})

test("a mirror's column takes its source's new type", async () => {
  const source = await database("CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'one')")
  const [dataDir, path] = [directory(), join(directory(), "copy.db")]
  const mirror = (...more) =>
    cli("mirror", source.url, `sqlite:${path}`, "--data-dir", dataDir, "--until-idle", ...more)
  await mirror()
  await source.run("ALTER TABLE t ALTER v TYPE int USING length(v)")
  expect((await mirror()).stderr).toContain("--on-incompatible-schema-change backfill")
  expect((await mirror("--on-incompatible-schema-change", "backfill")).code).toBe(0)
  expect(runSqlite(path, "SELECT id, v FROM t")).toEqual([[1, 3]])
})

test("rows that a table refuses are set aside, unless refusing one undoes the others", async () => {
  const { dataDir, rows, run } = scene()
  rows("CREATE TABLE t (id INTEGER PRIMARY KEY, v INTEGER CHECK (v > 0), w TEXT UNIQUE ON CONFLICT ROLLBACK)")
  const loose = things({ v: { type: "string" }, w: { type: "string" } })
  const options = { onError: "reject" }
  await run(
    loose,
    ["1", "-1", "007", "4"].map((v, id) => ({ id, v })),
    options,
  )
  expect(rows("SELECT v FROM t ORDER BY id")).toEqual([[1], [4]])
  expect((await cli("rejects", "list", "--json", "--data-dir", dataDir)).stdout).toMatch(/CHECK constraint.*007/s)
  await expect(
    run(
      loose,
      [
        { id: 5, w: "a" },
        { id: 6, w: "a" },
      ],
      options,
    ),
  ).rejects.toThrow("UNIQUE constraint")
  expect(rows("SELECT count(*) FROM t")).toEqual([[2]])
})
