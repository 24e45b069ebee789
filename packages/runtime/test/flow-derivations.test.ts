import { Collection, Derivation, Pipeline, structureProblems } from "@tailrace/pipeline"
import { describe, expect, test } from "vitest"
import { derive, deriveIn } from "../../../test/support/derive.js"
import { directory } from "../../../test/support/fixtures.js"
import { put, remove, truncate } from "../../../test/support/memory-connectors.js"

const keyed = (properties = {}) => ({
  schema: { type: "object", required: ["id"], properties: { id: { type: "integer" }, ...properties } },
  key: ["id"],
})
const source = Collection.make(
  "events",
  keyed({
    account: { type: "integer" },
    n: { type: "integer", default: 1 },
    price: { type: "string", format: "number" },
    bytes: { type: "string", contentEncoding: "base64" },
    place: { type: "object", properties: { "zip-code": { type: "string" }, "a.b": { type: "boolean" } } },
  }),
)
const event = (id, fields = {}) => put(source, { id, ...fields })

describe("a SQL derivation", () => {
  const sql = (lambda, { migrations = [], shards, ...transform } = {}) =>
    Derivation.sql("derived", {
      ...keyed(),
      migrations,
      shards,
      transforms: () => ({ t: { source, lambda, ...transform } }),
    })
  const TABLE = "CREATE TABLE totals (id INTEGER PRIMARY KEY, n INTEGER CHECK (n >= 0))"
  const ADD = "INSERT INTO totals VALUES ($account, $n) ON CONFLICT DO UPDATE SET n = n + $n RETURNING id, n"

  test.each([[["account"]], [{ lambda: "SELECT $account + 0" }]])(
    "keeps its tables across restarts, shuffled by %j",
    async (shuffle) => {
      const round = (n) => [1, 2, 3, 4].map((id) => event(id, { account: id % 2, n }))
      expect(
        await derive(source, sql(ADD, { migrations: [TABLE], shards: 3, shuffle }), round(2n ** 60n), round(1)),
      ).toEqual([
        { id: 0, n: 2n ** 61n + 2n },
        { id: 1, n: 2n ** 61n + 2n },
      ])
    },
  )

  test("binds and gives values by their types", async () => {
    const lambda = `SELECT $id, $n, $account, $place, $place$zip_code, $p::(place/a.b) AS flag, $price / 2 AS half, -- $no;
      $bytes, length($bytes) AS size, '[;$no' AS text, $flow_published_at > '2020' AS stamped;
      SELECT JSON_OBJECT('id', $id + 1, 'list', JSON_ARRAY($n));`
    const place = { "zip-code": "0\u00001", "a.b": true }
    expect(await derive(source, sql(lambda), [event(1, { place, price: "5", bytes: "AAE=" })])).toEqual([
      {
        id: 1,
        n: 1,
        account: null,
        place,
        "place/zip-code": "0\u00001",
        flag: 1,
        half: 2.5,
        bytes: "AAE=",
        size: 2,
        text: "[;$no",
        stamped: 1,
      },
      { id: 2, list: [1] },
    ])
  })

  test("keeps text as text where it is no JSON by the schema, and no base64 by its letters", async () => {
    const notes = Derivation.sql("notes", {
      ...keyed({ note: { type: "string" } }),
      transforms: () => ({ t: { source, lambda: "SELECT $id, $id, '[1, 2]' AS note, $bytes" } }),
    })
    expect(await derive(source, notes, [event(1, { bytes: "n/a?" })])).toEqual([
      { id: 1, note: "[1, 2]", bytes: "n/a?" },
    ])
  })

  test.each([
    ["SELECT $id, 1 AS n, 2 AS n", "two columns named n have different values"],
    ["SELECT $id, $place$zip_code", "has half a character"],
    ["SELECT 9223372036854775807 + $id AS id", "/id is 9223372036854776000, a floating-point number too large"],
  ])("stops rather than change a value: %s", async (lambda, message) => {
    await expect(derive(source, sql(lambda), [event(1, { place: { "zip-code": "\ud83d" } })])).rejects.toThrow(message)
  })

  test("may use triggers and savepoints", async () => {
    const trigger =
      "CREATE TRIGGER twice AFTER INSERT ON totals BEGIN UPDATE totals SET n = CASE WHEN 1 THEN n * 2 END; END;"
    const lambda =
      "INSERT INTO totals VALUES ($id, 4); SAVEPOINT s; DELETE FROM totals; ROLLBACK TO s; RELEASE s; SELECT * FROM totals"
    expect(await derive(source, sql(lambda, { migrations: [`${TABLE}; ${trigger}`] }), [event(1)])).toEqual([
      { id: 1, n: 8 },
    ])
  })

  test.each([
    ["SELECT $acount", "$acount is no field of events"],
    ["SELECT * FROM nowhere", "no such table: nowhere"],
    ["SELECT ?", "? is not a parameter"],
    ["SELECT 1; commit", "may not start with commit"],
    ["PRAGMA synchronous = OFF", "may not start with PRAGMA"],
    ["INSERT OR ROLLBACK INTO totals VALUES (1, 1)", "ROLLBACK would end the transaction"],
    ["SAVEPOINT s", "is never released"],
    ["ROLLBACK TO s", "was not opened here"],
    ["DELETE FROM 'Tailrace_State'", "has the prefix of the runtime's own tables"],
    ["CREATE TEMP TABLE t (a)", "would be lost at a restart"],
  ])("is checked: %s", (lambda, message) => {
    expect(structureProblems(Pipeline.make(sql(lambda, { migrations: [TABLE] })))).toMatchObject([
      { path: ["transforms", "t", "lambda"], message: expect.stringContaining(message) },
    ])
  })

  test("that fails leaves its tables at the last commit, and its migrations may only grow", async () => {
    const dataDir = directory()
    const history = [
      [event(1, { account: 1, n: 5 })],
      [event(2, { account: 1, n: 2 }), event(3, { account: 1, n: -3 })],
    ]
    const run = (lambda, migrations, length = 2) =>
      deriveIn(dataDir, source, sql(lambda, { migrations }), history.slice(0, length))
    await run(ADD, [TABLE], 1)
    await expect(run(ADD, [TABLE])).rejects.toThrow("events, key [3]: transform t threw: CHECK constraint failed")
    await expect(run(ADD, [TABLE.replace(">= 0", "> -9")])).rejects.toThrow("migrations.0: it was changed")
    expect(await run(ADD.replaceAll("$n", "abs($n)"), [TABLE, "UPDATE totals SET n = n + 100"])).toEqual([
      { id: 1, n: 110 },
    ])
  })

  test("sees the deletes that are documents, and stops at others", async () => {
    const lambda = "SELECT $id, $_meta$op AS op"
    expect(await derive(source, sql(lambda), [remove(source, { id: 1, _meta: { op: "d" } })])).toEqual([
      { id: 1, op: "d" },
    ])
    await expect(derive(source, sql(lambda), [remove(source, { id: 1 })])).rejects.toThrow("it was deleted")
    await expect(derive(source, sql(lambda), [truncate(source)])).rejects.toThrow("it was truncated")
    expect(await derive(source, sql(lambda, { onDelete: "ignore" }), [truncate(source)])).toEqual([])
  })
})

