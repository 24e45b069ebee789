import { readdirSync, rmSync, statSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { FULL_RANGE } from "@tailrace/documents"
import { Clock, Context, Effect, Layer, TestClock, TestContext } from "effect"
import { expect, test } from "vitest"
import { directory } from "../../../test/support/fixtures.js"
import { storeConformance } from "../../../test/support/store-conformance.js"
import { EmbeddedStore, Store } from "../src/index.js"

const shard = { task: "a/task", range: FULL_RANGE }
const withStore = (path, body) =>
  Effect.runPromise(
    Effect.flatMap(Store, (store) => Effect.gen(() => body(store))).pipe(
      Effect.scoped,
      Effect.provide(EmbeddedStore.layer(path)),
    ),
  )

const built = (layer) => Effect.map(Layer.build(layer), Context.get(Store))

storeConformance(() => {
  const path = directory()
  return { open: () => built(EmbeddedStore.attached(path)), read: EmbeddedStore.reader(path) }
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

test("a shard that only saves its position, once a second, stops growing", async () => {
  const path = directory()
  const bytes = () =>
    readdirSync(join(path, "shards")).reduce((sum, name) => sum + statSync(join(path, "shards", name)).size, 0)
  await withStore(path, function* (store) {
    const owned = yield* store.open(shard)
    const saveFor = (seconds) =>
      Effect.forEach(Array(seconds), () =>
        Effect.flatMap(Effect.zipRight(TestClock.adjust("1 second"), Clock.currentTimeMillis), (now) =>
          owned.commit(now),
        ),
      ).pipe(Effect.map(bytes))
    const [early, late] = yield* Effect.provide(Effect.all([saveFor(15), saveFor(60)]), TestContext.TestContext)
    expect(late).toBe(early)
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

test("compaction gives the space back, also when its last step is a full one", () =>
  withStore(directory(), function* (store) {
    const owned = yield* store.open(shard)
    const changes = Array.from({ length: 40 }, () => ({
      collection: "c",
      op: "put",
      document: { pad: "x".repeat(50_000) },
    }))
    yield* owned.append({ changes, bytes: 2_000_000, endsTransaction: true })
    yield* Effect.flatten(owned.commit(1))
    const ruleFor = () => ({ keyOf: () => "one", isSoleWriter: true })
    while (yield* store.compact(shard, { upTo: 40, publishedBefore: Infinity, isShared: false, ruleFor }));
    expect((yield* store.peek(shard)).diskBytes).toBeLessThan(500_000)
  }))
