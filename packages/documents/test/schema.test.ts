import { Schema } from "effect"
import { describe, expect, test } from "vitest"
import { DocumentSchema, jsonSchemaFromEffect, keyExtractor, kindOf, parseJson, projectionsOf } from "../src/index.js"

const described = (schema, key = []) =>
  Object.fromEntries(
    projectionsOf(schema.shape, key)
      .filter(({ stamped }) => !stamped)
      .map(({ field, shape, required }) => [
        field,
        [kindOf(shape), shape.facts.format, required && "required"].filter(Boolean).join(" "),
      ]),
  )

describe("an Effect Schema", () => {
  const schema = new DocumentSchema(
    jsonSchemaFromEffect(
      Schema.Struct({
        id: Schema.Int,
        at: Schema.NullOr(Schema.Date),
        big: Schema.BigInt,
        pair: Schema.Tuple(Schema.Int, Schema.String),
        address: Schema.optional(Schema.Struct({ city: Schema.String })),
        anything: Schema.Unknown,
        other: Schema.optional(Schema.Unknown.annotations({ description: "more" })),
      }),
    ),
  )
  const valid = { id: 1, at: null, big: "12", pair: [1, "a"], anything: [], undeclared: true }

  test("gives a projection for each declared location", () => {
    expect(described(schema)).toEqual({
      id: "integer required",
      at: "string date-time required",
      big: "string integer required",
      pair: "array required",
      "pair/0": "integer required",
      "pair/1": "string required",
      address: "object",
      "address/city": "string",
      anything: "mixed required",
      other: "mixed",
      flow_document: "object required",
    })
  })

  test("names the place of a violation", () => {
    expect(schema.check(valid)).toBeUndefined()
    expect(schema.check({ ...valid, pair: [1, 2] })?.message).toBe("/pair/1 must be string, but is 2")
    expect(schema.check({ ...valid, address: {} })?.message).toBe("/address/city is required but missing")
    expect(schema.check({ ...valid, at: "2026-02-30T00:00:00Z" })?.pointer).toBe("/at")
  })
})

describe("a JSON Schema", () => {
  test("judges exact numbers by their true type", () => {
    const schema = new DocumentSchema({ properties: { n: { type: "integer" }, s: { type: ["string", "object"] } } })
    expect(schema.check(parseJson('{"n": 12345678901234567890}'))).toBeUndefined()
    expect(schema.check(parseJson('{"n": 1.00000000000000000001}'))?.message).toBe(
      "/n must be integer, but is 1.00000000000000000001",
    )
    expect(schema.check(parseJson('{"s": 0.12345678901234567890123}'))?.pointer).toBe("/s")
  })

  test("does not find inherited properties", () => {
    const schema = new DocumentSchema({ required: ["constructor"], properties: { toString: { type: "string" } } })
    expect(schema.check({})?.message).toBe("/constructor is required but missing")
    expect(schema.check({ constructor: 1 })).toBeUndefined()
    expect(keyExtractor(schema.shape, ["/toString"])({})).toEqual([null])
  })

  test("is followed through references, anchors and recursion", () => {
    const schema = new DocumentSchema({
      $defs: { id: { $anchor: "id", type: "integer" }, "a/b": { $id: "urn:example:name", type: "string" } },
      type: "object",
      allOf: [{ properties: { id: { $ref: "#id" } }, required: ["id"] }],
      properties: { name: { $ref: "urn:example:name" }, "x/y": { $ref: "#/$defs/a~1b" }, child: { $ref: "#" } },
    })
    expect(described(schema)).toEqual({
      id: "integer required",
      name: "string",
      "x/y": "string",
      child: "mixed",
      flow_document: "object required",
    })
  })

  test("gives a missing key part its default, but keeps a null", () => {
    const { shape } = new DocumentSchema({ properties: { a: { type: ["integer", "null"], default: 7 } } })
    expect([{}, { a: null }].map(keyExtractor(shape, ["/a"]))).toEqual([[7], [null]])
  })

  test.each([
    [{ properties: { a: { type: "integr" } } }, "/properties/a/type must be equal to one of"],
    [{ properties: { a: { $ref: "#/$defs/gone" } } }, "/properties/a refers to #/$defs/gone"],
    [{ properties: { a: { reduce: { strategy: "add" } } } }, "/properties/a has a reduce annotation"],
  ])("%j is refused", (schema, message) => {
    expect(() => new DocumentSchema(schema)).toThrow(message)
  })
})
