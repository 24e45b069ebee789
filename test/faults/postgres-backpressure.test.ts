import { loadConfig } from "@tailrace/pipeline"
import { postgresCapture } from "@tailrace/postgres"
import { Effect, Fiber } from "effect"
import { Postgres } from "tailrace/postgres"
import { expect, onTestFinished, test } from "vitest"
import { database, eventually } from "../support/fixtures.js"
import { keyedBy } from "../support/postgres-scene.js"

const ROWS = 30_000

test("a stalled reader pauses the log, keeps its connection, and confirms nothing that is not durable", async () => {
  const source = await database("CREATE TABLE a (id int PRIMARY KEY, pad text)")
  const task = Postgres.capture("db", { url: `${source.url}?options=-c%20wal_sender_timeout%3D2s`, tables: {} })
  const config = await Effect.runPromise(loadConfig(postgresCapture.config, task.config, "config"))
  const mayGoOn = Effect.unsafeMakeLatch(true)
  const start = (checkpoint) => {
    const seen = { emissions: [], isCaughtUp: false }
    const context = {
      ...{ task: "db", pipelineId: source.url, config, checkpoint, reportBackfill: () => {} },
      bindings: [{ resource: { schema: "public", table: "a" }, target: keyedBy("a", "id"), backfill: 0 }],
      state: { space: () => new Map() },
      emit: (emission) =>
        Effect.zipRight(
          Effect.sync(() => seen.emissions.push(emission)),
          mayGoOn.await,
        ),
      caughtUp: Effect.sync(() => Object.assign(seen, { isCaughtUp: true })),
    }
    const fiber = Effect.runFork(Effect.scoped(postgresCapture.run(context)))
    const stop = () => Effect.runPromise(Fiber.interrupt(fiber))
    onTestFinished(stop)
    return {
      seen,
      stop,
      ids: () => seen.emissions.flatMap(({ changes }) => changes.map(({ document }) => document.id)),
    }
  }
  const sender = `FROM pg_replication_slots JOIN pg_stat_replication ON pid = active_pid JOIN pg_stat_activity a USING (pid)
    WHERE database = current_database()`

  const first = start(undefined)
  await eventually(() => expect(first.seen.isCaughtUp).toBe(true))
  const { checkpoint } = first.seen.emissions.at(-1)
  const before = await source.rows(`SELECT pid, confirmed_flush_lsn ${sender}`)
  mayGoOn.unsafeClose()
  await source.run(`INSERT INTO a SELECT n, repeat('x', 800) FROM generate_series(1, ${ROWS}) n`)
  await source.run(`INSERT INTO a VALUES (${ROWS + 1})`)
  await eventually(async () => expect(await source.value(`SELECT wait_event ${sender}`)).toBe("WalSenderWriteData"))
  await source.run("SELECT pg_sleep(2.2)")
  mayGoOn.unsafeOpen()

  const all = Array.from({ length: ROWS + 1 }, (_, index) => index + 1)
  await eventually(() => expect(first.ids()).toHaveLength(all.length))
  expect(Math.max(...first.seen.emissions.map(({ changes }) => changes.length))).toBeLessThan(ROWS / 4)
  expect(await source.rows(`SELECT pid, confirmed_flush_lsn ${sender}`)).toEqual(before)
  await first.stop()
  await eventually(async () => expect(await source.rows(`SELECT ${sender}`)).toEqual([]))
  const second = start(checkpoint)
  await eventually(() => expect(second.seen.isCaughtUp).toBe(true))
  expect([first.ids(), second.ids()]).toEqual([all, all])
})
