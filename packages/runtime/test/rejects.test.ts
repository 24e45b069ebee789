import { cpSync } from "node:fs"
import { Collection, Derivation, Refused, storeOrReject, Transient } from "@tailrace/pipeline"
import { Effect, Schema } from "effect"
import { describe, expect, test } from "vitest"
import { cli } from "../../../test/support/cli.js"
import { directory } from "../../../test/support/fixtures.js"
import { runUntilIdle } from "../../../test/support/in-process.js"
import { listCapture, memoryDestination, put, remove } from "../../../test/support/memory-connectors.js"
import { behindNewer } from "../src/rejects/overlay.js"

const rejecting = (task) => ({ ...task, onError: "reject" })

/** A collection whose `n` is summed or overwritten, and may be at most `maximum`. */
const counters = (sums, maximum = 1000) =>
  Collection.make("counters", {
    schema: {
      type: "object",
      ...(sums && { reduce: { strategy: "merge" } }),
      properties: {
        id: { type: "integer" },
        note: { type: "string" },
        n: { type: "integer", maximum, ...(sums && { reduce: { strategy: "sum" } }) },
      },
    },
    key: ["id"],
  })

function scene() {
  const dataDir = directory()
  const rejects = (...args) => cli("rejects", ...args, "--data-dir", dataDir)
  const list = async () =>
    (await rejects("list", "--json")).stdout
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line))
  return { dataDir, rejects, list, run: (...parts) => runUntilIdle(dataDir, ...parts) }
}

describe("a capture", () => {
  test.each([
    [
      "does not overwrite a newer value",
      false,
      [
        { id: 1, n: 2, note: "new" },
        { id: 2, n: 60, note: "old" },
      ],
    ],
    [
      "adds to a sum once, and keeps newer fields",
      true,
      [
        { id: 1, n: 52, note: "new" },
        { id: 2, n: 60, note: "old" },
      ],
    ],
  ])("sets bad documents aside, and a replay %s", async (_, sums, expected) => {
    const { rejects, list, run } = scene()
    const destination = memoryDestination()
    const parts = (maximum) => {
      const collection = counters(sums, maximum)
      const old = (id, n) => put(collection, { id, n, note: "old" })
      const later = [put(collection, { id: 1, n: 2, note: "new" }), remove(collection, { id: 3 })]
      return [
        rejecting(listCapture([collection], [[old(1, 50), old(2, 60), old(3, 70), old(4, 5000)], later])),
        destination.task([collection]),
      ]
    }
    await run(...parts(10))
    expect((await list()).map(({ id, state }) => `${id} ${state}`)).toEqual([
      `1 ${sums ? "waiting" : "superseded"}`,
      "2 waiting",
      "3 superseded",
      "4 waiting",
    ])
    expect((await list())[1]).toMatchObject({
      document: { id: 2, n: 60 },
      reason: "counters, key [2]: /n must be <= 10, but is 60",
    })

    expect((await rejects("replay")).stdout).toBe("the next run will replay 4 rejects\n")
    await run(...parts(1000))
    await run(...parts(1000))
    expect(destination.rows({ name: "counters" })).toEqual(expected)
    expect((await list()).map(({ id, document }) => [id, document.n])).toEqual([["5", 5000]])

    expect((await rejects("drop")).code).toBe(2)
    expect((await rejects("drop", "source", "5")).stdout).toBe("dropped 1 reject\n")
    expect(await list()).toEqual([])
  })
})

describe("a derivation", () => {
  const events = counters(false)
  const Total = Schema.Struct({ id: Schema.Int, total: Schema.Int })
  const common = { schema: Total, key: ["id"], onError: "reject" }
  const typed = (limit, wrap) =>
    Derivation.make("totals", {
      ...common,
      transforms: ({ from }) => ({
        add: from(events, {
          shuffle: () => [0],
          run: wrap(({ n }, { state }) => {
            state.set((state.get() ?? 0) + n)
            if (n > 2 * limit) throw new Error("far too much")
            return [{ id: 0, total: state.get() }, ...(n > limit ? [{ id: "bad" }] : [])]
          }),
        }),
      }),
    })
  const sql = (limit) =>
    Derivation.sql("totals", {
      ...common,
      migrations: ["CREATE TABLE t (total INTEGER); INSERT INTO t VALUES (0)"],
      transforms: () => ({
        add: {
          source: events,
          lambda: `UPDATE t SET total = total + $n; SELECT iif($n > ${limit}, 'bad', 0) AS id, total FROM t`,
        },
      }),
    })
  test.each([
    ["plain", (limit) => typed(limit, (run) => run)],
    [
      "async",
      (limit) =>
        typed(
          limit,
          (run) =>
            async (...input) =>
              run(...input),
        ),
    ],
    ["SQL", sql],
  ])("that is %s keeps no trace of a rejected input until it is replayed", async (_, derive) => {
    const { rejects, list, run } = scene()
    const destination = memoryDestination()
    const source = listCapture([events], [[15, 1, 500, 2].map((n, id) => put(events, { id, n }))])
    await run(source, destination.task([derive(10)]))
    expect(destination.rows({ name: "totals" })).toEqual([{ id: 0, total: 3 }])
    expect((await list()).map(({ document }) => document.n)).toEqual([15, 500])
    await rejects("replay", "totals")
    await run(source, destination.task([derive(1000)]))
    expect([destination.rows({ name: "totals" }), await list()]).toEqual([[{ id: 0, total: 518 }], []])
  })
})

