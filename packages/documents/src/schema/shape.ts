import { isNumeric, type Numeric } from "../decimal.js"
import { isArray, isObject, type Json, type JsonObject } from "../json.js"
import { compareJson, equalJson } from "../order.js"
import { isIndex } from "../pointer.js"
import { ASSUMES, type SchemaNode } from "./graph.js"

/** `fraction` is a number that is not an integer; JSON Schema's `number` is both. */
export type JsonType = "null" | "boolean" | "integer" | "fraction" | "string" | "array" | "object"

/** What a schema says for certain about one location, whichever of its branches a document takes. */
export interface Shape {
  /** The types that a value may have. */
  readonly types: ReadonlySet<JsonType>
  /** Keywords that describe the value, such as `format`, `default`, `maxLength` or `contentEncoding`. */
  readonly facts: JsonObject
  /** Every `reduce` annotation that may apply here. @internal */
  readonly reductions: ReadonlyArray<Json>
  /** The strategies that apply whichever branch a value takes. @internal */
  readonly certainStrategies: ReadonlyArray<string>
  /** An object's declared properties. */
  readonly properties: ReadonlyMap<string, Shape>
  /** The properties that every object has. */
  readonly required: ReadonlySet<string>
  /** Undeclared properties; `undefined` if they may be anything. */
  readonly additional: Shape | undefined
  /** The leading items of an array, where each has a schema of its own. */
  readonly tuple: ReadonlyArray<Shape>
  /** The remaining items; `undefined` if they may be anything. */
  readonly items: Shape | undefined
}

const ALL_TYPES: ReadonlyArray<JsonType> = ["null", "boolean", "integer", "fraction", "string", "array", "object"]

export const ANY_SHAPE: Shape = {
  types: new Set(ALL_TYPES),
  facts: {},
  reductions: [],
  certainStrategies: [],
  properties: new Map(),
  required: new Set(),
  additional: undefined,
  tuple: [],
  items: undefined,
}

const NEVER: Shape = { ...ANY_SHAPE, types: new Set() }

/** The types that each constraint speaks of. A branch without those types has no say in it. */
const CONSTRAINTS: Readonly<Record<string, ReadonlyArray<JsonType>>> = {
  format: ["string"],
  contentEncoding: ["string"],
  contentMediaType: ["string"],
  maxLength: ["string"],
  minimum: ["integer", "fraction"],
  maximum: ["integer", "fraction"],
  minItems: ["array"],
}

/** Annotations hold if any branch gives them. So does every keyword that starts with `x-`. */
const ANNOTATIONS = ["default", "title", "description", "redact"]

export function typeOf(value: Json): JsonType {
  if (value === null) return "null"
  if (isNumeric(value)) return typeof value === "bigint" || Number.isInteger(value) ? "integer" : "fraction"
  if (isArray(value)) return "array"
  return isObject(value) ? "object" : typeof value === "string" ? "string" : "boolean"
}

/** Schemas that refer to each other in circles can describe more locations than memory holds. */
const MAX_STEPS = 50_000

class TooManyLocations extends Error {}

/**
 * A recursive reference counts as anything from its second visit on. A schema with too many locations is followed only
 * to the greatest depth that has few enough.
 */
export function inferShape(root: SchemaNode): Shape {
  for (const maxDepth of [Number.POSITIVE_INFINITY, 6, 4, 3, 2]) {
    try {
      return shapeToDepth(root, maxDepth, MAX_STEPS)
    } catch (error) {
      if (!(error instanceof TooManyLocations)) throw error
    }
  }
  return shapeToDepth(root, 1, Number.POSITIVE_INFINITY)
}

