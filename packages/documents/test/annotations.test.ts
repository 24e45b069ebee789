import { createHash } from "node:crypto"
import fc from "fast-check"
import { describe, expect, test } from "vitest"
import { DocumentSchema, parseJson, relaxSchema, widenSchema } from "../src/index.js"

const by = (strategy, options = {}) => ({ reduce: { strategy, ...options } })
const merged = (properties) => ({ ...by("merge"), properties })
const redacted = (strategy) => ({ redact: { strategy } })
const faults = (schema) => new DocumentSchema(schema).faults().map(({ message }) => message)

describe("annotations that cannot work", () => {
  test.each([
    [{ properties: { n: { type: "integer", ...by("sum") } } }, "/n has a reduce annotation, but the root has none"],
    [merged({ n: { type: "string", ...by("sum") } }), "/n is reduced by sum, but allows string"],
    [merged({ n: { type: ["integer", "null"], ...by("sum") } }), "/n is reduced by sum, but allows null"],
    [merged({ n: { type: ["object", "boolean"], ...by("merge") } }), "/n is reduced by merge, but allows boolean"],
    [merged({ n: { type: "array", ...by("set") } }), "/n is reduced by set, but allows array"],
    [merged({ n: { type: "object", properties: { all: {} }, ...by("set") } }), "/n is a set, but declares all"],
    [{ properties: { n: { type: "integer", default: "1" } } }, "the default at /properties/n does not match"],
    [{ required: ["n"], properties: { n: redacted("block") } }, "/n is required, but redaction removes it"],
    [{ properties: { n: { type: "integer", ...redacted("sha256") } } }, "/n is redacted to a digest"],
    [{ unevaluatedProperties: redacted("block") }, "under /unevaluatedProperties would have no effect"],
  ])("are named (%#)", (schema, message) => {
    expect(faults(schema)).toEqual([expect.stringContaining(message)])
  })

  test("do not include a strategy in a branch of its own type", () => {
    expect(faults(merged({ n: { anyOf: [{ type: "integer", ...by("sum") }, { type: "null" }] } }))).toEqual([])
  })
})

test("a property named __proto__ is validated like any other", () => {
  const text =
    '{"$id":"https://example.com/s","properties":{"__proto__":{"type":"integer"}},"additionalProperties":false}'
  const schema = new DocumentSchema(parseJson(text))
  expect(schema.check({})).toBeUndefined()
  expect(schema.check(parseJson('{"__proto__":1}'))).toBeUndefined()
  expect(schema.check(parseJson('{"__proto__":"x"}')).message).toBe('/__proto__ must be integer, but is "x"')
})

test("redaction blocks and digests through references and branches, once", () => {
  const redact = new DocumentSchema({
    $defs: { person: { properties: { email: redacted("sha256"), pin: redacted("block") } } },
    properties: { people: { items: { $ref: "#/$defs/person" } } },
    if: { required: ["secret"] },
    then: { properties: { note: redacted("block") } },
  }).redactor("salt")
  const email = `sha256:${createHash("sha256").update("salta@example.com").digest("hex")}`
  const stored = redact({ people: [{ email: "a@example.com", pin: 1, age: 3 }], note: "kept" })
  expect(stored).toEqual({ people: [{ email, age: 3 }], note: "kept" })
  expect(redact({ ...stored, secret: true })).toEqual({ people: [{ email, age: 3 }], secret: true })
  expect(new DocumentSchema({}).redactor("salt")).toBeUndefined()
})

test("a relaxed schema admits more, and reduces as before", () => {
  const relaxed = new DocumentSchema(
    relaxSchema({
      required: ["type"],
      additionalProperties: false,
      properties: { type: { oneOf: [{ type: "string" }, { type: "null" }], ...redacted("sha256") } },
      if: { required: ["op"], properties: { op: { const: "d" } } },
      then: by("merge", { delete: true }),
    }),
  )
  expect([{}, { type: 1, more: 1 }].map((document) => relaxed.check(document))).toEqual([undefined, undefined])
  expect([{}, { op: "u" }, { op: "d" }].map((document) => relaxed.reducer.deletes(document))).toEqual([
    false,
    false,
    true,
  ])
  expect([relaxed.shape.properties.has("type"), relaxed.redactor("")]).toEqual([true, undefined])
})

describe("an inferred schema", () => {
  test("gains types and loses formats", () => {
    const first = widenSchema(undefined, [{ at: "2026-01-01T00:00:00Z", n: 1, zip: "01234", tags: [] }])
    expect(first.properties).toEqual({
      at: { type: "string", format: "date-time", "x-seen": 1 },
      n: { type: "integer", "x-seen": 2 },
      zip: { type: "string", "x-seen": 3 },
      tags: { type: "array", "x-seen": 4 },
    })
    expect(widenSchema(first, [{ at: "soon", n: 0.5, zip: null, tags: [true] }]).properties).toEqual({
      at: { type: "string", "x-seen": 1 },
      n: { type: "number", "x-seen": 2 },
      zip: { type: ["null", "string"], "x-seen": 3 },
      tags: { type: "array", items: { type: "boolean", "x-seen": 5 }, "x-seen": 4 },
    })
  })

  test("admits all it has seen, and is the same object when it sees that again", () => {
    const document = fc.dictionary(fc.constantFrom("a", "b", "__proto__"), fc.jsonValue({ maxDepth: 2 }))
    const property = fc.property(fc.array(document), (made) => {
      const documents = parseJson(JSON.stringify(made))
      const schema = documents.reduce((known, next) => widenSchema(known, [next]), widenSchema(undefined, []))
      const compiled = new DocumentSchema(schema)
      for (const seen of documents) expect(compiled.check(seen)).toBeUndefined()
      expect(widenSchema(schema, documents)).toBe(schema)
    })
    fc.assert(property, { seed: 1, numRuns: 30 })
  })

  test("stops at 1,000 locations and depth 12", () => {
    const wide = widenSchema(undefined, [Object.fromEntries(Array.from({ length: 1500 }, (_, n) => [`f${n}`, n]))])
    expect(Object.keys(wide.properties)).toHaveLength(1000)
    expect(widenSchema(wide, [{ more: 1 }])).toBe(wide)
    const deep = widenSchema(undefined, [Array.from({ length: 20 }).reduce((a) => ({ a }), 1)])
    expect(JSON.stringify(deep).match(/"a"/g)).toHaveLength(12)
  })
})
