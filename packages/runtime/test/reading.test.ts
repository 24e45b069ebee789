import { setTimeout as sleep } from "node:timers/promises"
import { Collection } from "@tailrace/pipeline"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { directory } from "../../../test/support/fixtures.js"
import { runUntilIdle } from "../../../test/support/in-process.js"
import { listCapture, memoryDestination, put } from "../../../test/support/memory-connectors.js"

const schema = { type: "object", required: ["id"], properties: { id: { type: "integer" } } }

test("time bounds pass over what was published outside them", async () => {
  const events = Collection.make("events", { schema, key: ["id"] })
  const dataDir = directory()
  const transactions = []
  const moments = []
  for (const id of [1, 2, 3]) {
    transactions.push([put(events, { id })])
    await runUntilIdle(dataDir, listCapture([events], transactions))
    await sleep(3)
    moments.push(new Date())
  }
  const destination = memoryDestination()
  await runUntilIdle(
    dataDir,
    listCapture([events], transactions),
    destination.task([{ source: events, notBefore: moments[0], notAfter: moments[1] }]),
  )
  expect(destination.rows(events)).toEqual([{ id: 2 }])
})

test("a document against the read schema stops its reader, and not its writer", async () => {
  const events = Collection.make("events", { schema, readSchema: { ...schema, required: ["id", "name"] }, key: ["id"] })
  const run = runUntilIdle(
    directory(),
    listCapture([events], [[put(events, { id: 1 })]]),
    memoryDestination().task([events]),
  )
  await expect(run).rejects.toThrow(/^destination: events, key \[1\]: \/name is required but missing/)
})

test("a destination is widened before a wider document reaches it, and stays so after a restart", async () => {
  const events = Collection.make("events", { schema, key: ["id"], inferFields: true })
  const destination = memoryDestination()
  const task = destination.task([events])
  const unseen = []
  let fields = []
  const open = (request) =>
    Effect.map(task.connector.open(request), (transactor) => {
      fields = [...request.bindings[0].keys, ...request.bindings[0].values].map(({ field }) => field)
      const store = (writes) => {
        unseen.push(
          ...writes
            .flatMap(({ rows }) => rows.flatMap(({ document }) => Object.keys(document)))
            .filter((name) => !fields.includes(name)),
        )
        return transactor.store(writes)
      }
      return { ...transactor, store }
    })
  const watched = { ...task, connector: { ...task.connector, open } }
  const dataDir = directory()
  const transactions = [{ id: 1 }, { id: 2, a: "x" }, { id: 3, b: 1.5 }].map((document) => [put(events, document)])
  await runUntilIdle(dataDir, listCapture([events], transactions, { between: Effect.sleep(30) }), watched)
  await runUntilIdle(dataDir, listCapture([events], [...transactions, [put(events, { id: 4 })]]), watched)
  expect({ fields: fields.sort(), unseen }).toEqual({ fields: ["a", "b", "id"], unseen: [] })
  expect(destination.rows(events)).toHaveLength(4)
})