function shapeToDepth(root: SchemaNode, maxDepth: number, maxSteps: number): Shape {
  const visiting = new Set<SchemaNode>()
  let steps = 0
  function visit(node: SchemaNode | undefined, depth: number): Shape {
    if (node?.schema === false) return NEVER
    if (node === undefined || visiting.has(node)) return ANY_SHAPE
    if (++steps > maxSteps) throw new TooManyLocations()
    visiting.add(node)
    const infer = (child: SchemaNode | undefined): Shape => visit(child, depth)
    const parts = [node.reference() ?? [], node.list("allOf"), node.child(ASSUMES) ?? []].flat().map(infer)
    for (const branches of [node.list("anyOf"), node.list("oneOf")]) {
      if (branches.length > 0) parts.push(branches.map(infer).reduce(unite))
    }
    if (node.child("if")) parts.push(unite(infer(node.child("then")), infer(node.child("else"))))
    for (const [, dependent] of node.entries("dependentSchemas")) parts.push(unite(infer(dependent), ANY_SHAPE))
    const own = { ...ownShape(node), ...(depth < maxDepth && childShapes(node, (child) => visit(child, depth + 1))) }
    visiting.delete(node)
    return asStored(parts.reduce(intersect, own))
  }
  return visit(root, 0)
}

/** A digest is plain text, whatever form the value had that it replaces. */
function asStored(shape: Shape): Shape {
  const { redact } = shape.facts
  if (!isObject(redact) || redact.strategy !== "sha256") return shape
  const facts = Object.entries(shape.facts).filter(([name]) => !CONSTRAINTS[name]?.includes("string"))
  return { ...shape, facts: Object.fromEntries(facts) }
}

function ownShape({ keywords }: SchemaNode): Shape {
  const { required, reduce } = keywords
  const isFact = (name: string): boolean =>
    Object.hasOwn(CONSTRAINTS, name) || ANNOTATIONS.includes(name) || name.startsWith("x-")
  return {
    ...ANY_SHAPE,
    types: ownTypes(keywords),
    facts: Object.fromEntries(Object.entries(keywords).filter(([name]) => isFact(name))),
    reductions: reduce === undefined ? [] : [reduce],
    certainStrategies: isObject(reduce) ? [String(reduce.strategy)] : [],
    required: new Set(isArray(required) ? required.map(String) : []),
  }
}

function childShapes(
  node: SchemaNode,
  infer: (child: SchemaNode | undefined) => Shape,
): Pick<Shape, "properties" | "additional" | "tuple" | "items"> {
  const patterns = node.entries("patternProperties").map(([, child]) => infer(child))
  const [additional, rest] = [node.child("additionalProperties"), node.rest()]
  return {
    properties: new Map(node.entries("properties").map(([name, child]) => [name, infer(child)])),
    additional: additional || patterns.length > 0 ? patterns.reduce(unite, infer(additional)) : undefined,
    tuple: node.tuple().map(infer),
    items: rest && infer(rest),
  }
}

function ownTypes(keywords: JsonObject): Set<JsonType> {
  const named =
    keywords.type === undefined ? ALL_TYPES : [keywords.type, keywords.nullable === true ? "null" : []].flat()
  const types = named.flatMap((type) => (type === "number" ? ["integer", "fraction"] : [type])) as Array<JsonType>
  const values = keywords.const !== undefined ? [keywords.const] : keywords.enum
  return new Set(isArray(values) ? types.filter((type) => values.some((value) => typeOf(value) === type)) : types)
}

function intersect(left: Shape, right: Shape): Shape {
  if (left === ANY_SHAPE || right === ANY_SHAPE) return left === ANY_SHAPE ? right : left
  return {
    ...combineProperties(left, right, intersect),
    ...combineItems(left, right, intersect),
    reductions: [...left.reductions, ...right.reductions],
    types: new Set([...left.types].filter((type) => right.types.has(type))),
    facts: { ...right.facts, ...left.facts },
    certainStrategies: [...left.certainStrategies, ...right.certainStrategies],
    required: new Set([...left.required, ...right.required]),
  }
}

function unite(left: Shape, right: Shape): Shape {
  const only = (type: JsonType): Shape | undefined =>
    !left.types.has(type) ? right : !right.types.has(type) ? left : undefined
  const { properties, additional } = only("object") ?? combineProperties(left, right, unite)
  const { tuple, items } = only("array") ?? combineItems(left, right, unite)
  return {
    types: new Set([...left.types, ...right.types]),
    facts: uniteFacts(left, right),
    reductions: [...left.reductions, ...right.reductions],
    certainStrategies: left.certainStrategies.filter((name) => right.certainStrategies.includes(name)),
    required: only("object")?.required ?? new Set([...left.required].filter((name) => right.required.has(name))),
    properties,
    additional,
    tuple,
    items,
  }
}

