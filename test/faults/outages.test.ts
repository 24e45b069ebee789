import { cpSync } from "node:fs"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { expect, onTestFinished, test } from "vitest"
import { BIN, startProcess } from "../support/command.js"
import { database, directory, eventually, ownServer, session, spawnTailrace } from "../support/fixtures.js"
import { mirrorScene } from "../support/mirror.js"
import { tcpProxy } from "../support/tcp-proxy.js"

/** The destination adds up the payments, so one that is lost or comes twice shows for good. */
const PIPELINE = `
  import * as Schema from "effect/Schema"
  import { Collection, Derivation, Pipeline } from "tailrace"
  import { Postgres } from "tailrace/postgres"

  const payments = Collection.make("payments", { schema: Schema.Struct({ id: Schema.Int }), key: ["id"] })
  const sum = { type: "integer", reduce: { strategy: "sum" } }
  const totals = Derivation.make("totals", {
    schema: { type: "object", reduce: { strategy: "merge" }, properties: { branch: { type: "integer" }, amount: sum } },
    key: ["branch"],
    transforms: ({ from }) => ({ add: from(payments, { run: ({ id }) => ({ branch: id % 3, amount: id }) }) }),
  })
  export default Pipeline.make(
    Postgres.capture("bank", { url: process.env.BANK_URL, tables: { payments }, stallTimeout: "300ms" }),
    Postgres.materialize("reports", { url: process.env.REPORTS_URL, tables: { totals }, stallTimeout: "300ms" }),
  )`

const PAYMENTS = "CREATE TABLE payments (id serial PRIMARY KEY); INSERT INTO payments DEFAULT VALUES"
const PAY = "INSERT INTO payments SELECT FROM generate_series(1, 20)"

/** A source that gives up on a silent runner soon, as the runner then does on it. */
async function scene(destinationServer) {
  const sourceServer = await ownServer({ wal_sender_timeout: "1s" })
  const [bank, reports] = [await database(PAYMENTS, sourceServer), await database("", destinationServer)]
  const [toBank, toReports] = [await tcpProxy(bank.url), await tcpProxy(reports.url)]
  const options = {
    cwd: directory({ "pipeline.ts": PIPELINE }),
    env: { BANK_URL: toBank.url, REPORTS_URL: toReports.url },
  }
  const state = {
    ...{ sourceServer, bank, reports, toBank, toReports, cwd: options.cwd },
    start: (dataDir) => spawnTailrace(["run", "pipeline.ts", "--data-dir", dataDir], options),
    expectExact: (runner, after) =>
      eventually(async () =>
        expect(await state.reports.value("SELECT sum(amount) FROM totals"), `${after}\n${runner.output.stderr}`).toBe(
          await state.bank.value("SELECT sum(id) FROM payments"),
        ),
      ),
    /** Pays, and strikes when the runner commits that to the destination. */
    async atCommit(fault) {
      const struck = new Promise((resolve) => {
        let isSaving = false
        toReports.onSend = (text, link) => {
          isSaving ||= text.includes("SET checkpoint = ")
          if (!isSaving || !text.includes("COMMIT\0")) return
          toReports.onSend = () => {}
          resolve(fault(link))
        }
      })
      await state.bank.run(PAY)
      return struck
    },
  }
  return state
}

