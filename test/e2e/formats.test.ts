import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { brotliDecompressSync } from "node:zlib"
import { Postgres } from "tailrace/postgres"
import { expect, test } from "vitest"
import { HISTORY, partsOf, pay } from "../fixtures/format-1/pipeline.js"
import { cli } from "../support/cli.js"
import { database, directory } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { listCapture, put } from "../support/memory-connectors.js"
import { keyedBy } from "../support/postgres-scene.js"
import { runSqlite } from "../support/sqlite-file.js"
import { verify } from "../support/verify.js"

const ARCHIVE = JSON.parse(
  brotliDecompressSync(readFileSync(new URL("../fixtures/format-1/archive.json.br", import.meta.url))),
)

function unpack() {
  const root = directory(
    Object.fromEntries(Object.entries(ARCHIVE).map(([name, hex]) => [name, Buffer.from(hex, "hex")])),
  )
  const [dataDir, copy] = [join(root, "data"), join(root, "copy.db")]
  const journal = join(
    dataDir,
    "shards",
    readdirSync(join(dataDir, "shards")).find((name) => name.startsWith("source")),
  )
  return { root, dataDir, copy, journal, index: join(dataDir, "store.db") }
}

test("a data directory and a destination of format 1 go on where they were", async () => {
  const { root, dataDir, copy, journal } = unpack()
  for (const table of ["tailrace_compacted", "tailrace_journal"])
    expect(runSqlite(journal, `SELECT 1 FROM ${table}`)).not.toEqual([])
  expect((await cli("rejects", "list", "--json", "--data-dir", dataDir)).stdout).toContain("not a number")
  const later = [...HISTORY, [pay(2, 2, 60)]]
  const fresh = join(root, "fresh.db")
  const parts = [...partsOf(later, copy), partsOf(later, fresh, "fresh")[1]]
  await runUntilIdle(dataDir, ...parts)
  for (const path of [copy, fresh]) {
    const rows = (query) => runSqlite(path, `${query} ORDER BY 1`).join(" ")
    expect(rows("SELECT id, cents FROM payments")).toBe("1,400 2,60 4,5000")
    expect(rows("SELECT account, n, cents FROM totals")).toBe("1,1,400 2,2,5060")
    expect(rows("SELECT account, seen FROM changes")).toBe("1,3 2,3")
  }
  expect((await verify(dataDir, parts)).code).toBe(0)
})

const NEWER = /format 2.*\n\s*Upgrade Tailrace/
const DAMAGED = /checkpoint is damaged\n\s*Restore/
const garble = (path) => writeFileSync(path, "garbage ".repeat(1000))

const CHECKPOINT_HARMS = [
  ["UPDATE tailrace_checkpoints SET format = 2", NEWER],
  ["UPDATE tailrace_checkpoints SET format = 0", DAMAGED],
  ["UPDATE tailrace_checkpoints SET format = 1, checkpoint = '{}'", DAMAGED],
  [`UPDATE tailrace_checkpoints SET checkpoint = '{"reads": {"t": {"collection": "t"}}}'`, DAMAGED],
  ["ALTER TABLE tailrace_checkpoints DROP COLUMN format", DAMAGED],
]

test.each([
  ["a newer index", ({ index }) => runSqlite(index, "PRAGMA user_version = 2"), NEWER],
  ["a newer shard", ({ journal }) => runSqlite(journal, "PRAGMA user_version = 2"), NEWER],
  ["a damaged index", ({ index }) => garble(index), /The file is damaged/],
  ["a damaged shard", ({ journal }) => garble(journal), /The file is damaged/],
  [
    "a checkpoint cut short",
    ({ copy }) => runSqlite(copy, `UPDATE tailrace_checkpoints SET checkpoint = '{"re'`),
    DAMAGED,
  ],
  ...CHECKPOINT_HARMS.map(([sql, error]) => [`SQLite after ${sql}`, ({ copy }) => runSqlite(copy, sql), error]),
])("%s is refused", async (_, harm, error) => {
  const files = unpack()
  harm(files)
  const said = await runUntilIdle(files.dataDir, ...partsOf(HISTORY, files.copy)).catch((failure) => failure)
  expect(`${said?.message}\n${said?.remedy}`).toMatch(error)
})

test("a newer or damaged checkpoint in Postgres is refused", async () => {
  const [copy, dataDir, t] = [await database(), directory(), keyedBy("t", "id")]
  const run = () =>
    runUntilIdle(
      dataDir,
      listCapture([t], [[put(t, { id: 1 })]]),
      Postgres.materialize("out", { url: copy.url, tables: { t } }),
    )
  await run()
  for (const [sql, error] of CHECKPOINT_HARMS) {
    await copy.run(sql)
    await expect(run(), sql).rejects.toThrow(error)
  }
})
