import { describe, expect, test } from "vitest"
import { DocumentSchema, kindOf, locate, parseJson } from "../src/index.js"

/** Values are JSON text, so that their numbers stay exact. */
function expectVerdicts(schema, valid, invalid) {
  const compiled = new DocumentSchema(typeof schema === "string" ? parseJson(schema) : schema)
  const passes = (text) => compiled.check(parseJson(text)) === undefined
  expect([...valid, ...invalid].filter(passes)).toEqual(valid)
}

const strings = (texts) => texts.map((text) => JSON.stringify(text))

test.each([
  ['{"multipleOf": 0.01}', ["19.99", "0.07", "1e21", "12345678901234567890.12"], ["19.991", "1.00000000000000000001"]],
  ['{"multipleOf": 2}', ["9007199254740994"], ["9007199254740993"]],
  ['{"maximum": 9223372036854775807}', ["9223372036854775807"], ["9223372036854775808", "1e19"]],
  ['{"exclusiveMinimum": 0.1}', ["0.10000000000000000001"], ["0.1", "0.09999999999999999999"]],
  ['{"items": {"minimum": -9007199254740993}}', ["[1, -9007199254740993]"], ["[1, -9007199254740994]"]],
  ['{"const": {"n": 9007199254740993}}', ['{"n": 9007199254740993}'], ['{"n": 9007199254740992}']],
  ['{"enum": ["a", 9007199254740993]}', ['"a"', "9007199254740993"], ["9007199254740992"]],
  ['{"uniqueItems": true}', ["[9007199254740992, 9007199254740993]"], ['[{"valueOf": 1}, {"valueOf": 1.0}]']],
])("numbers are judged as they are written: %s", expectVerdicts)

const wing = { properties: { wing: { const: 1 } }, required: ["wing"] }
const pair = [{ type: "number" }, { type: "string" }]

test.each([
  [{ prefixItems: pair }, ['[1, "a", null]', "[]"], ['["a", 1]']],
  [{ prefixItems: pair, items: false }, ['[1, "a"]'], ['[1, "a", 2]']],
  [{ items: pair, additionalItems: false }, ['[1, "a"]'], ['[1, "a", 2]']],
  [{ if: wing, unevaluatedProperties: false }, ['{"wing": 1}'], ['{"wing": 2}', '{"wing": 1, "tail": 1}']],
  [{ anyOf: [{ items: { type: "string" } }, true], unevaluatedItems: { type: "null" } }, ['["a"]'], ['["a", 1]']],
  [{ contains: { type: "string" }, unevaluatedItems: false }, ['["a", "b"]'], ['["a", 1]']],
  [{ properties: { never: { enum: [] } } }, ["{}"], ['{"never": null}']],
  [{ type: "string", nullable: true }, ["null"], ["1"]],
  [
    {
      $id: "urn:zoo:tree",
      anyOf: [{ type: "string" }, { type: "object", additionalProperties: { $recursiveRef: "#" } }],
    },
    ['{"a": {"b": "leaf"}}'],
    ['{"a": 1}'],
  ],
])("%j", expectVerdicts)

test("a dynamic reference leads to the outermost anchor, for the shape as for the check", () => {
  const list = {
    $id: "list",
    properties: { first: { $dynamicRef: "#item" } },
    $defs: { item: { $dynamicAnchor: "item", type: "null" } },
  }
  const of = (type) => ({ $id: type, $ref: "list", $defs: { item: { $dynamicAnchor: "item", type } } })
  const schema = { $id: "https://example.org/root", properties: { a: of("integer"), b: of("string") }, $defs: { list } }
  expectVerdicts(schema, ['{"a": {"first": 1}, "b": {"first": "x"}}'], ['{"a": {"first": "x"}}', '{"b": {"first": 1}}'])
  const { shape } = new DocumentSchema(schema)
  expect(["a", "b"].map((name) => kindOf(locate(shape, [name, "first"]).shape))).toEqual(["integer", "string"])
})

test("the items of prefixItems are projected and reduced", () => {
  const sum = { type: "integer", reduce: { strategy: "sum" } }
  const merge = { strategy: "merge" }
  const { shape, reducer } = new DocumentSchema({
    reduce: merge,
    properties: { pair: { type: "array", reduce: merge, prefixItems: [sum, { type: "integer" }] } },
  })
  expect(kindOf(locate(shape, ["pair", "0"]).shape)).toBe("integer")
  expect(reducer.reduce({ pair: [1, 1] }, { pair: [2, 2] })).toEqual({ pair: [3, 2] })
})

describe("patterns in Rust's syntax", () => {
  test.each([
    [String.raw`^\d{3}\-\d{2}\_\#$`, ["123-45_#"], ["12345_#"]],
    ["(?i)^owl[a-c]$", ["OWLb", "owlC"], ["owld"]],
    ["^a(?i:b)c(?i)d(?-i)e$", ["aBcDe"], ["ABcde", "abCde", "abcdE"]],
    ["(?i)^[^a-c]é$", ["dÉ"], ["Bé"]],
    ["^[[:alpha:]_][[:^digit:]]+$", ["_owl"], ["o1", ":]"]],
    [String.raw`\A(?P<name>\pL+)\p{Greek}\x{21}\z`, ["abλ!"], ["abc!", "abλ!\n"]],
    ["^[a-z&&[^aeiou]]+$", ["xyz"], ["xaz"]],
    ["(?x) ^ a \\  b  # a comment\n $", ["a b"], ["ab"]],
    ["(?ms)^a.b$", ["x\na\nb\ny"], ["xa\nb"]],
    [String.raw`^[\w-.]+@[]a-]}$`, ["a-b.c@]}", "a@-}"], ["a b@a}"]],
  ])("%s", (pattern, valid, invalid) => expectVerdicts({ pattern }, strings(valid), strings(invalid)))

  test("also choose the properties that a reduction applies to", () => {
    const patternProperties = { "(?i)^n": { type: "integer", reduce: { strategy: "sum" } } }
    const { reducer } = new DocumentSchema({ reduce: { strategy: "merge" }, patternProperties })
    expect(reducer.reduce({ N: 1, m: 1 }, { N: 2, m: 2 })).toEqual({ N: 3, m: 2 })
  })
})

test.each([
  ["integer", ["7", "7.0", "-1e3"], ["7.5", "1_0", ""]],
  ["email", ["keeper@localhost", '"a b"@example.org', "a+b@[127.0.0.1]"], ["a@", "a..b@example.org", "a b@c"]],
  ["macaddr", ["0a1b2c3d4e5f", "0a1b.2c3d.4e5f", "0A-1B-2C-3D-4E-5F"], ["0a1b2c3d4e", "0a:1b2c3d4e5f"]],
  ["macaddr8", ["0a1b2c3d4e5f6071", "0a:1b:2c:3d:4e:5f:60:71"], ["0a1b2c3d4e5f"]],
])("the format %s", (format, valid, invalid) => expectVerdicts({ format }, strings(valid), strings(invalid)))

test.each([
  [{ properties: { a: { pattern: "(" } } }, "/properties/a/pattern is not a regular expression"],
  [{ prefixItems: [{ type: "integr" }] }, "/prefixItems/0/type must be equal to one of"],
  [{ allOf: [{ $ref: "#" }] }, "refers to itself without end"],
])("%j is refused", (schema, message) => {
  expect(() => new DocumentSchema(schema)).toThrow(message)
})
