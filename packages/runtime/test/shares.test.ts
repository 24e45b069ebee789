import { hashKey, rangeHolds } from "@tailrace/documents"
import { Collection, Derivation, Pipeline } from "@tailrace/pipeline"
import { delegatedJournal, EmbeddedStore, Store, shardName, shareOf } from "@tailrace/store"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { directory } from "../../../test/support/fixtures.js"
import { listCapture, memoryDestination, put } from "../../../test/support/memory-connectors.js"
import { startPipeline } from "../src/index.js"
import { routerFor } from "../src/shuffle/route.js"
import { sharing } from "../src/shuffle/shares.js"

const schema = { type: "object", properties: { id: { type: "integer" }, by: { type: "string" } } }
const events = Collection.make("events", { schema, key: ["id"] })
const transactions = (count) =>
  Array.from({ length: count }, (_, round) =>
    Array.from({ length: 100 }, (_, n) => put(events, { id: round * 100 + n })),
  )

/** Each transform passes on every event, under its own name. */
const copies = (shuffles) =>
  Derivation.make("copies", {
    schema,
    key: ["id", "by"],
    shards: 4,
    transforms: ({ from }) =>
      Object.fromEntries(
        Object.entries(shuffles).map(([by, shuffle]) => [by, from(events, { shuffle, run: ({ id }) => ({ id, by }) })]),
      ),
  })

/** Runs until idle, and gives how many of the source's documents each shard of the derivation was handed by the store. */
async function run(dataDir, ...parts) {
  const handed = new Map()
  const counting = (store) => ({
    ...store,
    journal: (writer, reader) =>
      Effect.map(store.journal(writer, reader), (journal) => ({
        ...delegatedJournal(journal),
        read: (offset) =>
          Effect.tap(journal.read(offset), (batch) => {
            const name = reader ? shardName(reader) : "whole"
            if (batch && writer.task === "source") handed.set(name, (handed.get(name) ?? 0) + batch.changes.length)
          }),
      })),
  })
  await Effect.flatMap(startPipeline(Pipeline.make(...parts), { untilIdle: true }), ({ awaitEnd }) => awaitEnd).pipe(
    Effect.scoped,
    Effect.updateService(Store, counting),
    Effect.provide(EmbeddedStore.scratch(dataDir)),
    Effect.runPromise,
  )
  return handed
}

test("each of four shards reads about a quarter of the documents, and together each of them once", async () => {
  const [destination, derived] = [memoryDestination(), copies({ first: ["id"] })]
  const handed = await run(directory(), listCapture([events], transactions(20)), destination.task([derived]))
  expect([...handed.values()].map((count) => count > 400 && count < 600)).toEqual([true, true, true, true])
  expect([...handed.values()].reduce((sum, count) => sum + count)).toBe(2000)
  expect(destination.rows(derived)).toHaveLength(2000)
})

test("what was written before a reader or its transform existed is read whole, and still taken once", async () => {
  const [dataDir, destination] = [directory(), memoryDestination()]
  const runWith = (count, derived) =>
    run(
      dataDir,
      listCapture([events], transactions(count)),
      destination.task([{ source: derived, deltaUpdates: true }]),
    )
  await run(dataDir, listCapture([events], transactions(1)))
  await runWith(2, copies({ first: ["id"] }))
  const derived = copies({ first: ["id"], second: ({ id }) => [id % 7] })
  await runWith(3, derived)
  const rows = destination.rows(derived).map(({ id, by }) => `${by} ${id}`)
  expect([rows.length, new Set(rows).size]).toEqual([600, 600])
})

test("a document that its read schema refuses falls to the same shard in a share as in a whole batch", () => {
  const strict = Collection.make("strict", {
    schema,
    readSchema: { ...schema, required: ["by"] },
    key: ["id"],
  })
  const shuffle = ({ document }) => (document.id % 5 === 0 ? document.missing.key : [document.id % 7])
  const task = {
    _tag: "Derivation",
    name: "t",
    shards: 3,
    transforms: [{ name: "r", source: { collection: strict }, shuffle }],
  }
  const batch = {
    changes: Array.from({ length: 50 }, (_, id) => put(strict, { id })),
    offset: 0,
    publication: { time: 1 },
  }
  const lane = { members: new Map([["strict", [{ read: 0, start: 0 }]]]) }
  const { shares } = sharing({ append: (written) => written }, ["strict"], [task]).append(batch)
  const faults = shares.map(({ reader }) => {
    const route = routerFor([
      { id: "r", source: { collection: strict }, shuffle, ownsKey: (key) => rangeHolds(reader.range, hashKey(key)) },
    ])
    const [whole, shared] = [batch, shareOf({ ...batch, shares }, reader)].map((each) =>
      route(lane, each).flatMap(({ index, fault }) => (fault ? [index] : [])),
    )
    expect(shared).toEqual(whole)
    return whole
  })
  expect(faults.flat()).toHaveLength(50)
})
