import { cpSync } from "node:fs"
import { Collection, Derivation, Pipeline, Transient } from "@tailrace/pipeline"
import { Effect } from "effect"
import { Runner } from "tailrace"
import { expect, onTestFinished, test } from "vitest"
import { cli } from "../../../test/support/cli.js"
import { directory, eventually } from "../../../test/support/fixtures.js"
import { runUntilIdle } from "../../../test/support/in-process.js"
import { listCapture, memoryDestination, put, remove, truncate } from "../../../test/support/memory-connectors.js"
import { seededRandom } from "../../../test/support/random.js"

const collection = (name, sums, options = {}) =>
  Collection.make(name, {
    schema: {
      type: "object",
      ...(sums && { reduce: { strategy: "merge" } }),
      properties: { id: { type: "integer" }, n: { type: "integer", ...(sums && { reduce: { strategy: "sum" } }) } },
    },
    key: ["id"],
    ...options,
  })
const [sums, latest] = [collection("sums", true), collection("latest", false)]

async function start(dataDir, options, ...parts) {
  const runner = await Runner.start(Pipeline.make(...parts), { dataDir, retention: 0, ...options })
  onTestFinished(() => runner.stop())
  return runner
}

const log = async (dataDir, name) =>
  (await cli("read", name, "--data-dir", dataDir)).stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line))
const status = async (dataDir) =>
  Object.fromEntries(
    JSON.parse((await cli("status", "--json", "--data-dir", dataDir)).stdout).tasks.map((task) => [task.name, task]),
  )

test("compaction keeps each key's value and identity, for readers old and new", async () => {
  const random = seededRandom(11)
  const change = (target) =>
    random(8) === 0 ? remove(target, { id: random(20) }) : put(target, { id: random(20), n: random(9) })
  const transactions = Array.from({ length: 60 }, (_, index) => [
    ...(index === 20 ? [truncate(sums), truncate(latest)] : []),
    ...[sums, latest, sums, latest].map(change),
  ])
  const history = collection("history", false, { keepHistory: true })
  transactions.push([1, 2, 3].map((n) => put(history, { id: 1, n })))
  // A shard does not commit for a few changes that are not its own, and compaction waits for commits. These reach all.
  transactions.push(Array.from({ length: 20 }, (_, n) => put(latest, { id: 100 + n, n })))
  const sharded = Derivation.make("sharded", {
    ...sums.options,
    shards: 3,
    transforms: ({ from }) => ({ all: from(latest, { run: ({ n }) => ({ id: n % 2, n }), onDelete: "ignore" }) }),
  })
  const [dataDir, old, late] = [directory(), memoryDestination(), memoryDestination()]
  const source = listCapture([sums, latest, history], transactions, { between: Effect.sleep(1) })
  const bound = [sums, { source: latest, fields: { include: ["_meta/uuid"] } }, sharded]

  const runner = await start(dataDir, {}, source, old.task(bound))
  await runner.idle()
  await eventually(async () => {
    expect(await log(dataDir, "sums")).toHaveLength(old.rows(sums).length)
    expect(await log(dataDir, "latest")).toHaveLength(old.rows(latest).length)
    expect((await log(dataDir, "sharded")).length).toBeLessThanOrEqual(6)
  })
  expect((await log(dataDir, "history")).map(({ n }) => n)).toEqual([1, 2, 3])
  await runner.stop()

  transactions.push([put(sums, { id: 1, n: 100 })])
  await runUntilIdle(dataDir, source, old.task(bound), late.task(bound, "late"))
  for (const each of [sums, latest, sharded]) expect(late.rows(each)).toEqual(old.rows(each))
  expect(old.rows(sums).length).toBeGreaterThan(5)
})

test("a dead destination loses nothing, holds captures to the budget, and then gives the space back", async () => {
  let isDown = true
  const destination = memoryDestination({ step: () => (isDown ? new Transient({ message: "down" }) : Effect.void) })
  const padding = "x".repeat(50_000)
  const transactions = Array.from({ length: 300 }, (_, n) => [put(sums, { id: 1, n: 1, padding: padding + n })])
  const dataDir = directory()
  let isThrottled = false
  const between = Effect.suspend(() => Effect.sleep(isThrottled ? 0 : 100))
  const runner = await start(
    dataDir,
    { diskBudget: 200_000 },
    listCapture([sums], transactions, { between }),
    destination.task([sums]),
  )

  await eventually(async () => expect((await status(dataDir)).source.state).toBe("throttled"))
  isThrottled = true
  const { source, destination: reader } = await status(dataDir)
  expect(source.documents).toBeLessThan(300)
  expect(reader).toMatchObject({ lag: { documents: source.documents }, failure: { message: "down" } })

  isDown = false
  await runner.idle()
  expect(destination.rows(sums)[0].n).toBe(300)
  await eventually(async () => expect((await status(dataDir)).source.diskBytes).toBeLessThan(1_000_000))
})

