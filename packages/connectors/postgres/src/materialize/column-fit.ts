import { kindOf, type Shape } from "@tailrace/documents"
import { type Failure, isInferred } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import type { Column, Table } from "../tables.js"
import type { PostgresType, TypeCatalog } from "../types.js"

/** The comment on the tables that Tailrace creates. Only those are retyped freely, or dropped by `apply --delete`. */
export const OUR_COMMENT = "Kept by Tailrace."

export const isOurs = ({ comment }: Table): boolean => comment?.startsWith(OUR_COMMENT) ?? false

/** A type with its length, or its precision and scale, which is -1 if it has none. */
export interface SizedType extends PostgresType {
  readonly modifier: number
}

export function sizedType(types: TypeCatalog, oid: number, modifier: number): SizedType {
  return { ...types.get(oid), modifier: types.modifierOf(oid, modifier) }
}

/** Asks the server what types mean. Text that is more than a type, or one that it lacks, is left out. */
export const resolveTypes = (
  database: Database,
  types: TypeCatalog,
  spellings: Iterable<string>,
): Effect.Effect<Map<string, SizedType>, Failure> =>
  Effect.gen(function* () {
    const resolved = new Map<string, SizedType>()
    for (const spelling of new Set(spellings)) {
      const query = { text: `SELECT CAST(NULL AS ${spelling}) WHERE false`, queryMode: "extended" }
      const answer = database.attempt(async () => (await database.client.query(query)).fields[0])
      const field = yield* Effect.catchTag(answer, "Blocked", () => Effect.succeed(undefined))
      if (field !== undefined) resolved.set(spelling, sizedType(types, field.dataTypeID, field.dataTypeModifier))
    }
    return resolved
  })

/** The precision and scale in the modifier of a `numeric`. */
export const numericSize = (modifier: number): readonly [precision: number, scale: number] => [
  (modifier - 4) >>> 16,
  (((modifier - 4) & 0x7ff) ^ 1024) - 1024,
]

/** For each type, the others of its kind that hold all of its values. */
const WIDER: Readonly<Record<string, ReadonlyArray<string>>> = {
  int2: ["int4", "int8", "numeric", "float4", "float8"],
  int4: ["int8", "numeric", "float8"],
  int8: ["numeric"],
  float4: ["float8"],
  float8: ["numeric"],
  date: ["timestamp", "timestamptz"],
  timestamp: ["timestamptz"],
  bpchar: ["varchar", "text"],
  varchar: ["text"],
  text: ["varchar"],
  bit: ["varbit"],
  cidr: ["inet"],
  jsonb: ["json"],
}

const INTEGER_DIGITS: Readonly<Record<string, number>> = { int2: 5, int4: 10, int8: 19 }

/** Whether `outer` is of the same kind as `inner`, and holds every value of it. */
function holds(outer: SizedType, inner: SizedType): boolean {
  if (outer.element && inner.element)
    return holds({ ...outer.element, modifier: outer.modifier }, { ...inner.element, modifier: inner.modifier })
  const [wide = "", narrow = ""] = [outer.builtIn, inner.builtIn]
  if (wide !== narrow && !WIDER[narrow]?.includes(wide)) return false
  if (outer.modifier === -1 || narrow === "date") return true
  if (wide !== "numeric") return inner.modifier !== -1 && outer.modifier >= inner.modifier
  const [precision, scale] = numericSize(outer.modifier)
  if (inner.modifier === -1) return scale >= 0 && precision - scale >= (INTEGER_DIGITS[narrow] ?? Infinity)
  const [innerPrecision, innerScale] = numericSize(inner.modifier)
  return scale >= innerScale && precision - scale >= innerPrecision - innerScale
}

const NUMBERS = ["int2", "int4", "int8", "oid", "numeric", "float4", "float8", "money"]
const ANYTHING = ["text", "varchar", "bpchar", "json", "jsonb"]

/** Whether a column that someone chose could be meant for such values. Each value is still checked as it is written. */
function couldTake(type: SizedType, shape: Shape): boolean {
  const kind = kindOf(shape)
  const name = type.builtIn ?? ""
  if (kind === "string" || kind === "mixed" || ANYTHING.includes(name)) return true
  if (kind === "array") return type.element !== undefined
  return kind === "boolean" ? name === "bool" : kind !== "object" && NUMBERS.includes(name)
}

export interface Wish {
  readonly type: SizedType | undefined
  /** The user named the type, rather than the schema implying it. */
  readonly isExplicit: boolean
  readonly isKey: boolean
  readonly shape: Shape
}

/** `widen`: the column can take the wanted type, and no value is lost by that. */
export type Fit = "fits" | "widen" | "incompatible"

/** How a column that exists stands to the one that would be created for a field. */
export function fitOf(table: Table, column: Column, types: TypeCatalog, wish: Wish): Fit {
  const { type: wanted, isExplicit, isKey, shape } = wish
  const present = sizedType(types, column.typeOid, column.typeModifier)
  if (wanted === undefined || column.generated !== null || holds(present, wanted)) return "fits"
  const isPlain = types.beneathDomains(column.typeOid, -1)[0] === column.typeOid
  const isWider = isPlain && table.owned && holds(wanted, present)
  if (!isOurs(table)) {
    // Someone chose this type, so it is changed only to make more room of the same kind, and only when that is asked.
    if (isWider && isExplicit) return "widen"
    return couldTake(present, shape) ? "fits" : "incompatible"
  }
  if (isWider) return "widen"
  const [from = "", to = ""] = [present.builtIn, wanted.builtIn]
  if (from === to || (from === "int8" && to === "float8")) return from === to && from !== "numeric" ? "fits" : "widen"
  if (!isExplicit && (from === "json" || from === "jsonb" || (from === "float8" && to === "int8"))) return "fits"
  // Text holds every string, so a format that inference has found, or a time with an offset, leaves it as it is.
  const mayBeText = isInferred(shape) || to === "time"
  if (!isExplicit && from === "text" && to !== "bytea" && kindOf(shape) === "string" && mayBeText) return "fits"
  // A key's text is its identity, and the server might spell it otherwise than the documents do.
  const isSpelledAlike = !isKey || from in INTEGER_DIGITS || from === "uuid" || (from === "date" && isInferred(shape))
  return isSpelledAlike && (to === "text" || to === "json" || to === "jsonb") ? "widen" : "incompatible"
}

/** The type that holds both what a column has and what is wanted. */
export function widerType(column: Column, types: TypeCatalog, wanted: SizedType, spelling: string): string {
  const present = sizedType(types, column.typeOid, column.typeModifier)
  // A double would round the integers that are there, and neither of two numerics need hold the other.
  const needsNumeric = !holds(wanted, present) && NUMBERS.includes(wanted.builtIn ?? "")
  return needsNumeric ? "numeric" : spelling
}

/** Converts a column's values to what writing them into the wider column would have given. */
export function conversion(name: string, from: SizedType, to: SizedType, spelling: string): string {
  const value = from.builtIn === "bytea" ? `replace(encode(${name}, 'base64'), E'\\n', '')` : name
  const isMoment = from.builtIn === "timestamptz"
  const text = isMoment ? `replace(to_json(${name}) #>> '{}', '+00:00', 'Z')` : value
  if (to.builtIn === "json" || to.builtIn === "jsonb") return `to_${to.builtIn}(${text})`
  if (to.builtIn === "text") return `${text}::text`
  // The direct cast of a float keeps only fifteen digits.
  return from.builtIn === "float8" ? `${name}::text::${spelling}` : `${name}::${spelling}`
}
