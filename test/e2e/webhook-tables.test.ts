import { Collection } from "tailrace"
import { Postgres } from "tailrace/postgres"
import { describe, expect, test } from "vitest"
import { expectEveryWebhookLands, postgresTable, sqliteTable, webhooksInto } from "../support/arbitrary-webhooks.js"
import { cli } from "../support/cli.js"
import { database, directory, eventually } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { listCapture, put } from "../support/memory-connectors.js"

// test/interop/webhook-property.test.ts has many more seeds, and the search servers.

describe.each([
  ["Postgres", postgresTable],
  ["SQLite", sqliteTable],
])("webhooks into %s", (_, prepare) => {
  test("arbitrary JSON lands, or is set aside", async () => {
    await expectEveryWebhookLands(await prepare(), 2, { rounds: 3 })
  })

  test("a row says when its webhook came and which event it was, and new fields raise no warning", async () => {
    const { post, drain, status } = await webhooksInto(await prepare())
    await drain()
    const before = Date.now()
    await post("1", { wei: 123456789012345678901n }, { "x-github-event": "milestone" })
    const row = (await drain()).get("1")
    expect(row).toMatchObject({
      wei: 123456789012345678901n,
      "_meta/event": "milestone",
      "_meta/headers": { "x-id": "1" },
    })
    expect(Date.parse(row["_meta/receivedAt"])).toBeGreaterThanOrEqual(before)
    expect(await status()).not.toContain("warning")
  })

  test("a column that an index or a view holds to its type sets other values aside, until it can be widened", async () => {
    const table = await prepare()
    const first = await webhooksInto(table)
    await first.post("1", { kind: "paid", cents: 1 })
    await first.drain()
    await table.run("CREATE INDEX by_kind ON events (kind); CREATE VIEW takings AS SELECT sum(cents) FROM events")
    for (const [id, sent] of [{ kind: 5 }, { cents: "12" }, { kind: "late", cents: 2 }].entries())
      await first.post(String(id + 2), sent)
    const rows = await first.drain()
    expect(["1", "2", "3", "4"].map((id) => rows.get(id)?.kind)).toEqual(["paid", undefined, undefined, "late"])
    expect((await first.rejects()).map(({ reason }) => /cannot be widened/.test(reason))).toEqual([true, true])
    await table.run("DROP INDEX by_kind; DROP VIEW takings")
    await cli("rejects", "replay", "out", "--data-dir", first.dataDir)
    await eventually(async () => {
      const later = await first.drain()
      expect([later.get("1").kind, later.get("2").kind, later.get("3").cents]).toEqual(["paid", 5, "12"])
    })
  })
})

test("a task that also reads other collections sets only webhooks aside", async () => {
  const { db, rows } = await postgresTable()
  const notes = Collection.make("notes", {
    schema: { type: "object", properties: { id: { type: "string" } } },
    key: ["id"],
  })
  const task = (events) => Postgres.materialize("out", { url: db.url, tables: { events, notes } })
  const first = await webhooksInto({ task, rows })
  await first.post("1", { text: "\0" })
  await first.drain()
  expect(await first.rejects()).toHaveLength(1)
  await first.stop()
  const bad = listCapture([notes], [[put(notes, { id: "\0" })]])
  await expect(runUntilIdle(first.dataDir, first.capture, bad, first.task)).rejects.toThrow("holds a NUL character")
})

test("Postgres warns when times become text, as their spelling is lost", async () => {
  const { post, drain, status } = await webhooksInto(await postgresTable())
  await post("1", { at: "2026-01-31T12:00:00+02:00" })
  await drain()
  await post("2", { at: "soon" })
  expect([...(await drain()).values()].flatMap(({ at }) => at ?? []).sort()).toEqual(["2026-01-31T10:00:00Z", "soon"])
  expect(await status()).toContain("spelled in UTC")
})

test("times that become text or JSON keep their spelling where the table has the documents", async () => {
  const { post, drain, status } = await webhooksInto(await postgresTable(), { fields: { metadata: true } })
  const at = "2026-01-31T12:00:00.500+02:00"
  await post("1", { at, "it's": at })
  await drain()
  await post("2", { at: "soon", "it's": 5 })
  const rows = await drain()
  expect([rows.get("1"), rows.get("2")]).toMatchObject([
    { at, "it's": at },
    { at: "soon", "it's": 5 },
  ])
  expect(await status()).not.toContain("warning")
  await post("3", { due: at, nested: { text: "\0" } })
  await drain()
  await post("4", { due: "never" })
  const later = await drain()
  expect([later.get("3").due, later.get("4").due]).toEqual(["2026-01-31T10:00:00.5Z", "never"])
  expect(await status()).toContain("spelled in UTC")
})

test("a time column becomes text at its first offset", async () => {
  const [db, dataDir] = [await database(), directory()]
  const properties = { id: { type: "integer" }, fed: { type: "string", format: "time" } }
  const birds = Collection.make("birds", { schema: { type: "object", required: ["id"], properties }, key: ["id"] })
  const transactions = ["07:00:00", "08:15:00+02:00"].map((fed, id) => [put(birds, { id, fed })])
  const run = async (count) => {
    const task = Postgres.materialize("out", { url: db.url, tables: { birds } })
    await runUntilIdle(dataDir, listCapture([birds], transactions.slice(0, count)), task)
    return db.rows("SELECT fed, pg_typeof(fed) FROM birds ORDER BY id")
  }
  expect(await run(1)).toEqual([["07:00:00", "time without time zone"]])
  expect(await run(2)).toEqual([
    ["07:00:00", "text"],
    ["08:15:00+02:00", "text"],
  ])
})
