import { setTimeout as sleep } from "node:timers/promises"
import { Collection } from "tailrace"
import { Postgres } from "tailrace/postgres"
import { expect } from "vitest"
import { cli } from "../cli.js"
import { directory, eventually } from "../fixtures.js"
import { mirrorScene } from "../mirror.js"
import { documentsOf, runLogged } from "../postgres-scene.js"
import { seededRandom } from "../random.js"
import { warningTexts } from "../warnings.js"
import { TableHistory } from "./generator.js"

const FLAGS = ["--on-incompatible-schema-change", "backfill"]
const MIRROR_SLOT =
  "SELECT count(*) FROM pg_replication_slots WHERE database = current_database() AND slot_name LIKE 'tailrace_mirror%'"

/**
 * Runs the seeds' histories side by side in one database, under a mirror that is stopped and killed between their steps.
 * The copy must end equal to the source. A plain capture, which reads no table again by itself, follows them too: each of
 * its collections must end equal to a fresh capture's, or a standing warning must name the table.
 */
export async function trySchemaChanges(seeds: ReadonlyArray<number>, rounds = 3): Promise<void> {
  const { source, copy, sync, spawn } = await mirrorScene("")
  const histories = seeds.map((seed) => new TableHistory(source, seed))
  const below = seededRandom(seeds[0])
  const note = (text: string) => histories.map(({ log }) => log.push(`-- ${text}`))
  const report = (subject: string, { seed, log }: TableHistory) =>
    `${subject} of seed ${seed} among ${seeds[0]} to ${seeds.at(-1)}:\n${log.join(";\n")}\n`
  async function steps(most: number) {
    for (let step = below(most); step >= 0; step--) for (const history of histories) await history.step()
  }
  const tables = Object.fromEntries(
    histories.map(({ schema, key }) => {
      const properties = Object.fromEntries(key.map((name) => [name, { type: name === "id" ? "integer" : "string" }]))
      return [`${schema}.t`, Collection.make(schema, { schema: { type: "object", properties }, key })]
    }),
  )
  const followed = directory()
  const capture = (dataDir: string) => runLogged(dataDir, Postgres.capture("db", { url: source.url, tables }))

  /** It follows each warning's remedy, so that the table is held to equality again. */
  async function checkCapture() {
    const fresh = directory()
    await capture(followed)
    await capture(fresh)
    const warnings = await warningTexts(followed)
    const isWarned = ({ schema }: TableHistory) =>
      warnings.some((text) => text.includes(`${schema}.t needs a backfill`))
    for (const history of histories) {
      const columns = await history.columns()
      const rowsIn = async (dataDir: string) =>
        (await documentsOf(dataDir, history.schema, "--reduce")).map((row) =>
          columns.map(({ name }) => row[name] ?? null),
        )
      if (isWarned(history)) await cli("backfill", history.schema, "--data-dir", followed)
      else expect(await rowsIn(followed), report("the collection", history)).toEqual(await rowsIn(fresh))
    }
    await capture(followed)
    expect(await warningTexts(followed)).toEqual([])
    note("the capture has caught up")
  }

  async function checkMirror() {
    await sync(...FLAGS)
    for (const history of histories) {
      const columns = await history.columns()
      const all = `SELECT ${columns.map(({ name }) => `${name}::text`)} FROM ${history.schema}.t ORDER BY t.code, t.id`
      expect(await copy.rows(all), report("the copy", history)).toEqual(await source.rows(all))
    }
    note("the mirror has caught up")
  }

  for (const history of histories) await history.create()
  await sync(...FLAGS)
  await capture(followed)
  for (let round = 0; round < rounds; round++) {
    await steps(2)
    const running = spawn(...FLAGS)
    const awaitRunner = (check: () => unknown) =>
      eventually(async () => expect(running.child.exitCode !== null || (await check())).toBe(true))
    const awaitCaptured = async () => {
      const end = await source.value("SELECT pg_current_wal_lsn() FROM pg_logical_emit_message(true, 'test', '')")
      await awaitRunner(async () => (await source.value(`${MIRROR_SLOT} AND confirmed_flush_lsn >= $1`, [end])) === "1")
    }
    // It meets the next steps in the middle of the last ones, or once it has caught up with those.
    const hangs = below(3) === 0
    const started = hangs || below(2) === 0 ? "caught up" : "mirroring"
    await awaitRunner(() => running.output.stderr.includes(started))
    await sleep(below(500))
    note("the mirror runs")
    if (hangs) {
      // That leaves rows in the journal, which the next run must deliver after more DDL.
      await copy.run("BEGIN; LOCK tailrace_checkpoints")
      note("its destination hangs")
      for (const history of [...histories, ...histories]) await history.step("writes")
      await awaitCaptured()
    } else await steps(2).then(() => sleep(below(1000)))
    const signal = !hangs && below(3) === 0 ? "SIGTERM" : "SIGKILL"
    const { code, stderr } = await running.stop(signal)
    expect(code ?? 0, stderr.slice(-3000)).toBe(0)
    if (hangs) await copy.run("ROLLBACK")
    note(`the mirror gets ${signal}`)
    const isLast = round === rounds - 1
    if (hangs) await steps(2)
    if (isLast || below(2) === 0) await checkMirror()
    if (isLast || below(2) === 0) await checkCapture()
  }
}
