import { cpSync } from "node:fs"
import { expect, onTestFinished, test } from "vitest"
import { cli, startCli } from "../support/cli.js"
import { database, directory, eventually, ownServer, session } from "../support/fixtures.js"
import { mirrorScene } from "../support/mirror.js"
import { startPostgres } from "../support/postgres-server.js"
import { installPostgres } from "../support/postgres-versions.js"

const POTS = "CREATE TABLE pots (id int PRIMARY KEY, v text); INSERT INTO pots VALUES (1, 'both')"

async function cloneOf(server, as) {
  const clone = await server.clone(as)
  onTestFinished(() => clone.stop())
  return clone
}

/** The mirror's commands, for whichever server is its source by then. */
async function scene() {
  const [copy, dataDir] = [await database(), directory()]
  const args = (url, ...flags) => ["mirror", url, copy.url, "--data-dir", dataDir, ...flags]
  return { copy, dataDir, args, sync: ({ url }, ...flags) => cli(...args(url, "--until-idle", ...flags)) }
}

test("a mirror goes on through a switchover of Postgres 17 with a failover slot, and reads nothing again", async () => {
  const primary = await startPostgres({ fsync: "off" }, {}, { binaries: await installPostgres(17) })
  onTestFinished(() => primary.stop())
  const old = await session(primary)
  await old.run(`${POTS}; SELECT pg_create_physical_replication_slot('standby', true)`)
  const standby = await cloneOf(primary, "standby")
  const [first, second] = [await session(primary), await session(standby)]
  await second.run("ALTER SYSTEM SET primary_slot_name = 'standby'")
  await second.run("ALTER SYSTEM SET sync_replication_slots = on")
  await first.run("ALTER SYSTEM SET synchronized_standby_slots = 'standby'")
  for (const server of [first, second]) await server.run("SELECT pg_reload_conf()")

  const { copy, args, sync } = await scene()
  const both = `${primary.url.replace(`:${primary.port}`, `:${primary.port},127.0.0.1:${standby.port}`)}?target_session_attrs=primary`
  expect((await sync({ url: both })).code).toBe(0)
  const running = startCli(...args(both, "--failover"))
  let id = 1
  await eventually(async () => {
    await first.run(`INSERT INTO pots VALUES (${++id}, 'before'); SELECT pg_log_standby_snapshot()`)
    expect(await second.rows("SELECT synced AND NOT temporary FROM pg_replication_slots WHERE failover")).toEqual([
      ["t"],
    ])
  })
  await first.run("INSERT INTO pots SELECT n, 'just before' FROM generate_series(10000, 12000) n")
  await primary.stop("fast")
  await second.run("SELECT pg_promote()")
  await second.run("DELETE FROM pots WHERE id % 2 = 0; INSERT INTO pots VALUES (0, 'after')")
  await eventually(async () =>
    expect(await copy.digest("pots"), running.output.stderr).toBe(await second.digest("pots")),
  )
  expect(running.output.stderr).not.toMatch(/read again|backfill/)
})

test.each([
  ["a restored snapshot that has the slot", false, "it was restored from a backup"],
  ["a recovery into a new timeline", true, "the server was promoted or restored at"],
])("%s is noticed, however far its log has grown, and a backfill brings the mirror back", async (_, promotes, why) => {
  const server = await ownServer({ wal_keep_size: "256MB" })
  const { copy, dataDir, sync } = await scene()
  await (await session(server)).run(POTS)
  await sync(server)
  const other = await cloneOf(server, promotes ? "standby" : "backup")
  const restored = await session(other)
  if (promotes) await restored.run("SELECT pg_promote()")
  await (await session(server)).run("INSERT INTO pots SELECT n, 'lost' FROM generate_series(100, 199) n")
  await sync(server)
  await restored.run("CREATE TABLE traffic AS SELECT generate_series(1, 20000); DROP TABLE traffic")
  await restored.run("INSERT INTO pots VALUES (2, 'later')")

  for (const _ of [1, 2]) expect(await sync(other)).toMatchObject({ code: 1, stderr: expect.stringContaining(why) })
  await cli("backfill", "--data-dir", dataDir)
  expect((await sync(other)).code).toBe(0)
  expect(await copy.digest("pots")).toBe(await restored.digest("pots"))
})

test("a crash that sets the slot back is no other history, and repeats no change", async () => {
  const server = await ownServer()
  const { copy, dataDir, sync } = await scene()
  await (await session(server)).run(POTS)
  await sync(server)
  for (const id of [2, 3]) {
    await (await session(server)).run(`INSERT INTO pots VALUES (${id}, 'x')`)
    await sync(server)
    await server.restart("crash")
    expect(await sync(server)).toMatchObject({ code: 0 })
  }
  expect(await copy.value("SELECT count(*) FROM pots")).toBe("3")
  expect((await cli("read", "public/pots", "--data-dir", dataDir)).stdout.trim().split("\n")).toHaveLength(3)
})

test("a second runner on a slot names its holder, and leaves the publication and the copy alone", async () => {
  const { source, copy, dataDir, sync, start, expectEqual } = await mirrorScene(
    `${POTS}; CREATE TABLE lids (id int PRIMARY KEY)`,
  )
  await sync()
  const twin = directory()
  cpSync(dataDir, twin, { recursive: true })
  const first = start()
  await eventually(() => expect(first.output.stderr).toContain("caught up"))
  const second = startCli("mirror", source.url, copy.url, "--data-dir", twin, "--tables", "pots")
  await eventually(() => expect(second.output.stderr).toMatch(/is reading from it|something else read from it/))
  expect(await source.value("SELECT count(*) FROM pg_publication_tables")).toBe("2")
  await source.run("INSERT INTO lids VALUES (1)")
  await eventually(() => expectEqual("lids"))
})
