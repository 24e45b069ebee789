import { Effect, Schema } from "effect"
import { Collection, Derivation, InvalidPipeline, Pipeline, Reduce, Runner } from "tailrace"
import { Capture, Materialization } from "tailrace/connector"
import { Csv } from "tailrace/csv"
import { Elasticsearch } from "tailrace/elasticsearch"
import { Files, GoogleSheets } from "tailrace/files"
import { Flow } from "tailrace/flow"
import { Gcs } from "tailrace/gcs"
import { Http } from "tailrace/http"
import { Kafka } from "tailrace/kafka"
import { Postgres, Redshift } from "tailrace/postgres"
import { Sqlite } from "tailrace/sqlite"
import { Conformance, simulate, Test } from "tailrace/testing"
import { describe, expect, test } from "vitest"

// A pipeline runs without a type check. Each constructor is given valid arguments, and then every slip in them.

const schema = Schema.Struct({ id: Schema.Int, cents: Schema.Int, at: Schema.Date })
const orders = Collection.make("orders", { schema, key: ["id"], partitions: ["cents"] })
const own = { schema, key: ["id"] }
const url = "postgres://127.0.0.1:1/shop"
const connector = {
  name: "c",
  config: Schema.Struct({ path: Schema.optional(Schema.String) }),
  resource: Schema.Struct({}),
}
const read = { priority: 1, backfill: 1, readDelay: "1s", partitions: { include: { cents: [1] } } }
const fields = { recommended: true, include: ["cents"], exclude: ["at"], groupBy: ["cents"] }
const binding = { source: orders, ...read, fields }
const triggers = [{ url: "http://127.0.0.1:1/", payloadTemplate: "{}" }]
const target = { target: orders, backfill: 1 }
const sameAs =
  (derive) =>
  (name, { transforms, ...options }) =>
    derive(name, { ...options, transforms: () => transforms })
const made = (name, source, options) =>
  Derivation.make(name, { ...own, transforms: ({ from }) => ({ t: from(source, options) }) })

const DEFINITIONS = {
  "Collection.make": [
    Collection.make,
    "c",
    { ...own, projections: { p: "/id" }, partitions: ["id"], keepHistory: true },
  ],
  "Derivation.make": [Derivation.make, "d", { ...own, shards: 1, state: schema, transforms: () => ({}) }],
  "a transform": [made, "d", orders, { ...read, shuffle: ["id"], run: () => [], onDelete: "ignore" }],
  "Derivation.map": [Derivation.map, "d", orders, { ...own, to: (row) => row, onError: "stop" }],
  "Derivation.filter": [Derivation.filter, "d", orders, { where: () => true, backfill: 1 }],
  "Derivation.changes": [Derivation.changes, "d", orders, { shards: 2 }],
  "Derivation.aggregate": [
    Derivation.aggregate,
    "d",
    orders,
    { by: ["id"], count: "n", sum: { total: "cents" }, window: { of: "at", size: "1h", as: "hour" } },
  ],
  "Derivation.join": [Derivation.join, "d", orders, { with: orders, on: ["cents"], as: "other", required: true }],
  "Derivation.nest": [Derivation.nest, "d", orders, { children: orders, on: ["cents"], as: "others" }],
  "Derivation.sql": [
    (name, options) => sameAs(Derivation.sql)(name, { ...own, transforms: { t: options } }),
    "d",
    { source: orders, shuffle: ["id"], lambda: "SELECT $id", onDelete: "ignore" },
  ],
  "Derivation.flowModule": [
    (name, transforms) => sameAs(Derivation.flowModule)(name, { ...own, load: async () => ({}), transforms }),
    "d",
    { t: { source: orders, shuffle: "any" } },
  ],
  "Capture.make": [Capture.make, "in", connector, { config: {}, bindings: [{ ...target, resource: {} }] }],
  "Materialization.make": [
    Materialization.make,
    "out",
    connector,
    { config: { triggers }, bindings: [{ ...binding, resource: {} }], onIncompatibleSchemaChange: "abort" },
  ],
  "Postgres.capture": [Postgres.capture, "in", { url, onError: "stop", tables: { t: { ...target, priority: 1 } } }],
  "Postgres.poll": [Postgres.poll, "in", { url, poll: "1m", tables: { t: { ...target, cursor: ["id"] } } }],
  "Redshift.poll": [Redshift.poll, "in", { url, tables: { t: orders } }],
  "Postgres.materialize": [
    Postgres.materialize,
    "out",
    { url, triggers, onIncompatibleSchemaChange: "abort", tables: { t: { ...binding, afterCreate: "" } } },
  ],
  "Sqlite.materialize": [Sqlite.materialize, "out", { path: "a.db", onError: "stop", tables: { t: binding } }],
  "Http.capture": [Http.capture, "in", { listen: ":1", paths: { "/": { target: orders, idFromHeader: "id" } } }],
  "Http.collection": [Http.collection, "events"],
  "Files.capture": [Files.capture, "in", { path: "a.csv", ...target, mode: "table", parser: { format: "csv" } }],
  "Files.captureUrl": [Files.captureUrl, "in", { url: "http://127.0.0.1:1/a.csv", ...target }],
  "GoogleSheets.capture": [GoogleSheets.capture, "in", { spreadsheet: "abc", apiKey: "k", sheets: { t: target } }],
  "Elasticsearch.materialize": [
    Elasticsearch.materialize,
    "out",
    { url: "http://127.0.0.1:1", indices: { t: { ...binding, primaryShards: 1 } } },
  ],
  "Kafka.materialize": [Kafka.materialize, "out", { token: "t", topics: { t: { ...binding, partitionCount: 1 } } }],
  "Gcs.materialize": [Gcs.materialize, "out", { bucket: "b", credentialsJson: "{}", paths: { t: binding } }],
  "Csv.materialize": [Csv.materialize, "out", { directory: "out", paths: { t: binding } }],
  "Test.make": [Test.make, "test", [Test.truncate(orders)]],
}

