import { Collection, Transient } from "@tailrace/pipeline"
import { Effect } from "effect"
import { describe, expect, test } from "vitest"
import { directory } from "../../../test/support/fixtures.js"
import { runUntilIdle } from "../../../test/support/in-process.js"
import { listCapture, memoryDestination, put, remove, truncate } from "../../../test/support/memory-connectors.js"

const collection = (name, reduces) =>
  Collection.make(name, {
    schema: {
      type: "object",
      required: ["id"],
      properties: { id: { type: "integer" }, n: { type: "integer", ...(reduces && { reduce: { strategy: "sum" } }) } },
      ...(reduces && { reduce: { strategy: "merge" } }),
    },
    key: ["id"],
  })
const sums = collection("sums", true)
const latest = collection("latest", false)
const recording = (calls) => (name) => Effect.sync(() => calls.push(name))

describe.each([
  ["authoritative", sums, 6],
  ["idempotent", sums, 6],
  ["direct", latest, 3],
])("a destination of the %s pattern", (pattern, source, expected) => {
  const steps = [...(source === sums ? ["load"] : []), "prepare", "store", "commit", "committed", "acknowledge"]
  test.each(steps)("is right after a failure at %s", async (failing) => {
    let isArmed = false
    const step = (name) => {
      if (name !== failing || !isArmed) return Effect.void
      isArmed = false
      return new Transient({ message: "injected" })
    }
    const destination = memoryDestination({ pattern, step })
    const dataDir = directory()
    const transactions = []
    for (const n of [1, 2, 3]) {
      transactions.push([put(source, { id: 1, n })])
      isArmed = n === 2
      await runUntilIdle(dataDir, listCapture([source], transactions), destination.task([source]))
      expect(isArmed).toBe(false)
    }
    expect(destination.rows(source)).toEqual([{ id: 1, n: expected }])
  })
})

test("calls come in the protocol's order, with no load unless the reduction needs one", async () => {
  for (const [source, load] of [
    [sums, ["load"]],
    [latest, []],
  ]) {
    const calls = []
    const destination = memoryDestination({ step: recording(calls) })
    await runUntilIdle(directory(), listCapture([source], [[put(source, { id: 1 })]]), destination.task([source]))
    expect(calls).toEqual(["acknowledge", ...load, "prepare", "store", "commit", "committed", "acknowledge"])
  }
})

test("a transaction larger than memory is stored in rounds and committed once", async () => {
  const calls = []
  const destination = memoryDestination({ step: recording(calls) })
  const padding = "x".repeat(10_000)
  const changes = Array.from({ length: 2000 }, (_, index) => put(sums, { id: index % 2, n: 1, padding }))
  await runUntilIdle(directory(), listCapture([sums], [changes], { part: 50 }), destination.task([sums]))
  expect(calls.filter((name) => name === "store").length).toBeGreaterThan(2)
  expect(calls.filter((name) => name === "commit")).toHaveLength(1)
  expect(destination.rows(sums).map(({ n }) => n)).toEqual([1000, 1000])
})

describe("deletes and truncations", () => {
  const history = [
    [put(sums, { id: 9, n: 9 }), truncate(sums), put(sums, { id: 1, n: 1 }), put(sums, { id: 2, n: 2 })],
    [remove(sums, { id: 1 }), remove(sums, { id: 2 })],
    [put(sums, { id: 2, n: 5 })],
  ]
  test.each([
    [{}, [{ id: 2, n: 5 }]],
    [
      { deletes: "soft" },
      [
        { id: 1, n: 1, _meta: { op: "d" } },
        { id: 2, n: 5, _meta: { op: "c" } },
      ],
    ],
  ])("with %o, in any batching", async (options, expected) => {
    for (const lengths of [[3], [1, 2, 3]]) {
      const destination = memoryDestination()
      const dataDir = directory()
      for (const length of lengths) {
        await runUntilIdle(
          dataDir,
          listCapture([sums], history.slice(0, length)),
          destination.task([{ source: sums, ...options }]),
        )
      }
      expect(destination.rows(sums)).toEqual(expected)
    }
  })
})

test("delta updates roll up each transaction on its own", async () => {
  const destination = memoryDestination()
  const dataDir = directory()
  const transactions = []
  for (const counts of [
    [-1, 3, 2],
    [6, -7, -1],
  ]) {
    transactions.push(counts.map((n) => put(sums, { id: 1, n })))
    await runUntilIdle(
      dataDir,
      listCapture([sums], transactions),
      destination.task([{ source: sums, deltaUpdates: true }]),
    )
  }
  expect(destination.rows(sums).map(({ n }) => n)).toEqual([4, -2])
})

test("bindings may be added, removed, brought back and backfilled without counting twice", async () => {
  const destination = memoryDestination()
  const dataDir = directory()
  const transactions = []
  for (const bindings of [
    [latest],
    [latest, sums],
    [latest],
    [sums, latest],
    [{ source: sums, backfill: 1 }, latest],
  ]) {
    transactions.push([put(sums, { id: 1, n: 1 }), put(latest, { id: 1, n: transactions.length })])
    await runUntilIdle(dataDir, listCapture([sums, latest], transactions), destination.task(bindings))
  }
  expect([destination.rows(sums), destination.rows(latest)]).toEqual([[{ id: 1, n: 5 }], [{ id: 1, n: 4 }]])
})

test("a destination whose checkpoint belongs to a lost data directory stops", async () => {
  const destination = memoryDestination()
  const parts = [listCapture([sums], [[put(sums, { id: 1, n: 1 })]]), destination.task([sums])]
  await runUntilIdle(directory(), ...parts)
  await expect(runUntilIdle(directory(), ...parts)).rejects.toThrow("output of source that this store does not hold")
  expect(destination.rows(sums)).toEqual([{ id: 1, n: 1 }])
})
