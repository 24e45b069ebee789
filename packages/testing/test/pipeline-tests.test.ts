import { Schema } from "effect"
import { Collection, Derivation, Pipeline } from "tailrace"
import { Test } from "tailrace/testing"
import { expect, test } from "vitest"

const Event = Schema.Struct({ id: Schema.Int, region: Schema.String })
const events = Collection.make("events", { schema: Event, key: ["id"], partitions: ["region"] })
const event = (id, region = "eu") => ({ id, region })

/** Records the order in which its transforms, which differ only in their read options, see documents. */
const traceOf = (reads, source = events) =>
  Derivation.make("trace", {
    schema: Schema.Struct({ key: Schema.Int, seen: Schema.String }),
    key: ["key"],
    transforms: ({ from }) =>
      Object.fromEntries(
        Object.entries(reads).map(([name, options]) => {
          const run = ({ id }, { state }) => {
            state.set(`${state.get() ?? ""}${name}${id} `)
            return { key: 0, seen: state.get().trim() }
          }
          return [name, from(source, { ...options, shuffle: () => [0], run })]
        }),
      ),
  })

test.each([
  [
    "a read delay waits on the virtual clock",
    { late: { readDelay: "30 days" }, now: {} },
    "now1 now2 now3 late1 late2 late3",
  ],
  ["a higher priority goes first", { low: {}, high: { priority: 1 } }, "high1 high2 low1 low2 high3 low3"],
  [
    "partitions select",
    { eu: { partitions: { include: { region: ["eu"] } } }, rest: { partitions: { exclude: { region: ["eu"] } } } },
    "eu1 rest2 eu3",
  ],
  ["time bounds are ignored", { a: { notAfter: new Date(0) } }, "a1 a2 a3"],
])("%s", async (_, reads, seen) => {
  const trace = traceOf(reads)
  await Test.run(Pipeline.make(trace), [
    Test.ingest(events, [event(1), event(2, "us")]),
    Test.ingest(events, [event(3)]),
    Test.verify(trace, [{ seen }]),
  ])
})

test("the clock moves only for a collection that a delay can reach", async () => {
  const trace = traceOf({ late: { readDelay: "1 hour" }, now: {} })
  const steps = [Test.ingest(events, [event(1)]), Test.verify(events, [event(1)]), Test.ingest(events, [event(2)])]
  await Test.run(Pipeline.make(trace), [...steps, Test.verify(trace, [{ seen: "now1 now2 late1 late2" }])])
})

const regions = Derivation.aggregate("regions", events, { by: ["region"], count: "n" })
const filled = Test.ingest(events, [event(1), event(2), event(3, "us")])

test("deletes and truncations are steps, and each test starts afresh", async () => {
  const pipeline = Pipeline.make(
    Test.make("delete", [
      filled,
      Test.remove(events, [{ id: 1 }]),
      Test.verify(regions, [
        { region: "us", n: 1 },
        { region: "eu", n: 1 },
      ]),
    ]),
    Test.make("afresh", [Test.verify(regions, [])]),
    Test.make("truncate", [filled, Test.truncate(events), Test.verify(regions, [])]),
  )
  await expect(Test.run(pipeline)).resolves.toBeUndefined()
})

test("a difference is shown by document and place", async () => {
  const failure = (...steps) => Test.run(Pipeline.make(), steps).catch((error) => error.message)
  expect(
    await failure(filled, Test.verify(regions, [{ region: "eu", n: 3 }, { region: "us" }])),
  ).toMatchInlineSnapshot(`
    "step 2, verify regions
      document 1, key ["eu"]:
        /n: expected 3, found 2"
  `)
  expect(
    await failure(filled, Test.verify(regions, [{ region: "asia" }, { region: "eu" }, { region: "zz" }])),
  ).toMatchInlineSnapshot(`
    "step 2, verify regions
      expected 3 documents, found 2:
        missing:    {"region":"asia"}
        missing:    {"region":"zz"}
        unexpected: {"region":"us","n":1}"
  `)
  expect(await failure(Test.ingest(events, [{ id: 1 }]))).toMatchInlineSnapshot(`
    "step 1, ingest events
      events, key [1]: /region is required but missing
        Widen the collection's schema to admit it, and run again. Nothing was skipped."
  `)
})

test("redaction comes before storage, with an empty salt", async () => {
  const people = Collection.make("people", {
    schema: {
      type: "object",
      properties: { id: { type: "integer" }, email: { type: "string", redact: { strategy: "sha256" } } },
    },
    key: ["id"],
  })
  const hash = "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
  await Test.run(Pipeline.make(), [
    Test.ingest(people, [{ id: 1, email: "abc" }]),
    Test.verify(people, [{ email: hash }]),
  ])
})
