import { Config, Effect, Redacted, Schema } from "effect"
import { expect, test } from "vitest"
import { Capture, Collection, Derivation, Pipeline, Secret } from "../src/index.js"

const Order = Schema.Struct({ id: Schema.Int, customer: Schema.String, lines: Schema.Array(Schema.Int) })
const orders = Collection.make("orders", { schema: Order, key: ["id"] })
const connector = {
  name: "c",
  config: Schema.Struct({ token: Secret, port: Schema.optional(Schema.Int) }),
  resource: Schema.Struct({}),
}
const capture = (config, target = orders) =>
  Capture.make("source", connector, { config, bindings: [{ target, resource: {} }] })
const report = (...parts) => Effect.runSync(Effect.flip(Pipeline.check(Pipeline.make(...parts)))).message

test("a pipeline gathers the derivations behind its tasks, once each", () => {
  const totals = Derivation.aggregate("totals", orders, { by: ["customer"] })
  const pipeline = Pipeline.make(capture({}), totals, Pipeline.make(totals))
  expect(pipeline.tasks.map(({ name }) => name)).toEqual(["source", "totals"])
  expect(pipeline.collections).toEqual([orders, totals])
})

test("all problems come at once, each with its place and remedy", () => {
  const mixed = Derivation.make("mixed", {
    schema: Order,
    key: ["id"],
    transforms: ({ from }) => ({
      byId: from(orders, { shuffle: ["id"], run: () => [] }),
      byCustomer: from(orders, { shuffle: ["customer"], run: () => [], onDelete: () => [] }),
    }),
  })
  const misspelled = Collection.make("two words", { schema: Order, key: ["custmer", "lines"] })
  expect(
    report(mixed, misspelled, capture({ token: Config.redacted("TAILRACE_UNSET") }, mixed)),
  ).toMatchInlineSnapshot(`
    "two words: this is not a valid collection name
      Use letters, digits and -_. in parts joined by slashes, as in shop/orders.
    two words: key.0: /custmer is not in the schema
      Did you mean "/customer"?
    two words: key.1: /lines cannot be part of a key, as its type is array
      Give it one type: boolean, integer, number or string.
    mixed: transforms.byCustomer.shuffle: the shuffle key is [string], but that of transform byId is [integer]
      Shuffle every transform by keys of the same types.
    mixed: transforms.byCustomer.onDelete: a delete holds only the key of orders, so its shuffle key is unknown
      Shuffle by fields of the source's key, or read Derivation.changes(source), which has the old document.
    source: bindings.0.target: mixed is derived, so no capture may write it
      Capture into another collection.
    source: config.token: the environment variable TAILRACE_UNSET is not set
      Set TAILRACE_UNSET."
  `)
})

test("a config error never quotes a value", () => {
  expect(report(capture({ tokn: "hunter2", port: Redacted.make("hunter2") }))).toMatchInlineSnapshot(`
    "source: config.tokn: this is not a known option
      Did you mean "token"?
    source: config.token: is missing
      Add this option.
    source: config.port: expected number
      Correct it."
  `)
})

const withField = (field) => ({ type: "object", properties: { id: { type: "integer" }, field } })

test("a keyword that is one slip from a real one is not ignored, but a foreign one is", () => {
  const schema = { ...withField({ redcat: { strategy: "block" }, secret: true, example: 1 }), require: ["id"] }
  expect(report(Collection.make("slips", { schema, key: ["id"] }))).toMatchInlineSnapshot(`
    "slips: schema.require: "require" is no keyword, and would have no effect
      Did you mean "required"?
    slips: schema.properties.field.redcat: "redcat" is no keyword, and would have no effect
      Did you mean "redact"?"
  `)
})

test("redacting only when reading is refused", () => {
  const options = { schema: withField({}), readSchema: withField({ redact: { strategy: "block" } }), key: ["id"] }
  expect(report(Collection.make("late", options))).toContain("late: readSchema: a redact annotation has no effect here")
})

test("an Effect Schema's own filters hold, beside values that only JSON Schema admits", () => {
  const { writeSchema } = Collection.make("filtered", {
    schema: Schema.Struct({
      id: Schema.Int,
      at: Schema.Date,
      tags: Schema.Array(Schema.NullOr(Schema.String.pipe(Schema.filter((tag) => tag !== "x" || "is reserved")))),
      price: Schema.NumberFromString.pipe(Schema.positive()),
    }),
    key: ["id"],
  })
  const valid = { id: 2n ** 60n, at: "infinity", tags: ["a", null], price: "1" }
  expect(writeSchema.check(valid)).toBeUndefined()
  expect(writeSchema.check({ ...valid, tags: ["a", "x"] })?.message).toBe("/tags/1 fails a filter: is reserved")
  expect(writeSchema.check({ ...valid, price: "-1" })?.message).toMatch(/^\/price fails a filter: .*positive/)
})