describe("a Flow module", () => {
  const moduleOf = (exports) =>
    Derivation.flowModule("derived", {
      ...keyed(),
      load: async () => exports,
      transforms: () => ({ "from-events": { source } }),
    })

  test("recovers its state, and is flushed for as long as it has more", async () => {
    class Counter {
      held = []
      constructor(state) {
        this.total = state.total ?? 0
      }
      fromEvents({ doc }) {
        doc.total = ++this.total
        this.held.push(doc)
        return []
      }
      async flush() {
        return { published: this.held.splice(0, 1), state: { total: this.total }, more: this.held.length > 0 }
      }
    }
    expect(await derive(source, moduleOf({ Derivation: Counter }), [event(7), event(8)], [event(9)])).toEqual(
      [7, 8, 9].map((id) => ({ id, total: id - 6 })),
    )
  })

  test.each([
    [{}, "it exports no class named Derivation"],
    [{ Derivation: class {} }, "has no method fromEvents"],
    [
      {
        Derivation: class {
          fromEvents = ({ doc }) => doc
        },
      },
      "transform from-events threw: it must give an array",
    ],
  ])("that is malformed says how (%#)", async (exports, message) => {
    await expect(derive(source, moduleOf(exports), [event(1)])).rejects.toThrow(message)
  })
})
