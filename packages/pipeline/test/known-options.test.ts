import { Effect, Schema } from "effect"
import { expect, test } from "vitest"
import { bindingOptions, Capture, Collection, Derivation, Materialization, Pipeline } from "../src/index.js"

const schema = Schema.Struct({ id: Schema.Int, cents: Schema.Int })
const orders = Collection.make("orders", { schema, key: ["id"] })
const connector = { name: "c", config: Schema.Unknown, resource: Schema.Unknown }
const materialize = (binding, more = {}) =>
  Materialization.make("out", connector, {
    config: {},
    bindings: [{ ...bindingOptions(binding), resource: {} }],
    ...more,
  })
const report = (part) => Effect.runSync(Effect.flip(Pipeline.check(Pipeline.make(part)))).message

test.each([
  [
    () => Collection.make("c", { schema, key: ["id"], keepHistroy: true }),
    'c: keepHistroy: this is not a known option\n  Did you mean "keepHistory"?',
  ],
  [() => Collection.make("c", { schema, key: "id" }), 'c: key: expected a list, such as ["id"]'],
  [() => Collection.make("c"), "c: schema: is missing"],
  [
    () => Derivation.aggregate("d", orders, { sums: { cents: "cents" } }),
    'd: sums: this is not a known option\n  Did you mean "sum"?',
  ],
  [() => Derivation.aggregate("d", "orders", {}), "d: source: expected a collection"],
  [() => Derivation.filter("d", orders, { where: true }), "d: where: expected a function"],
  [
    () => Derivation.join("d", orders, { with: orders, on: ["id"], as: "o", require: true }),
    'Did you mean "required"?',
  ],
  [
    () => Derivation.sql("d", { schema, key: ["id"], migration: [], transforms: () => ({}) }),
    'Did you mean "migrations"?',
  ],
  [
    () => materialize({ source: orders, deltaUpdate: true }),
    'out: bindings.0.deltaUpdate: this is not a known option\n  Did you mean "deltaUpdates"?',
  ],
  [
    () => materialize({ source: orders, deletes: "sotf" }),
    'bindings.0.deletes: expected one of "hard", "soft"\n  Did you mean "soft"?',
  ],
  [() => materialize({ source: orders, fields: ["cents"] }), "bindings.0.fields: expected an object of options\n"],
  [
    () => materialize({ source: orders, fields: { exlude: ["cents"] } }),
    'fields.exlude: this is not a known option\n  Did you mean "exclude"?',
  ],
  [() => materialize(orders, { onIncompatibleSchemaChange: "rebuild" }), 'expected one of "abort", "backfill"'],
  [() => materialize("orders"), "bindings.0.source: expected a collection"],
  [
    () => Capture.make("in", connector, { config: {}, bindings: [{ resource: {} }] }),
    "in: bindings.0.target: is missing",
  ],
  [() => Pipeline.make([orders]), "Pipeline.make: a list is no task, collection, test or pipeline"],
])("what only a type check would have caught is refused: %s", (define, message) => {
  expect(define).toThrow(message)
})

test("a transform's misspelled option is a problem", () => {
  const transforms = ({ from }) => ({ t: from(orders, { run: () => [], shufle: ["cents"] }) })
  expect(report(Derivation.make("d", { schema, key: ["id"], transforms }))).toBe(
    'd: transforms.t.shufle: this is not a known option\n  Did you mean "shuffle"?',
  )
})

test("a schema that does not compile shows all its faults", () => {
  const properties = { id: { type: "int" }, a: { minimum: "1" }, b: { type: ["string", "nul"] }, c: { patern: "x" } }
  const places = report(Collection.make("c", { schema: { type: "object", required: "id", properties }, key: ["id"] }))
  expect(
    places
      .match(/(?<=^c: schema\.)[\w.]+/gm)
      .map((place) => place.replace(/\.\d$/, ""))
      .sort(),
  ).toEqual(["properties.a.minimum", "properties.b.type", "properties.c.patern", "properties.id.type", "required"])
})
