import { randomBytes } from "node:crypto"
import { join } from "node:path"
import { Collection } from "tailrace"
import { Postgres, Redshift } from "tailrace/postgres"
import { expect, test } from "vitest"
import { startCli } from "../support/cli.js"
import { askThrough } from "../support/connections.js"
import { database, directory, eventually, session } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { documentsOf, keyedBy } from "../support/postgres-scene.js"
import { tcpProxy } from "../support/tcp-proxy.js"
import { warningTexts } from "../support/warnings.js"

/** A new role, and the URL that logs in as it. */
async function roleIn(target, attributes = "", settings = {}) {
  const name = `role_${randomBytes(5).toString("hex")}`
  await target.run(`CREATE ROLE ${name} LOGIN PASSWORD 'tailrace' ${attributes}`)
  const known = (await target.rows("SELECT name FROM pg_settings")).flat()
  for (const [setting, value] of Object.entries(settings))
    if (known.includes(setting)) await target.run(`ALTER ROLE ${name} SET ${setting} = '${value}'`)
  return { name, url: Object.assign(new URL(target.url), { username: name }).href }
}

const TIMEOUTS = ["statement", "lock", "idle_in_transaction_session", "idle_session", "transaction"].map(
  (kind) => `${kind}_timeout`,
)
const LONG_TIMEOUTS = Object.fromEntries(TIMEOUTS.map((name) => [name, "1h"]))
const TIMEOUTS_IN_FORCE = `SELECT count(*) FROM pg_settings WHERE name IN ('${TIMEOUTS.join("', '")}') AND setting <> '0'`
const idsIn = async (dataDir, name) => (await documentsOf(dataDir, name, "--reduce")).map(({ id }) => id)

test("no session, poll or replication connection runs under the role's timeouts", async () => {
  const source = await database("CREATE TABLE pots (id int PRIMARY KEY)")
  const { url } = await roleIn(source, "SUPERUSER", LONG_TIMEOUTS)
  expect(Number(await (await session({ url })).value(TIMEOUTS_IN_FORCE))).toBeGreaterThanOrEqual(3)
  expect(await askThrough(url, TIMEOUTS_IN_FORCE)).toBe("0")
  for (const { poll } of [Postgres, Redshift]) {
    const dataDir = directory()
    const template = `SELECT (${TIMEOUTS_IN_FORCE}) AS id`
    await runUntilIdle(dataDir, poll("db", { url, tables: { t: { target: keyedBy("t", "id"), template } } }))
    expect(await idsIn(dataDir, "t")).toEqual([0])
  }
  const sent = new Map()
  const proxy = await tcpProxy(url, (text, link) => void sent.set(link, (sent.get(link) ?? "") + text))
  await runUntilIdle(directory(), Postgres.capture("db", { url: proxy.url, tables: { pots: keyedBy("pots", "id") } }))
  expect([...sent.values()].find((text) => text.includes("START_REPLICATION"))).toContain("statement_timeout TO 0")
})

test("a load that waits for the application's lock lets the application's other writers pass", async () => {
  const target = await database("CREATE TABLE pots (id bigint PRIMARY KEY)")
  const { url } = await roleIn(target, "SUPERUSER", { lock_timeout: "10ms" })
  const slow = await session(target)
  await slow.run("BEGIN; INSERT INTO pots VALUES (1)")
  const load = startCli("load", join(directory({ "pots.csv": "id\n3\n" }), "pots.csv"), url)
  const waiting = "SELECT FROM pg_locks WHERE relation = 'pots'::regclass AND NOT granted"
  await eventually(async () => expect(await target.rows(waiting)).toHaveLength(1))
  await target.run("INSERT INTO pots VALUES (2)")
  await slow.run("COMMIT")
  expect(await load.exited).toMatchObject({ code: 0 })
  expect(await target.value("SELECT sum(id) FROM pots")).toBe("6")
})

async function securedScene() {
  const source = await database(`CREATE TABLE pots (id int PRIMARY KEY); INSERT INTO pots VALUES (1), (2), (3);
    CREATE VIEW inner_view AS TABLE pots; CREATE VIEW outer_view AS TABLE inner_view;
    CREATE FUNCTION all_pots() RETURNS SETOF pots LANGUAGE plpgsql AS 'BEGIN RETURN QUERY TABLE pots; END'`)
  const { name, url } = await roleIn(source)
  await source.run(
    `GRANT SELECT ON pots, outer_view TO ${name}; ALTER VIEW inner_view OWNER TO ${name}; ALTER VIEW outer_view OWNER TO ${name}`,
  )
  const dataDir = directory()
  const poll = (table, options = {}) =>
    runUntilIdle(
      dataDir,
      Postgres.poll("db", { url, tables: { [table]: { target: keyedBy("pots", "id"), ...options } } }),
    )
  const secure = (shown) =>
    source.run(`ALTER TABLE pots ENABLE ROW LEVEL SECURITY; CREATE POLICY shown ON pots TO ${name} USING (${shown})`)
  return { source, name, dataDir, poll, secure, ids: () => idsIn(dataDir, "pots") }
}

