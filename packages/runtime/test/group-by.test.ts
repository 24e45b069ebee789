import fc from "fast-check"
import { Collection } from "tailrace"
import { expect, test } from "vitest"
import { directory } from "../../../test/support/fixtures.js"
import { runUntilIdle } from "../../../test/support/in-process.js"
import { listCapture, memoryDestination, put, remove, truncate } from "../../../test/support/memory-connectors.js"

const id = fc.integer({ min: 1, max: 6 })
const document = fc.record({ id, kind: fc.constantFrom("owl", "jay", null), n: fc.integer({ min: 1, max: 99 }) })
const change = fc.oneof(
  { weight: 12, arbitrary: document.map((given) => (birds) => put(birds, given)) },
  { weight: 4, arbitrary: id.map((given) => (birds) => remove(birds, { id: given })) },
  fc.constant(truncate),
)

/** What GROUP BY gives over the current documents: the sum of each group, or its latest document's value. */
function expectedGroups(changes, sums) {
  const current = new Map()
  for (const { op, document } of changes) {
    const before = current.get(document.id)
    if (op === "truncate") current.clear()
    current.delete(document.id)
    if (op === "put") current.set(document.id, { ...document, n: document.n + (sums ? (before?.n ?? 0) : 0) })
  }
  const groups = {}
  for (const { kind, n } of current.values()) groups[kind] = n + (sums ? (groups[kind] ?? 0) : 0)
  return groups
}

test.each([
  [true, 1],
  [true, 2],
  [false, 3],
  [false, 4],
])("groups follow updates, moves, deletes and restarts (sums: %s, seed %i)", async (sums, seed) => {
  const n = { type: "integer", ...(sums && { reduce: { strategy: "sum" } }) }
  const properties = { id: { type: "integer" }, kind: { type: ["string", "null"] }, n }
  const schema = { type: "object", required: ["id"], properties, ...(sums && { reduce: { strategy: "merge" } }) }
  const birds = Collection.make("birds", { schema, key: ["id"] })
  const made = fc.sample(fc.array(change, { minLength: 1, maxLength: 8 }), { seed, numRuns: 10 })
  const transactions = made.map((changes) => changes.map((make) => make(birds)))
  const [dataDir, destination] = [directory(), memoryDestination()]
  for (let count = 1; count <= transactions.length; count++) {
    const task = destination.task([{ source: birds, fields: { groupBy: ["kind"] } }])
    await runUntilIdle(dataDir, listCapture([birds], transactions.slice(0, count)), task)
    const rows = destination.rows({ name: "destination/birds/by-kind" })
    expect(Object.fromEntries(rows.map((row) => [row.kind, row.n]))).toEqual(
      expectedGroups(transactions.slice(0, count).flat(), sums),
    )
  }
})