/** Their keys are the user's own names. */
const NAMING = ["tables", "paths", "sheets", "indices", "topics", "projections", "sum", "include"]

const isPlain = (value) =>
  Array.isArray(value) || (value?.constructor === Object && value !== connector && !("_tag" in value))

/** Each copy of a value with one slip in it. A misspelling comes with the name that was meant. */
function* slips(value, path = []) {
  if (!isPlain(value)) return
  for (const [name, child] of Object.entries(value)) {
    const at = [...path, name]
    const withChild = (other) => (Array.isArray(value) ? value.with(Number(name), other) : { ...value, [name]: other })
    for (const wrong of [undefined, null, 7, "text", true, [], [7], {}, () => 7])
      yield { at, wrong, value: withChild(wrong) }
    if (!Array.isArray(value) && name.length > 3 && !NAMING.includes(path.at(-1))) {
      const { [name]: _, ...others } = value
      yield { at, meant: name, value: { ...others, [name.slice(0, 2) + name.slice(1)]: child } }
    }
    for (const slip of slips(child, at)) yield { ...slip, value: withChild(slip.value) }
  }
}

/** Why the definition is refused, if it is. Any error but an `InvalidPipeline` is thrown. */
async function refusalOf(define, args) {
  try {
    const outcome = await Effect.runPromise(Effect.either(Pipeline.check(Pipeline.make(define(...args)))))
    return outcome._tag === "Left" ? outcome.left.message : undefined
  } catch (error) {
    if (error instanceof InvalidPipeline) return error.message
    throw error
  }
}

test.each(Object.entries(DEFINITIONS))("%s names every slip, and never throws a TypeError", async (_, entry) => {
  const [define, ...args] = entry
  expect(await refusalOf(define, args)).toBeUndefined()
  const faults = []
  for (const { at, wrong, meant, value } of slips(args)) {
    const place = `${at.join(".")} ${meant ? "misspelled" : `as ${JSON.stringify(wrong)}`}`
    const refusal = await refusalOf(define, value).catch((error) => void faults.push(`${place}: ${error}`))
    if (meant && !refusal?.includes(`Did you mean "${meant}"?`)) faults.push(`${place}: ${refusal}`)
  }
  expect(faults).toEqual([])
})

describe("what is no part of a pipeline checks its arguments too", () => {
  const pipeline = Pipeline.make(orders)
  const steps = [Test.truncate(orders)]
  test.each([
    [
      () => simulate(pipeline, steps, { seedz: 5 }),
      'simulate: seedz: this is not a known option\n  Did you mean "seeds"?',
    ],
    [() => simulate(pipeline, steps, { seeds: 0 }), "simulate: seeds: expected a positive number"],
    [() => simulate(pipeline, { seeds: 5 }), "simulate: steps: expected a list"],
    [() => simulate(orders, steps), "simulate: pipeline: expected a pipeline"],
    [() => simulate(pipeline, [{ id: 1 }]), "simulate: steps.0: expected a step"],
    [() => Test.run(orders, steps), "Test.run: pipeline: expected a pipeline"],
    [() => Test.ingest(orders, { id: 1 }), "Test.ingest: documents: expected a list"],
    [() => Test.verify("orders", []), "Test.verify: collection: expected a collection"],
    [() => Runner.start(orders), "Runner: pipeline: expected a pipeline"],
    [() => Runner.start(pipeline, { dataDir: 7 }), "Runner: dataDir: expected string"],
    [() => Runner.start(pipeline, "data"), "Runner: expected an object of options"],
    [() => Effect.runPromise(Pipeline.check([])), "Pipeline.check: pipeline: expected a pipeline"],
    [() => Flow.load(), "Flow.load: path: expected string"],
    [() => Reduce.merge({ keys: ["id"] }), 'Reduce.merge: keys: this is not a known option\n  Did you mean "key"?'],
    [() => Reduce.set({ key: "id" }), "Reduce.set: key: expected a list"],
    [() => Http.collection("hooks", { key: ["id"] }), "hooks: Http.collection takes no options"],
    [() => Reduce.redact("sha"), 'Reduce.redact: how: expected one of "block", "sha256"'],
    [() => Conformance.capture({ prepaer() {} }), 'Did you mean "prepare"?'],
    [() => Conformance.materialization(), "Conformance.materialization: prepare: is missing"],
    [() => Sqlite.materialize({ path: "a.db", tables: {} }), "materialize-sqlite: name: expected a name"],
    [
      () => Sqlite.materialize("out", { path: "a.db", tables: { t: undefined } }),
      "out: tables.t: expected a collection",
    ],
  ])("%s", async (call, message) => {
    await expect(async () => call()).rejects.toThrow(message)
  })
})
