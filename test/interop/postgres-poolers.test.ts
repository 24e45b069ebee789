import { join } from "node:path"
import { Postgres } from "tailrace/postgres"
import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { askThrough } from "../support/connections.js"
import { database, directory, session } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { startPgbouncer } from "../support/pgbouncer.js"
import { documentsOf, keyedBy } from "../support/postgres-scene.js"

const POTS = "CREATE TABLE pots (id int PRIMARY KEY, at timestamptz); INSERT INTO pots VALUES (1, '2024-02-29 12:00Z')"
const OWN_SETTINGS =
  "SELECT name FROM pg_settings WHERE source = 'session' AND name NOT IN ('application_name', 'client_encoding')"
const LEFT_BEHIND = `SELECT slot_name FROM pg_replication_slots WHERE database = current_database()
  UNION ALL SELECT pubname FROM pg_publication`
const REFUSAL = "pooler in transaction or statement mode"

/** Fills the pool with `count` server connections, and gives what is set in them all. */
async function settingsInPool(url, count) {
  const clients = await Promise.all(Array.from({ length: count }, () => session({ url })))
  for (const client of clients) await client.run("BEGIN")
  const found = await Promise.all(clients.map((client) => client.rows(OWN_SETTINGS)))
  for (const client of clients) await client.run("COMMIT")
  return found.flat(2)
}

test("no command sets or leaves anything behind PgBouncer in transaction mode, and each names the direct URL", async () => {
  const [source, other] = [await database(POTS), await database(POTS)]
  const url = await startPgbouncer(source.url, { pool_mode: "transaction", default_pool_size: 3 })
  const folder = directory({ "rows.csv": "id\n7\n" })
  for (const args of [
    ["mirror", url, other.url, "--until-idle", "--data-dir", directory()],
    ["mirror", other.url, url, "--until-idle", "--data-dir", directory()],
    ["mirror", url, other.url, "--verify", "--data-dir", directory()],
    ["load", join(folder, "rows.csv"), url, "--table", "loaded"],
    ["discover", url],
    ["wal", url, "--data-dir", directory()],
  ]) {
    expect(await cli(...args)).toMatchObject({ code: 1, stderr: expect.stringMatching(`${REFUSAL}.*\n.*direct URL`) })
  }
  const pots = keyedBy("pots", "id")
  await expect(runUntilIdle(directory(), Postgres.capture("db", { url, tables: { pots } }))).rejects.toThrow(REFUSAL)
  const polled = Postgres.poll("in", { url: other.url, tables: { pots } })
  const written = Postgres.materialize("out", { url, tables: { copy: pots } })
  await expect(runUntilIdle(directory(), polled, written)).rejects.toThrow(REFUSAL)
  expect(await settingsInPool(url, 3)).toEqual([])
  expect([await source.rows(LEFT_BEHIND), await other.rows(LEFT_BEHIND)]).toEqual([[], []])
})

test("a poll works in transaction mode, with its own settings, and leaves none behind", async () => {
  const source = await database(POTS)
  await source.run(`ALTER DATABASE ${new URL(source.url).pathname.slice(1)} SET DateStyle = 'German'`)
  const url = await startPgbouncer(source.url, { pool_mode: "transaction", default_pool_size: 1 })
  const dataDir = directory()
  await runUntilIdle(dataDir, Postgres.poll("db", { url, tables: { pots: keyedBy("pots", "id") } }))
  expect(await documentsOf(dataDir, "pots")).toMatchObject([{ id: 1, at: "2024-02-29T12:00:00Z" }])
  expect(await cli("discover", url, "--connector", "source-postgres-batch")).toMatchObject({ code: 0 })
  expect(await settingsInPool(url, 1)).toEqual([])
  expect(await (await session({ url })).value("SELECT at::date FROM pots")).toBe("29.02.2024")
})

test.each([
  ["an empty pool", { pool_mode: "transaction" }, 0],
  ["a pool of one", { pool_mode: "transaction", default_pool_size: 1 }, 1],
  ["an idle pool", { pool_mode: "transaction" }, 5],
  ["a pool that takes turns", { pool_mode: "transaction", server_round_robin: 1 }, 2],
  ["statement mode", { pool_mode: "statement" }, 0],
])("shared sessions are found in %s", async (_, settings, count) => {
  const url = await startPgbouncer((await database()).url, settings)
  await settingsInPool(url, count)
  await expect(askThrough(url)).rejects.toThrow(REFUSAL)
  expect(await (await session({ url })).rows(OWN_SETTINGS)).toEqual([])
})

test("shared sessions are found in a busy pool, every time", async () => {
  const url = await startPgbouncer((await database()).url, { pool_mode: "transaction", default_pool_size: 4 })
  let isBusy = true
  const load = Array.from({ length: 6 }, async () => {
    const client = await session({ url })
    while (isBusy) await client.run("SELECT pg_sleep(0.002)")
  })
  for (let round = 0; round < 25; round++) await expect(askThrough(url)).rejects.toThrow(REFUSAL)
  isBusy = false
  await Promise.all(load)
})

test("a poll in statement mode is refused", async () => {
  const url = await startPgbouncer((await database(POTS)).url, { pool_mode: "statement" })
  const poll = Postgres.poll("db", { url, tables: { pots: keyedBy("pots", "id") } })
  await expect(runUntilIdle(directory(), poll)).rejects.toThrow(/statement pooling mode.*direct URL/s)
})

test("session mode works, even in a pool of one, and makes no slot that it could not read", async () => {
  const [source, copy] = [await database(POTS), await database()]
  expect(await askThrough(await startPgbouncer(copy.url, { pool_mode: "session", default_pool_size: 1 }))).toBe(
    "connected",
  )
  const pooledCopy = await startPgbouncer(copy.url, { pool_mode: "session" })
  const mirror = (from, to, ...flags) => cli("mirror", from, to, ...flags)
  const dataDir = directory()
  expect(await mirror(source.url, pooledCopy, "--until-idle", "--data-dir", dataDir)).toMatchObject({ code: 0 })
  expect(await copy.digest("pots")).toBe(await source.digest("pots"))

  // From version 1.23 on, PgBouncer passes replication connections on.
  const second = await database()
  const { code, stderr } = await mirror(pooledCopy, second.url, "--until-idle", "--data-dir", directory())
  if (code === 0) expect(await second.digest("pots")).toBe(await source.digest("pots"))
  else
    expect([stderr, await copy.rows(LEFT_BEHIND)]).toEqual([
      expect.stringContaining("does not pass on replication"),
      [],
    ])
})
