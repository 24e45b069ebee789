import { Ajv2019, type ErrorObject, type Options, type ValidateFunction } from "ajv/dist/2019.js"
import { Decimal } from "../decimal.js"
import { DocumentError } from "../errors.js"
import { isArray, isObject, type Json, type MutableObject, mapValues } from "../json.js"
import { excerpt } from "../json-text.js"
import { formatPointer, parsePointer, valueAt } from "../pointer.js"
import { formats } from "./formats.js"
import { type JsonSchema, ROOT_URI, type SchemaNode } from "./graph.js"

const OPTIONS: Options = { strict: false, strictNumbers: true, logger: false, formats }

export const DIALECT = "https://json-schema.org/draft/2019-09/schema"

let metaValidator: Ajv2019 | undefined

/** Why a value is not a JSON Schema, if it is not. */
export function schemaViolation(schema: Json): DocumentError | undefined {
  metaValidator ??= new Ajv2019(OPTIONS)
  if (metaValidator.validate(DIALECT, approximate(schema))) return undefined
  return describe("invalidSchema", metaValidator.errors, schema)
}

/** A schema compiled by Ajv, whole and by subschema. */
export class Validator {
  private readonly ajv: Ajv2019
  private readonly whole: ValidateFunction
  private readonly parts = new Map<SchemaNode, ValidateFunction>()

  /** Throws a `DocumentError` if the schema is not valid. */
  constructor(root: SchemaNode) {
    const schema = approximate(root.schema) as JsonSchema
    const violation = schemaViolation(schema)
    if (violation) throw violation
    for (const node of root.descendants()) exposeProto(node, schema)
    // Checking for own properties is slower, and matters only for names that every object inherits.
    const ownProperties = root.descendants().some(namesInheritedProperty)
    this.ajv = new Ajv2019({ ...OPTIONS, ownProperties, meta: false, validateSchema: false })
    try {
      this.ajv.addSchema(schema, ROOT_URI)
      this.whole = this.ajv.getSchema(ROOT_URI) as ValidateFunction
    } catch (error) {
      throw new DocumentError("invalidSchema", error instanceof Error ? error.message : String(error))
    }
  }

  /** The first violation, if there is one. */
  check(value: Json): DocumentError | undefined {
    return passes(this.whole, value) ? undefined : describe("schemaViolation", this.whole.errors, value)
  }

  matches(node: SchemaNode, value: Json): boolean {
    if (typeof node.schema === "boolean") return node.schema
    let validate = this.parts.get(node)
    if (validate === undefined) {
      validate = this.ajv.getSchema(uriOf(node)) as ValidateFunction
      this.parts.set(node, validate)
    }
    return passes(validate, value)
  }
}

const uriOf = (node: SchemaNode): string => `${ROOT_URI}#${node.pointer.split("/").map(encodeURIComponent).join("/")}`

/** Ajv skips a property named `__proto__`, so its own copy of the schema gets a pattern for that name. */
function exposeProto(node: SchemaNode, copy: JsonSchema): void {
  const property = node.child("properties", "__proto__")
  if (property === undefined) return
  const keywords = valueAt(copy, parsePointer(node.pointer)) as MutableObject
  const patterns = keywords.patternProperties as MutableObject | undefined
  keywords.patternProperties = { ...patterns, "^(?:__proto__)$": { $ref: uriOf(property) } }
}

/** Ajv knows only doubles, so a document with exact numbers is judged by a rounded copy. */
function passes(validate: ValidateFunction, value: Json): boolean {
  return validate(holdsExactNumber(value) ? approximate(value) : value)
}

function holdsExactNumber(value: Json): boolean {
  if (typeof value !== "object") return typeof value === "bigint"
  if (value === null) return false
  if (value instanceof Decimal) return true
  if (isArray(value)) return value.some(holdsExactNumber)
  for (const name in value) {
    const part = value[name] as Json
    if (typeof part !== "string" && typeof part !== "number" && holdsExactNumber(part)) return true
  }
  return false
}

function approximate(value: Json): Json {
  if (typeof value === "bigint") return finite(Number(value))
  if (value instanceof Decimal) {
    const rounded = finite(Number(value.toString()))
    const lostItsFraction = Number.isInteger(rounded) && value.units % 10n ** BigInt(value.scale) !== 0n
    // Rounding must not turn a fraction into an integer.
    return lostItsFraction ? nudge(rounded, value) : rounded
  }
  if (isArray(value)) return value.map(approximate)
  return isObject(value) ? mapValues(value, approximate) : value
}

const finite = (double: number): number => Math.max(-Number.MAX_VALUE, Math.min(Number.MAX_VALUE, double))

/** The nearest double with a fraction, on the exact value's side of `whole`. */
function nudge(whole: number, exact: Decimal): number {
  const largestFraction = 2 ** 52 - 0.5
  if (Math.abs(whole) > largestFraction) return Math.sign(whole) * largestFraction
  const step = Math.min(0.5, Math.max(Number.MIN_VALUE, Math.abs(whole) * Number.EPSILON))
  return whole + step * exact.compare(Decimal.from(whole))
}

function namesInheritedProperty({ keywords: { properties, required } }: SchemaNode): boolean {
  const names = [...Object.keys(isObject(properties) ? properties : {}), ...(isArray(required) ? required : [])]
  return names.some((name) => typeof name === "string" && name in Object.prototype)
}

function describe(
  kind: "invalidSchema" | "schemaViolation",
  errors: ReadonlyArray<ErrorObject> | null | undefined,
  root: Json,
): DocumentError {
  // Of the branches of an `anyOf`, the one that got deepest is most likely the one that was meant.
  const error = errors?.reduce((best, next) => (next.instancePath.length > best.instancePath.length ? next : best))
  if (error === undefined) return new DocumentError(kind, "does not match the schema")
  const { missingProperty, additionalProperty, allowedValues } = error.params as Record<string, Json | undefined>
  const below = (name: Json): string => error.instancePath + formatPointer([String(name)])
  if (missingProperty !== undefined) return new DocumentError(kind, "is required but missing", below(missingProperty))
  if (additionalProperty !== undefined) return new DocumentError(kind, "is not allowed", below(additionalProperty))
  const choices = allowedValues === undefined ? "" : ` ${excerpt(allowedValues)}`
  const found = excerpt(valueAt(root, parsePointer(error.instancePath)) ?? null, 60)
  return new DocumentError(kind, `${error.message}${choices}, but is ${found}`, error.instancePath)
}
