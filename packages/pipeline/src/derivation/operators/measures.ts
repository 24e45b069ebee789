import {
  compareJson,
  type Document,
  type Json,
  type JsonObject,
  type Key,
  kindOf,
  project,
  type Shape,
  toJson,
  toPointer,
} from "@tailrace/documents"
import { keyLocationFault } from "../../check-collection.js"
import type { Collection } from "../../collection.js"
import type { Problem } from "../../problem.js"
import { schemaOfLocation } from "./schemas.js"
import { timeOrder } from "./time.js"
import { isNonFinite, toDecimal } from "./total.js"

export const MEASURE_KINDS = ["sum", "average", "min", "max"] as const

/** One computed field of an aggregate. It is taken of a field of the source, or of a function's values. */
export interface Measure {
  readonly kind: (typeof MEASURE_KINDS)[number]
  readonly field: string
  readonly of: string | ((document: never) => unknown)
}

export const isExtreme = ({ kind }: Measure): boolean => kind === "min" || kind === "max"

const ANY_NUMBER = { type: ["number", "string", "null"], format: "number" }

const isNumericText = ({ facts }: Shape): boolean => facts.format === "number" || facts.format === "integer"

const holdsOnlyNumbers = (shape: Shape): boolean =>
  [...shape.types].every(
    (type) => ["null", "integer", "fraction"].includes(type) || (type === "string" && isNumericText(shape)),
  )

/** Gives the function that reads a measure's value. Where it is missing, that is null. */
export function selectorOf(source: Collection, { of }: Measure): (document: Document, decoded: unknown) => Json {
  if (typeof of === "function") return (_, decoded) => toJson(of(decoded as never) ?? null)
  const { extract } = project(source.readSchema.shape, toPointer(of))
  return (document) => extract(document) ?? null
}

export function measureSchema(source: Collection, measure: Measure): JsonObject {
  if (typeof measure.of === "function") return ANY_NUMBER
  const location = project(source.readSchema.shape, toPointer(measure.of))
  if (isExtreme(measure)) return schemaOfLocation(location)
  const { shape, required } = location
  const { minimum = 0, maximum = 0, format = "number" } = shape.facts
  const orNull = required && !shape.types.has("null") ? [] : ["null"]
  const isSum = measure.kind === "sum"
  const kind = kindOf(shape)
  if (kind === "string") return { type: ["string", ...orNull], format: isSum ? format : "number" }
  if (kind === "number" || (kind === "integer" && !isSum)) return { type: ["number", ...orNull] }
  const isWide = compareJson(minimum, -(2n ** 63n)) < 0 || compareJson(maximum, 2n ** 63n) > 0
  return kind === "integer" && !isWide ? { type: ["integer", ...orNull] } : ANY_NUMBER
}

const NON_FINITE_RANKS: Readonly<Record<string, number>> = { "-Infinity": -1, Infinity: 1, NaN: 2 }

/** Gives what a minimum or maximum compares: numbers in text by their value, times by the clock, the rest as it is. */
export function orderOf(source: Collection, { of }: Measure): (value: Json) => Key {
  const shape = typeof of === "function" ? undefined : project(source.readSchema.shape, toPointer(of)).shape
  if (shape === undefined || holdsOnlyNumbers(shape)) {
    return (value) => (isNonFinite(value) ? [NON_FINITE_RANKS[String(value)] ?? 0] : [0, toDecimal(value)])
  }
  return shape.facts.format === "date-time" || shape.facts.format === "date" ? timeOrder : (value) => [value]
}

export function measureProblems(subject: string, source: Collection, measure: Measure): Array<Problem> {
  if (typeof measure.of === "function") return []
  const path = [measure.kind, measure.field]
  const pointer = toPointer(measure.of)
  const { shape, declared } = project(source.readSchema.shape, pointer)
  const missing = declared ? undefined : keyLocationFault(source.readSchema.shape, pointer)
  if (missing !== undefined) return [{ subject, path, ...missing }]
  if (holdsOnlyNumbers(shape) || (isExtreme(measure) && ["string", "boolean"].includes(kindOf(shape)))) return []
  const message = `${pointer} has no ${measure.kind}, as its type is ${kindOf(shape)}`
  return [{ subject, path, message, remedy: "Name a number or a string with the format number, or give a function." }]
}