test("a binding that was away while its journal was compacted stops until it is backfilled", async () => {
  const [dataDir, destination] = [directory(), memoryDestination()]
  const transactions = [[put(sums, { id: 1, n: 1 })]]
  const source = listCapture([sums], transactions)
  await runUntilIdle(dataDir, source, destination.task([sums]))
  transactions.push([put(sums, { id: 1, n: 1 })])
  const runner = await start(dataDir, {}, source)
  await eventually(async () => expect((await log(dataDir, "sums")).map(({ n }) => n)).toEqual([2]))
  await runner.stop()

  await expect(runUntilIdle(dataDir, source, destination.task([sums]))).rejects.toThrow(
    "run tailrace backfill for this task",
  )
  await cli("backfill", "destination", "--data-dir", dataDir)
  await runUntilIdle(dataDir, source, destination.task([sums]))
  expect(destination.rows(sums)).toEqual([{ id: 1, n: 2 }])
})

test("a data directory restored from an older backup is noticed, even once it has grown as long again", async () => {
  const [dataDir, backup, destination] = [directory(), directory(), memoryDestination()]
  const upTo = (count) =>
    listCapture(
      [sums],
      Array.from({ length: count }, () => [put(sums, { id: 1, n: 1 })]),
    )
  await runUntilIdle(dataDir, upTo(1), destination.task([sums]))
  cpSync(dataDir, backup, { recursive: true })
  await runUntilIdle(dataDir, upTo(2), destination.task([sums]))
  for (const count of [2, 3]) {
    await expect(runUntilIdle(backup, upTo(count), destination.task([sums]))).rejects.toThrow("restored from a backup")
  }
  expect(destination.rows(sums)).toEqual([{ id: 1, n: 2 }])
})

test("compaction keeps the order between the writers of one collection", async () => {
  const [dataDir, old, late] = [directory(), memoryDestination(), memoryDestination()]
  const logs = { a: [], b: [] }
  const sources = Object.entries(logs).map(([name, log]) => listCapture([sums, latest], log, { name }))
  const write = (name, ...changes) => {
    logs[name].push(changes)
    return runUntilIdle(dataDir, ...sources, old.task([sums, latest]))
  }
  await write("a", put(latest, { id: 1, n: 1 }), put(sums, { id: 1, n: 1, note: "a" }), remove(sums, { id: 2 }))
  await write("b", put(latest, { id: 1, n: 2 }), put(sums, { id: 1, n: 1, note: "b" }))
  await write("a", put(latest, { id: 2, n: 3 }), ...[1, 2, 2, 2].map((id) => put(sums, { id, n: 1 })))

  const runner = await start(dataDir, {}, ...sources)
  await eventually(async () =>
    expect(await log(dataDir, "sums")).toContainEqual(expect.objectContaining({ id: 2, n: 3 })),
  )
  await runner.stop()
  await runUntilIdle(dataDir, ...sources, late.task([sums, latest], "late"))
  expect(late.rows(sums)[0]).toEqual({ id: 1, n: 3, note: "b" })
  for (const each of [sums, latest]) expect(late.rows(each)).toEqual(old.rows(each))
})

test.each([
  ["delete", remove(sums, { id: 1 })],
  ["truncation", truncate(sums)],
])("compaction does not carry one writer's sum past another's %s", async (_, removal) => {
  const [dataDir, late] = [directory(), memoryDestination()]
  const logs = { a: [], b: [] }
  const sources = Object.entries(logs).map(([name, log]) => listCapture([sums], log, { name }))
  const write = (name, ...changes) => {
    logs[name].push(changes)
    return runUntilIdle(dataDir, ...sources)
  }
  await write("a", put(sums, { id: 1, n: 5 }))
  await write("b", removal)
  await write("a", put(sums, { id: 1, n: 3 }), remove(sums, { id: 2 }), remove(sums, { id: 2 }))

  const runner = await start(dataDir, {}, ...sources)
  await eventually(async () => expect((await log(dataDir, "sums")).filter(({ id }) => id === 2)).toHaveLength(1))
  await runner.stop()
  await runUntilIdle(dataDir, ...sources, late.task([sums], "late"))
  expect(late.rows(sums)).toEqual([{ id: 1, n: 3 }])
})