test("one runner outlasts cut and stalled connections, restarts of both servers, and a long outage", async () => {
  const destinationServer = await ownServer()
  const world = await scene(destinationServer)
  const { toBank, toReports, atCommit } = world
  const runner = world.start("data")
  const recovers = async (after) => {
    await world.bank.run(PAY)
    await world.expectExact(runner, after)
  }
  await world.expectExact(runner, "the start")

  for (const fault of ["cut", "stall"]) {
    await atCommit((link) => link[fault]())
    await recovers(`a ${fault} before COMMIT`)
    await atCommit((link) => link.beforeReply(link[fault]))
    await recovers(`a ${fault} between COMMIT and its reply`)
    await world.bank.run(PAY)
    for (const link of [...toBank.links]) link[fault]()
    await recovers(`a ${fault} of the source's connections`)
  }

  const locker = await session(world.reports)
  await locker.run("BEGIN; LOCK totals")
  await world.bank.run(PAY)
  const waiter = () =>
    world.reports.value("SELECT pid FROM pg_locks WHERE NOT granted AND relation = 'totals'::regclass")
  await eventually(async () => expect(await waiter()).toBeDefined())
  const [patient, asked] = [await waiter(), toReports.links.size]
  await eventually(() => expect(toReports.links.size).toBeGreaterThan(asked + 2))
  expect(await waiter(), "a statement that is merely slow keeps its connection").toBe(patient)
  await locker.run("COMMIT")

  await world.bank.run(PAY)
  await world.sourceServer.restart("crash")
  world.bank = await session(world.bank)
  await recovers("a crash of the source")
  await world.bank.run(PAY)
  await destinationServer.restart("crash")
  world.reports = await session(world.reports)
  await recovers("a crash of the destination")

  // What makes an outage long is that many retries fail while changes pile up; the source must not feel it.
  toReports.refuses = true
  for (const link of [...toReports.links]) link.cut()
  while (toReports.refused < 5) await Promise.all([world.bank.run(PAY), sleep(2)])
  const end = await world.bank.value("SELECT pg_current_wal_lsn()")
  const isReleased = "SELECT confirmed_flush_lsn >= $1 FROM pg_replication_slots"
  await eventually(async () => expect(await world.bank.value(isReleased, [end])).toBe("t"))
  toReports.refuses = false
  await recovers("a long outage")
  expect((await runner.stop()).code).toBe(0)
})

test("a runner that is frozen in mid-transaction is succeeded, and changes nothing when it wakes", async () => {
  const world = await scene()
  const frozen = world.start("first")
  await world.expectExact(frozen, "the start")
  const held = await world.atCommit((link) => {
    frozen.child.kill("SIGSTOP")
    link.stall()
    return link
  })
  // The frozen runner still holds its data directory, so the successor gets a snapshot, as another machine would.
  cpSync(join(world.cwd, "first"), join(world.cwd, "second"), {
    recursive: true,
    filter: (path) => !path.endsWith(".sock"),
  })
  // The slot goes to whoever asks first, so the successor must not lose it to a slow moment.
  await world.bank.run("ALTER ROLE CURRENT_USER SET wal_sender_timeout = '60s'")
  const successor = world.start("second")
  await world.bank.run(PAY)
  await world.expectExact(successor, "the takeover")

  held.cut()
  frozen.child.kill("SIGCONT")
  await eventually(() => expect(frozen.output.stderr).toContain("another runner has taken over"))
  await world.bank.run(PAY)
  await world.expectExact(successor, "the earlier runner's waking")
})

test("a full disk holds the source's log, and loses nothing once there is room", async () => {
  const { source, copy, dataDir, sync, expectEqual } = await mirrorScene(
    "CREATE TABLE t (id serial PRIMARY KEY, body text)",
  )
  await sync()
  // A limit on the size of files stands in for the disk: writes past it fail, with EFBIG rather than ENOSPC.
  const mirror = [process.execPath, BIN, "mirror", source.url, copy.url, "--data-dir", dataDir]
  const runner = startProcess("sh", ["-c", 'ulimit -f 1024; exec "$@"', "sh", ...mirror])
  onTestFinished(async () => void (await runner.stop("SIGKILL")))
  for (let part = 0; part < 20; part++)
    await source.run("INSERT INTO t (body) SELECT repeat(md5(n::text), 30) FROM generate_series(1, 100) n")
  await eventually(() => expect(runner.output.stderr).toContain("has room"))
  expect(Number(await copy.value("SELECT count(*) FROM t"))).toBeLessThan(2000)
  await runner.stop()
  await sync()
  await expectEqual("t")
})
