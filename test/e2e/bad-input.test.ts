import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { database, directory, ownServer, tailrace } from "../support/fixtures.js"
import { mirrorScene } from "../support/mirror.js"
import { freePort } from "../support/ports.js"

const changed = (url, parts) => Object.assign(new URL(url), parts).href

function expectOneError({ code, stdout, stderr }, expectedCode, ...parts) {
  expect({ code, stdout }, stderr).toEqual({ code: expectedCode, stdout: "" })
  expect(stderr.match(/^error: /gm), stderr).toHaveLength(1)
  expect(stderr).not.toMatch(/^\s+at |hunter2/m)
  for (const part of parts) expect(stderr).toContain(part)
}

const PIPELINE = `
  import * as Config from "effect/Config"
  import * as Schema from "effect/Schema"
  import { Collection, Derivation, Pipeline } from "tailrace"
  import { Postgres } from "tailrace/postgres"

  const cents = process.env.MENDED ? Schema.NullOr(Schema.Int) : Schema.Int
  const orders = Collection.make("shop/orders", { schema: Schema.Struct({ id: Schema.Int, cents }), key: ["id"] })
  const check = (value: number | null) => {
    if (value === 13 && process.env.MENDED !== "all") throw new Error("unlucky")
    return value
  }
  const totals = Derivation.aggregate("shop/totals", orders, { by: ["id"], sum: { cents: (order) => check(order.cents) } })
  export default Pipeline.make(
    Postgres.capture("shop/db", { url: Config.redacted("SOURCE_URL"), tables: { orders } }),
    Postgres.materialize("shop/reports", { url: Config.redacted("REPORTS_URL"), tables: { totals } }),
  )`

const runIn = (cwd, env) => tailrace(["run", "pipeline.ts", "--until-idle"], { cwd, env })

test("each fault of a run gets one message, and the run goes on once it is mended", async () => {
  const source = await database("CREATE TABLE orders (id int PRIMARY KEY, cents int); INSERT INTO orders VALUES (1, 5)")
  const reports = await database()
  const cwd = directory({ "pipeline.ts": PIPELINE })
  const env = { SOURCE_URL: source.url, REPORTS_URL: reports.url }

  expectOneError(await runIn(cwd, { SOURCE_URL: source.url }), 2, "shop/reports: config.url", "Set REPORTS_URL")
  const unreachable = changed(source.url, { port: await freePort(), password: "hunter2" })
  expectOneError(
    await runIn(cwd, { ...env, SOURCE_URL: unreachable }),
    1,
    "shop/db: 127.0.0.1:",
    "Check the URL's host and port",
  )
  const wrongPassword = changed(reports.url, { password: "hunter2" })
  expectOneError(
    await runIn(cwd, { ...env, REPORTS_URL: wrongPassword }),
    1,
    "shop/reports: ",
    "Correct the user and password",
  )
  await source.run("INSERT INTO orders VALUES (2, NULL), (3, 13)")
  expectOneError(
    await runIn(cwd, env),
    1,
    "shop/db: shop/orders, key [2]: /cents must be integer, but is null",
    "Widen the collection's schema",
  )
  expectOneError(
    await runIn(cwd, { ...env, MENDED: "schema" }),
    1,
    "shop/totals: shop/orders, key [3]",
    "threw: unlucky",
  )
  expect((await runIn(cwd, { ...env, MENDED: "all" })).code).toBe(0)
  expect(await reports.rows("SELECT * FROM totals ORDER BY id")).toEqual(
    await source.rows("SELECT * FROM orders ORDER BY id"),
  )
})

test("all that the source lacks is reported together, with statements that mend it", async () => {
  const server = await ownServer({ wal_level: "replica" })
  const source = await database(
    "CREATE TABLE a (id int PRIMARY KEY); CREATE ROLE reader LOGIN PASSWORD 'hunter2'",
    server,
  )
  const url = changed(source.url, { username: "reader", password: "hunter2" })
  const outcome = await cli("mirror", url, (await database()).url, "--data-dir", directory())
  expectOneError(
    outcome,
    1,
    "wal_level is replica",
    'ALTER ROLE "reader" REPLICATION',
    'GRANT SELECT ON "public"."a"',
    "CREATE PUBLICATION",
  )
})

test("a role that may only read and replicate works once the remedies are followed", async () => {
  const { source, copy, dataDir, expectEqual } = await mirrorScene(
    "CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1)",
  )
  const role = `${new URL(source.url).pathname.slice(1)}_reader`
  await source.run(`CREATE ROLE ${role} LOGIN PASSWORD 'hunter2'`)
  const args = [
    "mirror",
    changed(source.url, { username: role, password: "hunter2" }),
    copy.url,
    "--data-dir",
    dataDir,
    "--until-idle",
  ]
  for (const [, remedy] of (await cli(...args)).stderr.matchAll(/[Rr]un ([A-Z].*;)$/gm)) await source.run(remedy)
  expect(await cli(...args)).toMatchObject({ code: 0 })
  await expectEqual("a")
})

test("a mirror that cannot start leaves no slot behind", async () => {
  const { source, copy, dataDir } = await mirrorScene("CREATE TABLE orders (id int PRIMARY KEY)")
  const mirror = (...args) => cli("mirror", ...args, "--data-dir", dataDir)
  expectOneError(
    await mirror(source.url, changed(copy.url, { pathname: "/nope" })),
    1,
    "destination: ",
    'database "nope" does not exist',
  )
  expectOneError(await mirror(source.url, source.url), 2, "it is the source database itself")
  expectOneError(await mirror("postgres://u:hunter2#@:x", copy.url), 1, "source: the URL is not valid")
  expectOneError(await mirror(source.url, copy.url, "--tables", "ordrs"), 2, 'Did you mean "public.orders"?')
  expect(await source.rows("SELECT FROM pg_replication_slots WHERE database = current_database()")).toEqual([])
})

test("wrong usage exits with 2", async () => {
  const cwd = directory({
    "empty.ts": "export const a: number = 1",
    "throws.ts": "type A = 1\n\nthrow new Error('oops')",
    "broken.ts": "const = 1",
  })
  expectOneError(await cli("run", "gone.ts"), 2, "gone.ts: there is no such file")
  expectOneError(await tailrace(["run", "empty.ts"], { cwd }), 2, "its default export is not a pipeline")
  expectOneError(await tailrace(["run", "throws.ts"], { cwd }), 2, "throws.ts:3: oops")
  expectOneError(await tailrace(["run", "broken.ts"], { cwd }), 2, "broken.ts:1:")
  const extra = await cli("read", "a", "postgres://u:hunter2@h/db")
  expect(extra).toMatchObject({ code: 2, stderr: expect.stringContaining("postgres://u:***@h/db") })
})