test.each([
  ["a table", "pots", {}],
  ["a cursor", "pots", { cursor: ["id"] }],
  ["two views", "outer_view", {}],
  ["a template's function", "pots", { template: "SELECT * FROM all_pots()" }],
])("row security behind %s stops a poll, and deletes nothing", async (_, table, options) => {
  const { source, name, poll, secure, ids } = await securedScene()
  await poll(table, options)
  await secure("id = 1")
  await expect(poll(table, options)).rejects.toThrow(/row security may hide rows.*BYPASSRLS/s)
  await expect(poll(table, { ...options, backfill: 1 })).rejects.toThrow("row security")
  expect(await ids()).toEqual([1, 2, 3])
  await source.run(`ALTER ROLE ${name} BYPASSRLS; INSERT INTO pots VALUES (4)`)
  await poll(table, options)
  expect(await ids()).toEqual([1, 2, 3, 4])
})

test("a policy that shows every row lets a poll delete, until another narrows it or the permission goes", async () => {
  const { source, name, poll, secure, ids } = await securedScene()
  await secure("true")
  await poll("pots")
  await source.run("DELETE FROM pots WHERE id = 3")
  await poll("pots")
  await source.run("CREATE POLICY narrow ON pots AS RESTRICTIVE USING (id = 1)")
  await expect(poll("pots")).rejects.toThrow("row security")
  await source.run(`DROP POLICY narrow ON pots; REVOKE SELECT ON pots FROM ${name}`)
  await expect(poll("pots")).rejects.toThrow("permission denied")
  expect(await ids()).toEqual([1, 2])
})

test("visibleRowsOnly keeps the rows that are hidden, and warns while there are any", async () => {
  const { source, dataDir, poll, secure, ids } = await securedScene()
  await secure("id < 3")
  await poll("pots", { visibleRowsOnly: true })
  await source.run("ALTER POLICY shown ON pots USING (id = 1)")
  await poll("pots", { visibleRowsOnly: true })
  expect([await ids(), await warningTexts(dataDir)]).toEqual([
    [1, 2],
    [expect.stringContaining("hidden by row security")],
  ])
  await poll("pots", { visibleRowsOnly: true, backfill: 1 })
  expect([await ids(), await warningTexts(dataDir)]).toEqual([[1], []])
})

test("a warning stands while a table has rows whose cursor is NULL", async () => {
  const source = await database("CREATE TABLE t (id int PRIMARY KEY, at int); INSERT INTO t VALUES (1, 1)")
  const dataDir = directory()
  const warningsAfter = async (change) => {
    await source.run(change)
    await runUntilIdle(
      dataDir,
      Postgres.poll("db", { url: source.url, tables: { t: { target: keyedBy("t", "id"), cursor: ["at", "id"] } } }),
    )
    return warningTexts(dataDir)
  }
  expect(await warningsAfter("")).toEqual([])
  expect(await warningsAfter("INSERT INTO t VALUES (2, NULL)")).toEqual([
    expect.stringContaining("t: its cursor has NULLs"),
  ])
  expect(await warningsAfter("UPDATE t SET at = 2 WHERE id = 2")).toEqual([])
  expect(await idsIn(dataDir, "t")).toEqual([1, 2])
})

test("Redshift is asked for exact names, and a pipeline that relies on folded ones goes on", async () => {
  const source = await database(`CREATE TABLE orders (id int, "Total" int); INSERT INTO orders VALUES (1, 5);
    CREATE TABLE "Lines" (id int); INSERT INTO "Lines" VALUES (7); CREATE TABLE lines (id int)`)
  const sent = []
  const { url } = await tcpProxy(source.url, (text) => void sent.push(text))
  const integer = { type: "integer" }
  const Orders = Collection.make("orders", {
    schema: { type: "object", properties: { id: integer, total: integer } },
    key: ["id"],
  })
  const dataDir = directory()
  const poll = () =>
    runUntilIdle(dataDir, Redshift.poll("db", { url, tables: { Orders, Lines: keyedBy("lines", "id") } }))
  await poll()
  expect(sent.join()).toContain("enable_case_sensitive_identifier TO true")
  expect(await documentsOf(dataDir, "orders")).toMatchObject([{ id: 1, total: 5 }])
  await source.run('DROP TABLE "Lines"')
  await expect(poll()).rejects.toThrow('Lines" does not exist')
  expect(await idsIn(dataDir, "lines")).toEqual([7])
})
