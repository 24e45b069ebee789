import { readFileSync } from "node:fs"
import { Postgres } from "tailrace/postgres"
import { expect, test, vi } from "vitest"
import { cli } from "../support/cli.js"
import { installLocale } from "../support/debian.js"
import { database, directory, ownServer, session } from "../support/fixtures.js"
import { mirrorScene } from "../support/mirror.js"
import { documentsOf, keyedBy, runLogged } from "../support/postgres-scene.js"

test("money keeps its amount between currencies with other decimal places, in a mirror and in a poll", async () => {
  const yen = await ownServer({ lc_monetary: installLocale("ja_JP") })
  const source = await database(
    `CREATE TABLE fares (id int PRIMARY KEY, one money, many money[]); INSERT INTO fares VALUES (1, 1500, '{-1234567,NULL}');
    CREATE VIEW amounts AS SELECT id, one, one::numeric AS amount FROM fares`,
    yen,
  )
  const [dollars, back] = [await database(), await database("", yen)]
  const dataDirs = [directory(), directory()]
  const mirror = (from, to, dataDir, ...flags) => cli("mirror", from.url, to.url, "--data-dir", dataDir, ...flags)
  const amounts = "SELECT round(one::numeric), round(many[1]::numeric), many[2] FROM fares ORDER BY id"
  for (const statement of ["", "INSERT INTO fares VALUES (2, -7, '{1}')"]) {
    await source.run(statement)
    expect((await mirror(source, dollars, dataDirs[0], "--until-idle")).code).toBe(0)
    expect((await mirror(dollars, back, dataDirs[1], "--until-idle")).code).toBe(0)
    for (const copy of [dollars, back]) expect(await copy.rows(amounts)).toEqual(await source.rows(amounts))
  }
  expect((await mirror(source, dollars, dataDirs[0], "--verify")).code).toBe(0)
  await dollars.run("INSERT INTO fares VALUES (3, 0.5)")
  expect((await mirror(dollars, back, dataDirs[1], "--until-idle")).stderr).toContain("would round 0.50")

  const polled = directory()
  await runLogged(polled, Postgres.poll("poll", { url: source.url, tables: { amounts: keyedBy("amounts", "id") } }))
  expect((await documentsOf(polled, "amounts", "--reduce"))[0]).toMatchObject({ one: "1500", amount: "1500" })
})

test("a table of 1,600 columns is mirrored, verified and repaired", async () => {
  const columns = Array.from({ length: 1599 }, (_, n) => `q${n} smallint`)
  const { source, copy, sync, run, expectEqual } = await mirrorScene(
    `CREATE TABLE survey (id int PRIMARY KEY, ${columns}); INSERT INTO survey (id, q1598) SELECT n, n FROM generate_series(1, 100) n`,
  )
  await sync()
  await source.run("UPDATE survey SET q0 = 1")
  await sync()
  await copy.run("UPDATE survey SET q1000 = 1 WHERE id = 7")
  expect((await run("--verify", "--repair")).stdout).toContain("different [7] in q1000")
  await expectEqual("survey")
})

test("an update beside 600 MB of untouched values fits a runner's usual memory", { timeout: 300_000 }, async () => {
  const { source, copy, sync, spawn } = await mirrorScene(`
    CREATE TABLE pages (id int PRIMARY KEY, seen int, body text); ALTER TABLE pages ALTER body SET STORAGE EXTERNAL;
    INSERT INTO pages SELECT n, 0, repeat(md5(n::text), 4096) FROM generate_series(1, 4600) n`)
  await sync()
  await source.run("UPDATE pages SET seen = 1")
  const running = spawn()
  await vi.waitFor(() => expect(running.output.stderr).toContain("caught up"), { timeout: 200_000 })
  const peak = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${running.child.pid}/status`, "utf8"))[1])
  expect(peak / 1024).toBeLessThan(400)
  const rows = "(SELECT id, seen, md5(body) FROM pages)"
  expect(await copy.digest(rows)).toBe(await source.digest(rows))
})

test("both remedies for a row over 16 MiB work", async () => {
  const big = "repeat('x', 17 * 1024 * 1024)"
  const { source, copy, dataDir, run, sync } = await mirrorScene("CREATE TABLE files (id int PRIMARY KEY, body text)")
  await sync()
  await source.run(`INSERT INTO files VALUES (1, ${big})`)
  expect((await run("--until-idle")).stderr).toMatch(/--on-error reject.*tailrace backfill public\/files/)
  await source.run("UPDATE files SET body = 'small'")
  await cli("backfill", "public/files", "--data-dir", dataDir)
  await sync()
  await source.run(`INSERT INTO files VALUES (2, ${big}), (3, 'later')`)
  await sync("--on-error", "reject")
  expect((await copy.rows("SELECT body FROM files ORDER BY id")).flat()).toEqual(["small", "later"])
})

// No managed service can run here. A plain server stands in, with the marks by which each is recognized.
test("remedies are those of the server's provider", async () => {
  const server = await ownServer({ wal_level: "replica" })
  const admin = await session(server)
  await admin.run("CREATE ROLE app LOGIN PASSWORD 'x'; CREATE TABLE a (id int PRIMARY KEY); GRANT SELECT ON a TO app")
  const url = Object.assign(new URL(server.url), { username: "app", password: "x" }).href
  const remedies = () =>
    runLogged(directory(), Postgres.capture("db", { url, tables: { a: keyedBy("a", "id") } })).catch(
      ({ message }) => message,
    )
  expect(await remedies()).toContain("ALTER SYSTEM SET wal_level = logical")
  for (const [mark, ...expected] of [
    ["CREATE ROLE supabase_admin", "Supabase"],
    ["CREATE ROLE neon_superuser", "In the Neon console"],
    ["CREATE ROLE azure_pg_admin", "Azure portal", 'ALTER ROLE "app" REPLICATION'],
    ["CREATE ROLE cloudsqlsuperuser", "cloudsql.logical_decoding"],
    ["ALTER ROLE app SET alloydb.logical_decoding = off", "alloydb.logical_decoding"],
    [
      "CREATE ROLE rds_superuser",
      "rds.logical_replication to 1 in a custom DB parameter group",
      'GRANT rds_replication TO "app"',
    ],
    // On Aurora the log's functions fail until logical replication is on.
    [
      `CREATE FUNCTION aurora_version() RETURNS int LANGUAGE sql AS 'SELECT 1';
      REVOKE EXECUTE ON FUNCTION pg_current_wal_lsn, pg_current_wal_insert_lsn FROM public`,
      "DB cluster parameter group",
    ],
  ]) {
    await admin.run(mark)
    const text = await remedies()
    for (const part of expected) expect(text).toContain(part)
    expect(text).not.toMatch(/ALTER SYSTEM|As a superuser/)
  }
})
