import { _, Ajv2019, type ErrorObject, type Options, type ValidateFunction } from "ajv/dist/2019.js"
import { DocumentError } from "../errors.js"
import { isArray, isObject, type Json, type JsonObject, type MutableObject } from "../json.js"
import { excerpt } from "../json-text.js"
import { formatPointer, parsePointer, valueAt } from "../pointer.js"
import { type Assertion, assertionFor } from "./assertions.js"
import { approximate, exactValue, holdsExactNumber } from "./exact-numbers.js"
import { formats } from "./formats.js"
import type { JsonSchema, SchemaNode } from "./graph.js"
import { compilePattern } from "./patterns.js"

const regExp = Object.assign((pattern: string) => compilePattern(pattern), { code: "compilePattern" })
const OPTIONS: Options = { strict: false, strictNumbers: true, logger: false, formats, code: { regExp } }

export const DIALECT = "https://json-schema.org/draft/2019-09/schema"

/** The keywords that Ajv is given as they are, unless there is an assertion for them. */
const PLAIN = new Set([
  ...["type", "const", "enum", "format", "pattern", "minLength", "maxLength", "required", "dependentRequired"],
  ...["minItems", "maxItems", "minContains", "maxContains", "minProperties", "maxProperties"],
])
const ONE_SCHEMA = ["additionalProperties", "propertyNames", "contains", "not", "if", "then", "else"]

/** Ajv's keyword for a list of assertions. */
const ASSERTIONS = "assertions"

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
  /** The subschemas that Ajv has been given, with their ids there. */
  private readonly ids = new Map<SchemaNode, string>()

  /** Throws a `DocumentError` if the schema is not valid. */
  constructor(root: SchemaNode) {
    const nodes = [...root.reachable()]
    // The metaschema looks neither into `prefixItems`, nor behind a reference to a place that holds no schemas.
    const unseen = nodes.flatMap((node) => [...node.list("prefixItems"), node.reference() ?? []].flat())
    for (const { schema, pointer } of new Set([root, ...unseen])) {
      const violation = schemaViolation(schema)
      if (violation) throw new DocumentError("invalidSchema", violation.reason, pointer + violation.pointer)
    }
    for (const node of nodes) node.checkPatterns()
    // Checking for own properties is slower, and matters only for names that every object inherits.
    const ownProperties = nodes.some(namesInheritedProperty)
    this.ajv = new Ajv2019({ ...OPTIONS, ownProperties, meta: false, validateSchema: false, inlineRefs: 10 })
    this.ajv.addKeyword({
      keyword: ASSERTIONS,
      post: true,
      error: { message: "", params: ({ params }) => _`{violation: ${params.violation}}` },
      code(context) {
        const { gen, data, it } = context
        const judge = gen.scopeValue("keyword", { ref: judgeBy(context.schema) })
        const violation = gen.const("violation", _`${judge}(${data}, ${it.parentData}, ${it.parentDataProperty})`)
        context.setParams({ violation })
        context.fail(_`${violation} !== undefined`)
      },
    })
    try {
      this.whole = this.compiled(root)
    } catch (error) {
      throw new DocumentError("invalidSchema", error instanceof Error ? error.message : String(error))
    }
  }

  /** The first violation, if there is one. */
  check(value: Json): DocumentError | undefined {
    return passes(this.whole, value) ? undefined : describe("schemaViolation", this.whole.errors, value)
  }

  readonly matches = (node: SchemaNode, value: Json): boolean =>
    typeof node.schema === "boolean" ? node.schema : passes(this.parts.get(node) ?? this.compiled(node), value)

  private compiled(node: SchemaNode): ValidateFunction {
    const validate = this.ajv.getSchema(this.idOf(node)) as ValidateFunction
    this.parts.set(node, validate)
    return validate
  }

  private idOf(node: SchemaNode): string {
    let id = this.ids.get(node)
    if (id === undefined) {
      id = `tailrace://schema/${this.ids.size}`
      this.ids.set(node, id)
      this.ajv.addSchema({ allOf: [this.forAjv(node)] }, id)
    }
    return id
  }

  /** A subschema in draft 2019-09, with its references resolved and without its annotations. */
  private forAjv(node: SchemaNode): JsonSchema {
    if (typeof node.schema === "boolean") return node.schema
    const { keywords } = node
    const schema: MutableObject = {}
    const assertions: Array<Assertion> = []
    for (const [keyword, value] of Object.entries(keywords)) {
      const assertion = assertionFor(node, keyword, this.matches)
      if (assertion !== undefined) assertions.push(assertion)
      else if (PLAIN.has(keyword)) schema[keyword] = approximate(value)
      else if (ONE_SCHEMA.includes(keyword)) schema[keyword] = this.forAjv(node.child(keyword) as SchemaNode)
      else if (/^(?:all|any|one)Of$/.test(keyword)) schema[keyword] = node.list(keyword).map((one) => this.forAjv(one))
      else if (/^(?:properties|patternProperties|dependentSchemas|dependencies)$/.test(keyword)) {
        const children = node.entries(keyword).map(([name, child]) => [name, this.forAjv(child)])
        schema[keyword] = { ...(value as JsonObject), ...Object.fromEntries(children) }
      }
    }
    spreadProperties(schema)
    if (keywords.nullable === true && keywords.type !== undefined) schema.nullable = true
    const [tuple, rest, target] = [node.tuple(), node.rest(), node.reference()]
    if (tuple.length > 0) schema.items = tuple.map((item) => this.forAjv(item))
    if (rest !== undefined) schema[tuple.length > 0 ? "additionalItems" : "items"] = this.forAjv(rest)
    if (target !== undefined) schema.$ref = this.idOf(target)
    // Ajv skips a property named `__proto__`, but not a pattern for that name.
    const proto = node.child("properties", "__proto__")
    if (proto !== undefined) {
      schema.patternProperties = { ...(schema.patternProperties as JsonObject), "^(?:__proto__)$": this.forAjv(proto) }
    }
    return assertions.length === 0 ? schema : Object.assign(schema, { [ASSERTIONS]: assertions })
  }
}

