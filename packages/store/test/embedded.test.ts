import { readdirSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { FULL_RANGE } from "@tailrace/documents"
import { Effect, Fiber } from "effect"
import { expect, test } from "vitest"
import { directory } from "../../../test/support/fixtures.js"
import { EmbeddedStore, Store } from "../src/index.js"

const shard = { task: "a/task", range: FULL_RANGE }
const batch = (...documents) => ({
  changes: documents.map((document) => ({ collection: "c", op: "put", document })),
  bytes: 10,
  endsTransaction: true,
})
const withStore = (path, body) =>
  Effect.runPromise(
    Effect.flatMap(Store, (store) => Effect.gen(() => body(store))).pipe(
      Effect.scoped,
      Effect.provide(EmbeddedStore.layer(path)),
    ),
  )

test("output, state and checkpoint survive together, and only if committed", async () => {
  const path = directory()
  await withStore(path, function* (store) {
    const owned = yield* store.open(shard)
    yield* owned.append(batch({ n: 2n ** 60n }, { text: "a\0\ud800" }))
    owned.state.put("space", "kept", "1")
    yield* Effect.flatten(owned.commit({ at: 1 }))
    yield* owned.append(batch({ lost: true }))
    owned.state.put("space", "lost", "2")
    expect(owned.state.get("space", "lost")).toBe("2")
    expect(yield* (yield* store.journal(shard)).read(2)).toBeUndefined()
  })
  await withStore(path, function* (store) {
    const owned = yield* store.open(shard)
    const journal = yield* store.journal(shard)
    expect(owned.checkpoint).toEqual({ at: 1 })
    expect(owned.state.range("space", { above: "", below: "z", descending: false, limit: 9 })).toEqual([["kept", "1"]])
    expect((yield* journal.read(0)).changes).toEqual(batch({ n: 2n ** 60n }, { text: "a\0\ud800" }).changes)
    expect(yield* journal.head).toBe(2)
  })
})

test("a new owner fences off the old one, whose open transaction is lost", () =>
  withStore(directory(), function* (store) {
    const zombie = yield* store.open(shard)
    yield* zombie.append(batch({ from: "zombie" }))
    const successor = yield* store.open(shard)
    expect((yield* Effect.flip(zombie.commit(1)))._tag).toBe("Fenced")
    yield* Effect.flatten(successor.commit(2))
    expect(yield* (yield* store.journal(shard)).head).toBe(0)
  }))

test("a caught-up reader gets the writer's own documents, and an outside reader a copy", () => {
  const path = directory()
  return withStore(path, function* (store) {
    const owned = yield* store.open(shard)
    const reader = yield* EmbeddedStore.reader(path)
    yield* reader.thaw
    const journals = [yield* store.journal(shard), yield* reader.journal(shard)]
    const waiting = yield* Effect.forkAll(
      journals.map((journal) => Effect.zipRight(journal.awaitBeyond(0), journal.read(0))),
    )
    const written = batch({ a: 1 })
    yield* owned.append(written)
    yield* Effect.flatten(owned.commit(null))
    const [inside, outside] = yield* Fiber.join(waiting)
    expect(inside.changes).toBe(written.changes)
    expect(outside).toEqual({ ...inside, bytes: outside.bytes })
  })
})

test("a second runner on the directory is refused until the first lets go", async () => {
  const path = directory()
  await withStore(path, function* () {
    const refusal = yield* Effect.flip(Effect.provide(Store, EmbeddedStore.layer(path)))
    expect(refusal.message).toBe("another runner is using this data directory")
  })
  await withStore(path, function* (store) {
    expect(yield* store.shards).toEqual([])
  })
})

test.each([
  ["missing", (file) => rmSync(file), "this shard's file is missing"],
  ["damaged", (file) => writeFileSync(file, "not a database".repeat(100)), "file is not a database"],
])("a %s shard file stops its task instead of starting it anew", async (_, harm, message) => {
  const path = directory()
  await withStore(path, function* (store) {
    yield* Effect.flatten((yield* store.open(shard)).commit(1))
  })
  harm(join(path, "shards", readdirSync(join(path, "shards"))[0]))
  await withStore(path, function* (store) {
    expect(yield* Effect.flip(store.open(shard))).toMatchObject({ _tag: "Blocked", message })
  })
})