describe("a materialization", () => {
  const sums = counters(true)

  /** Its destination refuses odd ids while it is `picky`. */
  function pickyTask(destination, isPicky) {
    const task = destination.task([sums])
    const open = (request) =>
      Effect.map(task.connector.open(request), (transactor) => {
        const isRefused = (writes) => isPicky && writes.some(({ rows }) => rows.some(({ key }) => key[0] % 2 === 1))
        const store = (writes) =>
          isRefused(writes) ? new Refused({ message: "odd", remedy: "" }) : transactor.store(writes)
        return { ...transactor, store: (writes) => storeOrReject(writes, store, request.reject) }
      })
    return rejecting({ ...task, connector: { ...task.connector, open } })
  }

  test.each(["commit", "committed"])("neither loses nor doubles a reject when it fails at %s", async (failing) => {
    const { rejects, list, run } = scene()
    let isArmed = true
    const step = (name) => {
      if (name !== failing || !isArmed) return Effect.void
      isArmed = false
      return new Transient({ message: "injected" })
    }
    const destination = memoryDestination({ step })
    const source = listCapture([sums], [[1, 2, 3, 4, 1].map((id) => put(sums, { id, n: 10 }))])
    await run(source, pickyTask(destination, true))
    expect(destination.rows(sums).map(({ id }) => id)).toEqual([2, 4])
    expect((await list()).map(({ document }) => document.id)).toEqual([1, 3, 1])

    await rejects("replay")
    isArmed = true
    await run(source, pickyTask(destination, false))
    expect([destination.rows(sums).map(({ n }) => n), await list(), isArmed]).toEqual([[20, 10, 10, 10], [], false])
  })

  test("replays after its data directory was lost and it was backfilled", async () => {
    const destination = memoryDestination()
    const source = listCapture([sums], [[put(sums, { id: 1, n: 10 })]])
    const lost = scene()
    await lost.run(source, pickyTask(destination, true))
    await lost.rejects("replay")
    await lost.run(source, pickyTask(destination, true))

    const { dataDir, rejects, list, run } = scene()
    await expect(run(source, pickyTask(destination, true))).rejects.toThrow("run tailrace backfill")
    await cli("backfill", "destination", "--data-dir", dataDir)
    await run(source, pickyTask(destination, true))
    await rejects("replay")
    await run(source, pickyTask(destination, false))
    expect([destination.rows(sums), await list()]).toEqual([[{ id: 1, n: 10 }], []])
  })

  test("does not replay again from a backup that was made before the replay", async () => {
    const destination = memoryDestination()
    const source = listCapture([sums], [[put(sums, { id: 1, n: 10 })]])
    const [first, restored] = [scene(), scene()]
    await first.run(source, pickyTask(destination, true))
    cpSync(first.dataDir, restored.dataDir, { recursive: true })
    await first.rejects("replay")
    await first.run(source, pickyTask(destination, false))
    await expect(restored.run(source, pickyTask(destination, false))).rejects.toThrow("counts rejects or replays")
    await cli("backfill", "destination", "--data-dir", restored.dataDir)
    await restored.run(source, pickyTask(destination, false))
    expect(destination.rows(sums)).toEqual([{ id: 1, n: 10 }])
    expect(await restored.list()).toMatchObject([{ state: "superseded" }])
  })

  test("rejects just the change that does not reduce", async () => {
    const { list, run } = scene()
    const destination = memoryDestination()
    await run(
      listCapture([sums], [[600, 300, 200, 50].map((n) => put(sums, { id: 1, n }))]),
      rejecting(destination.task([sums])),
    )
    expect([destination.rows(sums), (await list()).map(({ document }) => document.n)]).toEqual([
      [{ id: 1, n: 950 }],
      [200],
    ])
  })
})

test("a replay leaves the newer items of merged arrays", () => {
  const merged = (key?) => ({ type: "array", reduce: { strategy: "merge", ...(key && { key }) } })
  const { shape } = Collection.make("lists", {
    schema: {
      type: "object",
      reduce: { strategy: "merge" },
      properties: { id: { type: "integer" }, byIndex: merged(), byKey: merged(["/k"]) },
    },
    key: ["id"],
  }).readSchema
  const item = (k, v) => ({ k, v })
  const old = { id: 1, byIndex: ["old", "old"], byKey: [item(1, "old"), item(2, "old")] }
  expect(behindNewer(shape, old, { id: 1, byIndex: ["new"], byKey: [item(2, "new")] })).toEqual({
    id: 1,
    byIndex: ["new", "old"],
    byKey: [item(1, "old"), item(2, "new")],
  })
})
