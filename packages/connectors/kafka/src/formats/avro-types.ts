import {
  Decimal,
  excerpt,
  getOwn,
  isArray,
  isNumeric,
  isObject,
  type Json,
  type JsonObject,
  kindOf,
  NOTES,
  type Shape,
  stringifyJson,
} from "@tailrace/documents"
import { Unencodable } from "./format.js"

/** An Avro schema, and what turns JSON into the value that avsc writes for it. */
export interface AvroType<From = Json | undefined> {
  readonly schema: Json
  convert(value: From, notes: Notes): unknown
}

/** What converting finds out about a whole record. */
export interface Notes {
  /** It holds an integer that only the slower writer keeps exact. */
  hasLargeInteger: boolean
}

export interface Member<From> {
  readonly name: string
  readonly type: AvroType
  pick(from: From): Json | undefined
}

const EXTRA_FIELD = "_extra"
const LONE_SURROGATE = /\p{Surrogate}/u

function misfit(value: Json | undefined, type: string): never {
  throw new Unencodable(`${value === undefined ? "a missing value" : excerpt(value)} does not fit Avro's ${type}`)
}

export const STRING: AvroType = {
  schema: "string",
  convert: (value) => (typeof value === "string" && !LONE_SURROGATE.test(value) ? value : misfit(value, "string")),
}

const BOOLEAN: AvroType = {
  schema: "boolean",
  convert: (value) => (typeof value === "boolean" ? value : misfit(value, "boolean")),
}

const simplest = (value: Json | undefined): Json | undefined =>
  typeof value !== "number" && value !== undefined && isNumeric(value) ? Decimal.from(value).simplify() : value

const LONG: AvroType = {
  schema: "long",
  convert(value, notes) {
    if (typeof value === "number" && Number.isInteger(value) && Math.abs(value) < 2 ** 52) return value
    const exact = value !== undefined && isNumeric(value) ? Decimal.from(value) : misfit(value, "long")
    const divisor = 10n ** BigInt(exact.scale)
    const whole = exact.units / divisor
    notes.hasLargeInteger = true
    return exact.units % divisor === 0n && BigInt.asIntN(64, whole) === whole ? whole : misfit(value, "long")
  },
}

const DOUBLE: AvroType = {
  schema: "double",
  convert(value) {
    const simple = simplest(value)
    if (typeof simple === "number") return simple
    const isExact = typeof simple === "bigint" && Number.isFinite(Number(simple)) && BigInt(Number(simple)) === simple
    return isExact ? Number(simple) : misfit(value, "double")
  },
}

/** For what has no one Avro type. */
const JSON_TEXT: AvroType = {
  schema: "string",
  convert: (value) => (value === undefined ? misfit(value, "string") : stringifyJson(value)),
}

export const nullable = ({ schema, convert }: AvroType): AvroType => ({
  schema: ["null", schema],
  convert: (value, notes) => (value === undefined || value === null ? null : convert(value, notes)),
})

/** Avro allows only letters, digits and underscores, and avsc cannot hold a field named `__proto__`. */
export const avroName = (name: string): string => name.replace(/\W/gu, "_").replace(/^(?=\d|$|__proto__$)/, "_")

export function record<From>(name: string, members: ReadonlyArray<Member<From>>): AvroType<From> {
  const names = members.map((member) => avroName(member.name))
  const fields = members.map(({ type: { schema } }, index) => ({
    name: names[index] as string,
    type: schema,
    ...(isArray(schema) && { default: null }),
  }))
  return {
    schema: { type: "record", name, fields },
    convert(from, notes) {
      const converted: Record<string, unknown> = {}
      for (let index = 0; index < members.length; index++) {
        const { name, type, pick } = members[index] as Member<From>
        try {
          converted[names[index] as string] = type.convert(pick(from), notes)
        } catch (error) {
          throw error instanceof Unencodable ? new Unencodable(`field ${name}: ${error.message}`) : error
        }
      }
      return converted
    },
  }
}

/** `name` is the full name that it gets if it is a record. In a partial value, even required properties may be missing. */
export function typeFor(shape: Shape, isRequired: boolean, name: string, isPartial: boolean): AvroType {
  const type = presentType(shape, name, isPartial)
  return isRequired && !shape.types.has("null") ? type : nullable(type)
}

const SCALARS: Readonly<Record<string, AvroType>> = { string: STRING, boolean: BOOLEAN, integer: LONG, number: DOUBLE }

function presentType(shape: Shape, name: string, isPartial: boolean): AvroType {
  const kind = kindOf(shape)
  // Inference has seen a value that Avro's own type could not hold.
  if (shape.facts[kind === "number" ? NOTES.exact : NOTES.illFormed] === true) return JSON_TEXT
  if (kind === "object" && shape.properties.size > 0) return objectType(shape, name, isPartial)
  if (kind !== "array" || shape.items === undefined || shape.tuple.length > 0) return SCALARS[kind] ?? JSON_TEXT
  const items = typeFor(shape.items, true, name, isPartial)
  return {
    schema: { type: "array", items: items.schema },
    convert: (value, notes) =>
      isArray(value) ? value.map((item) => items.convert(item, notes)) : misfit(value, "array"),
  }
}

/** Properties that are undeclared, or whose names Avro cannot spell, travel together as JSON text. */
function objectType({ properties, required }: Shape, name: string, isPartial: boolean): AvroType {
  const own = new Map([...properties].filter(([key]) => avroName(key) === key && key !== EXTRA_FIELD))
  const extra = (object: JsonObject): Json | undefined => {
    const others = Object.entries(object).filter(([key]) => !own.has(key))
    return others.length === 0 ? undefined : Object.fromEntries(others)
  }
  const { schema, convert } = record<JsonObject>(`${name}.Fields`, [
    ...[...own].map(([key, shape]) => ({
      name: key,
      type: typeFor(shape, required.has(key) && !isPartial, `${name}.${key}`, isPartial),
      pick: (object: JsonObject) => getOwn(object, key),
    })),
    { name: EXTRA_FIELD, type: nullable(JSON_TEXT), pick: extra },
  ])
  return { schema, convert: (value, notes) => (isObject(value) ? convert(value, notes) : misfit(value, "record")) }
}
