import { readFileSync } from "node:fs"
import { join } from "node:path"
import { brotliDecompressSync } from "node:zlib"
import { Pipeline, Runner } from "tailrace"
import { expect, test } from "vitest"
import { HISTORY, LONG_NOTE, PAUSED, partsOf, pay, STORE_NAME } from "../fixtures/kafka-format-1/pipeline.js"
import { loadTopics } from "../fixtures/kafka-format-1/topics.js"
import { cli } from "../support/cli.js"
import { directory } from "../support/fixtures.js"
import { useBroker } from "../support/kafka-store.js"
import { runSqlite } from "../support/sqlite-file.js"

const broker = useBroker()

const ARCHIVE = JSON.parse(
  brotliDecompressSync(readFileSync(new URL("../fixtures/kafka-format-1/archive.json.br", import.meta.url))),
)

const runOnce = async (store, ...parts) =>
  (await Runner.start(Pipeline.make(...parts), { store, dataDir: directory(), untilIdle: true })).done

const recordsIn = (topics) =>
  Object.entries(ARCHIVE.topics).flatMap(([name, { partitions }]) => (topics.test(name) ? partitions.flat() : []))

test("the archive has every kind of record", () => {
  for (const kind of [/registry$/, /state$/, /journal$/, /compacted$/, /\.shares\./])
    expect(recordsIn(kind).length, kind).toBeGreaterThan(0)
  for (const kind of [/journal$/, /compacted$/]) expect(recordsIn(kind).some(({ headers }) => headers.part)).toBe(true)
  expect(recordsIn(/state$/).some(({ key }) => key.includes("sql-pages"))).toBe(true)
})

test("topics of format 1 go on where they were", async () => {
  await loadTopics(broker.address(), ARCHIVE.topics)
  const store = `kafka://${broker.address()}/${STORE_NAME}`
  const root = directory({ "copy.db": Buffer.from(ARCHIVE.copy, "hex") })
  const [copy, fresh] = [join(root, "copy.db"), join(root, "fresh.db")]
  const rows = (path, query) => runSqlite(path, `${query} ORDER BY 1`).join(" ")
  const printed = async (...args) => (await cli(...args, "--store", store)).stdout
  expect(rows(copy, "SELECT account, cents FROM totals")).toBe("1,420 3,7")
  expect(await printed("rejects", "list", "--json")).toContain("not a number")
  // Compaction has left out the first payment's earlier value.
  expect((await printed("read", "payments")).match(/"cents":[14]00\b/g)).toEqual(['"cents":400'])

  for (const task of PAUSED) expect(await cli("resume", task, "--store", store)).toMatchObject({ code: 0 })
  const later = [...HISTORY, [pay(2, 2, 60)]]
  await runOnce(store, ...partsOf(later, copy), partsOf(later, fresh, "fresh")[1])
  for (const path of [copy, fresh]) {
    expect(rows(path, "SELECT id, cents FROM payments")).toBe("1,400 2,60 4,5000 6,7 7,1")
    expect(rows(path, "SELECT account, n, cents FROM totals")).toBe("1,1,400 2,2,5060 3,1,7 4,1,1")
    expect(rows(path, "SELECT account, seen FROM changes")).toBe("1,3 2,3 3,1 4,1")
    const notes = runSqlite(path, "SELECT note FROM payments WHERE note IS NOT NULL").flat()
    expect(notes.map((note) => note === LONG_NOTE)).toEqual([true, true])
  }
})