const judgeBy =
  (assertions: ReadonlyArray<Assertion>) =>
  (rounded: Json, parent: object | undefined, token: string | number): DocumentError | undefined => {
    const value = exactValue(rounded, parent, token)
    for (const assertion of assertions) {
      const violation = assertion(value)
      if (violation !== undefined) return violation
    }
    return undefined
  }

function passes(validate: ValidateFunction, value: Json): boolean {
  if (!holdsExactNumber(value)) return validate(value)
  const parentData = approximate([value]) as Array<Json>
  const context = { instancePath: "", parentData, parentDataProperty: 0, rootData: parentData, dynamicAnchors: {} }
  return validate(parentData[0], context)
}

function namesInheritedProperty({ keywords }: SchemaNode): boolean {
  const { properties, required, dependentRequired, dependentSchemas, dependencies } = keywords
  const named = [properties, dependentRequired, dependentSchemas, dependencies].filter(isObject)
  const lists = [required, ...named.flatMap((names) => Object.values(names))].filter(isArray)
  const names = [...named.flatMap((names) => Object.keys(names)), ...lists.flat()]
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
  const { violation } = error.params as { readonly violation?: DocumentError }
  if (violation !== undefined) return new DocumentError(kind, violation.reason, error.instancePath + violation.pointer)
  const { missingProperty, additionalProperty, allowedValues } = error.params as Record<string, Json | undefined>
  const below = (name: Json): string => error.instancePath + formatPointer([String(name)])
  if (missingProperty !== undefined) return new DocumentError(kind, "is required but missing", below(missingProperty))
  if (additionalProperty !== undefined) return new DocumentError(kind, "is not allowed", below(additionalProperty))
  const choices = allowedValues === undefined ? "" : ` ${excerpt(allowedValues)}`
  const found = excerpt(valueAt(root, parsePointer(error.instancePath)) ?? null, 60)
  return new DocumentError(kind, `${error.message}${choices}, but is ${found}`, error.instancePath)
}

const MAX_NESTED_PROPERTIES = 200

/** Ajv nests each property's check inside the last one's, which overflows the stack for a table of 1,600 columns. */
function spreadProperties(schema: MutableObject): void {
  const entries = Object.entries(schema.properties ?? {})
  if (entries.length <= MAX_NESTED_PROPERTIES) return
  const parts = Array.from({ length: Math.ceil(entries.length / MAX_NESTED_PROPERTIES) }, (_, part) => ({
    properties: Object.fromEntries(entries.slice(part * MAX_NESTED_PROPERTIES, (part + 1) * MAX_NESTED_PROPERTIES)),
  }))
  schema.allOf = [...((schema.allOf ?? []) as Array<Json>), ...parts]
  schema.properties = Object.fromEntries(entries.map(([name]) => [name, true]))
}
