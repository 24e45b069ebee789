import { Duration, Effect, Schema } from "effect"
import { Collection, Derivation, Pipeline, Runner } from "tailrace"
import { Csv } from "tailrace/csv"
import { Elasticsearch } from "tailrace/elasticsearch"
import { Kafka } from "tailrace/kafka"
import { Sqlite } from "tailrace/sqlite"
import { expect, test } from "vitest"

const source = Collection.make("a", { schema: Schema.Struct({ id: Schema.Int, at: Schema.Date }), key: ["id"] })

test.each([
  ["deletes", () => Csv.materialize("out", { directory: "x", paths: { a: { source, deletes: "soft" } } })],
  ["deltaUpdates", () => Kafka.materialize("out", { topics: { a: { source, deltaUpdates: true } } })],
  [
    "onIncompatibleSchemaChange",
    () =>
      Elasticsearch.materialize("out", {
        url: "http://127.0.0.1:1",
        indices: { a: { source, onIncompatibleSchemaChange: "abort" } },
      }),
  ],
])("%s is refused by a connector that lacks it", (name, make) => {
  expect(make).toThrow(`out: bindings.0.${name}: this is not a known option`)
})

function faultsWith(size) {
  const counts = Derivation.aggregate("b", source, { window: { of: "at", size, as: "window" }, count: "n" })
  const out = Sqlite.materialize("out", { path: "x.db", tables: { b: { source: counts, readDelay: size } } })
  const paths = ({ problems }) => problems.map(({ path }) => path.at(-1)).sort()
  return Effect.runPromise(Effect.match(Pipeline.check(Pipeline.make(out)), { onFailure: paths, onSuccess: () => [] }))
}

test("a window and a read take every spelling of a duration", async () => {
  for (const size of ["5m", "5 minutes", 300_000, Duration.minutes(5)]) expect(await faultsWith(size)).toEqual([])
  expect(await faultsWith("soon")).toEqual(["readDelay", "size"])
})

test("Runner takes the spellings of the flags, and no others", async () => {
  const refusal = await Runner.start(Pipeline.make(), { retention: "10m", diskBudget: "1GiB", x: 1 }).catch(String)
  expect(refusal).toContain("x: this is not a known option")
  expect(refusal).not.toMatch(/retention:|diskBudget:/)
  await expect(Runner.start(Pipeline.make(), { retention: "soon" })).rejects.toThrow('a duration, such as "10m"')
  await expect(Runner.start(Pipeline.make(), { diskBudget: "lots" })).rejects.toThrow('a size, such as "10GiB"')
})