function uniteFacts(left: Shape, right: Shape): JsonObject {
  const facts = Object.entries({ ...right.facts, ...left.facts }).flatMap(([name, value]) => {
    const types = CONSTRAINTS[name]
    const values = [left, right].filter((side) => types?.some((type) => side.types.has(type))).map((s) => s.facts[name])
    const [first = value, second = first] = values
    if (values.includes(undefined)) return []
    if (equalJson(first, second)) return [[name, first] as const]
    if (!isNumeric(first)) return []
    return [[name, compareJson(first, second) < 0 === name.startsWith("min") ? first : (second as Numeric)] as const]
  })
  return Object.fromEntries(facts)
}

type Combine = (left: Shape, right: Shape) => Shape

function combineProperties(left: Shape, right: Shape, combine: Combine): Pick<Shape, "properties" | "additional"> {
  const property = (shape: Shape, name: string): Shape => shape.properties.get(name) ?? shape.additional ?? ANY_SHAPE
  const names = new Set([...left.properties.keys(), ...right.properties.keys()])
  return {
    properties: new Map([...names].map((name) => [name, combine(property(left, name), property(right, name))])),
    additional:
      (left.additional ?? right.additional) && combine(left.additional ?? ANY_SHAPE, right.additional ?? ANY_SHAPE),
  }
}

function combineItems(left: Shape, right: Shape, combine: Combine): Pick<Shape, "tuple" | "items"> {
  const item = (shape: Shape, index: number): Shape => shape.tuple[index] ?? shape.items ?? ANY_SHAPE
  const length = Math.max(left.tuple.length, right.tuple.length)
  return {
    tuple: Array.from({ length }, (_, index) => combine(item(left, index), item(right, index))),
    items: (left.items ?? right.items) && combine(item(left, length), item(right, length)),
  }
}

/** A place in a document, as its schema describes it. */
export interface Location {
  /** What the schema says of its values. */
  readonly shape: Shape
  /** The schema names it. */
  readonly declared: boolean
  /** Every valid document has it. */
  readonly required: boolean
}

export function locate(root: Shape, tokens: ReadonlyArray<string>): Location {
  return tokens.reduce<Location>(
    ({ shape, declared, required }, token) => {
      const inArray = isIndex(token) && shape.types.has("array") && !shape.properties.has(token)
      const child = inArray ? (shape.tuple[Number(token)] ?? shape.items) : shape.properties.get(token)
      const isPresent = inArray ? Number(token) < Number(shape.facts.minItems ?? 0) : shape.required.has(token)
      return {
        shape: child ?? (inArray ? undefined : shape.additional) ?? ANY_SHAPE,
        declared: declared && child !== undefined,
        required: required && isPresent && shape.types.size === 1,
      }
    },
    { shape: root, declared: true, required: true },
  )
}

/** A location's one JSON Schema type, null aside; `mixed` if it has several, `null` if it has no other. */
export type ValueKind = "null" | "boolean" | "integer" | "number" | "string" | "array" | "object" | "mixed"

/** The one type that a location has besides null, or `mixed`. */
export function kindOf({ types }: Shape): ValueKind {
  const kinds = [...types].filter((type) => type !== "null" && !(type === "integer" && types.has("fraction")))
  const [kind = "null"] = kinds
  return kinds.length > 1 ? "mixed" : kind === "fraction" ? "number" : kind
}

/** Whether a location holds numbers that may be written as text, as exact decimals are. */
export const holdsNumbers = ({ types, facts }: Shape): boolean =>
  (facts.format === "number" || facts.format === "integer") &&
  types.has("string") &&
  [...types].every((type) => ["null", "string", "integer", "fraction"].includes(type))
