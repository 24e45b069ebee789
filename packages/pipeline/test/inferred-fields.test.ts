import { widenSchema, withNotes } from "@tailrace/documents"
import { Either } from "effect"
import fc from "fast-check"
import { expect, test } from "vitest"
import { Collection, fieldsOf, selectFields } from "../src/index.js"

const schema = { type: "object", required: ["id"], properties: { id: { type: "integer" } } }
const events = Collection.make("events", { schema, key: ["id"], inferFields: true })

/** The selection of a destination that takes no account of case, and has no field of an empty name. */
function select(inferred, options = {}, applied = undefined) {
  const binding = { collection: events.withInferred(inferred, applied), deletes: "hard", fieldConfig: new Map() }
  const constrain = ({ shape }) => ({
    type: [...shape.types].join() === "null" ? "forbidden" : "recommended",
    reason: "",
  })
  const storedName = (field) => field.toLowerCase() || undefined
  return Either.getOrThrow(selectFields(binding, options, { path: ["t"], constrain, storedName }))
}

const infer = (...documents) =>
  widenSchema(
    undefined,
    documents.map((document) => ({ id: 1, ...document })),
  )
const columns = (selected) => fieldsOf(selected).map(({ field }) => field)
const rowOf = (selected, document) =>
  Object.fromEntries(fieldsOf(selected).map(({ field, extract }) => [field, extract(document)]))
const numbered = (count, value) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`f${n}`, value]))

test.each([1, 2, true])("a column never goes, or passes to another location (recommended: %s)", (recommended) => {
  const name = fc.constantFrom("a", "A", "b", "a/b", "a~1b", "_a/b", "7", "", "flow_document", "_extra", "_meta/op")
  const objectOf = (value) => fc.dictionary(name, value, { maxKeys: 2, noNullPrototype: true })
  const nested = (value) => fc.oneof(fc.constantFrom(null, 1, "x", []), objectOf(value))
  const property = fc.property(fc.array(objectOf(nested(nested(fc.constant(1)))), { maxLength: 6 }), (documents) => {
    const pointers = documents.map((_, at) => {
      const fields = fieldsOf(select(infer(...documents.slice(0, at + 1)), { recommended }))
      expect(new Set(fields.map(({ field }) => field.toLowerCase())).size).toBe(fields.length)
      return Object.fromEntries(
        fields.filter(({ field }) => field !== "_extra").map(({ field, pointer }) => [field, pointer]),
      )
    })
    for (const [at, later] of pointers.entries()) expect(later).toMatchObject(pointers[at - 1] ?? {})
  })
  fc.assert(property, { seed: 1, numRuns: 100 })
})

test("a field that can have no column is in _extra, with a warning; an excluded one is not", () => {
  const document = { id: 1, email: "a", Email: "b", "": "c", ssn: "d", _meta: { own: 1 } }
  const selected = select(infer(document), { exclude: ["ssn"] })
  expect(rowOf(selected, document)).toEqual({ id: 1, email: "a", _extra: { Email: "b", "": "c" } })
  expect(selected.unplaced.message).toBe(
    'the destination cannot give a column to "Email", "", so their values are only in _extra',
  )
  expect(columns(select(infer(document), { metadata: true }))).not.toContain("_extra")
})

test("nested locations leave room for top-level fields, and what is past the limit is in _extra", () => {
  const late = select(infer({ detail: numbered(40, numbered(40, 1)) }, { amount: 1 }))
  expect([columns(late), late.unplaced]).toEqual([["id", "detail", "amount"], undefined])
  const wide = select(infer(numbered(1001, 1)))
  expect(rowOf(wide, numbered(1001, 1))._extra).toEqual({ f999: 1, f1000: 1 })
  expect(rowOf(select(infer(numbered(1001, 1)), { exclude: ["f999"] }), numbered(1001, 1))._extra).toEqual({ f1000: 1 })
  expect(wide.unplaced.message).toContain("past the limits of inference")
})

test("a column is new only if no stored row can have a value for it", () => {
  const before = infer({ tags: { wing: 1 }, empty: null })
  const after = widenSchema(before, [{ tags: "none", empty: 1, late: 1 }])
  const fields = fieldsOf(select(after, { recommended: true }, before))
  expect(Object.fromEntries(fields.map(({ field, isNew = false }) => [field, isNew]))).toEqual({
    id: false,
    tags: false,
    "tags/wing": false,
    empty: true,
    late: true,
  })
})

test("a schema that was stored without notes keeps its columns, and is not taken for complete at the limit", () => {
  const text = { type: "string" }
  const stored = withNotes({
    type: "object",
    properties: { a: { type: "object", properties: { b: text } }, "a/b": text },
  })
  expect(columns(select(widenSchema(stored, [{ a: 1 }]), { recommended: true }))).toEqual(["id", "a", "a/b", "a~1b"])
  expect(select(withNotes({ type: "object", properties: numbered(1000, text) })).unplaced).toBeDefined()
})
