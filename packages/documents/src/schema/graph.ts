import { DocumentError } from "../errors.js"
import { getOwn, isArray, isObject, type Json, type JsonObject } from "../json.js"
import { stringifyJson } from "../json-text.js"
import { formatPointer, parsePointer } from "../pointer.js"
import { decodeFragment, resolveUri, SchemaBundle } from "./bundle.js"
import { compilePattern } from "./patterns.js"

/** A JSON Schema, draft 2019-09 or 2020-12. */
export type JsonSchema = boolean | JsonObject

/** Whether a value passes a subschema. */
export type Matcher = (node: SchemaNode, value: Json) => boolean

/** The keyword of a subschema that shapes a location but is never checked, as something else makes sure of it. */
export const ASSUMES = "tailrace:assumes"

const ROOT_URI = "tailrace://schema/root"

const SINGLE = ["additionalProperties", "additionalItems", "unevaluatedProperties", "unevaluatedItems", "items"]
const IN_PLACE = ["if", "then", "else", "not", "contains", "propertyNames"]
const LISTS = ["allOf", "anyOf", "oneOf", "items", "prefixItems"]
const MAPS = ["properties", "patternProperties", "dependentSchemas", "dependencies"]
const DEFINITIONS = ["$defs", "definitions"]

/** One subschema, and the way to those it holds or refers to. */
export class SchemaNode {
  /** Empty for a boolean schema. */
  readonly keywords: JsonObject
  /** The URI that references here are relative to. */
  readonly base: string
  private readonly children = new Map<string, SchemaNode>()
  private target: SchemaNode | undefined
  private patterns: ReadonlyArray<readonly [RegExp, SchemaNode]> | undefined

  constructor(
    private readonly named: Map<string, SchemaNode>,
    readonly schema: Json,
    readonly pointer: string,
    parentBase: string,
  ) {
    this.keywords = isObject(schema) ? schema : {}
    const { $id, $anchor } = this.keywords
    const id = typeof $id === "string" ? this.resolve($id, parentBase) : undefined
    this.base = id?.split("#")[0] ?? parentBase
    if (pointer === "") named.set(this.base, this)
    if (id !== undefined) named.set(id.replace(/#$/, ""), this)
    if (typeof $anchor === "string") named.set(`${this.base}#${$anchor}`, this)
  }

  /** The subschema under a keyword such as `then`, or under `properties` and a name. */
  child(...tokens: ReadonlyArray<string>): SchemaNode | undefined {
    const path = formatPointer(tokens)
    const known = this.children.get(path)
    if (known !== undefined) return known
    let schema: Json | undefined = this.schema
    for (const token of tokens) {
      schema = isArray(schema) ? schema[Number(token)] : isObject(schema) ? getOwn(schema, token) : undefined
    }
    if (typeof schema !== "boolean" && !isObject(schema)) return undefined
    const node = new SchemaNode(this.named, schema, this.pointer + path, this.base)
    this.children.set(path, node)
    return node
  }

  list(keyword: string): Array<SchemaNode> {
    const schemas = this.keywords[keyword]
    return isArray(schemas) ? schemas.flatMap((_, index) => this.child(keyword, String(index)) ?? []) : []
  }

  entries(keyword: string): Array<readonly [name: string, node: SchemaNode]> {
    const schemas = this.keywords[keyword]
    return Object.keys(isObject(schemas) ? schemas : {}).flatMap((name) => {
      const node = this.child(keyword, name)
      return node === undefined ? [] : [[name, node] as const]
    })
  }

  /** The schemas of an array's leading items, which 2019-09 lists under `items`. */
  tuple(): Array<SchemaNode> {
    return this.list(this.keywords.prefixItems === undefined ? "items" : "prefixItems")
  }

  /** The schema of the items after those. */
  rest(): SchemaNode | undefined {
    return this.child(isArray(this.keywords.items) ? "additionalItems" : "items")
  }

  itemSchema(index: number): SchemaNode | undefined {
    return this.tuple()[index] ?? this.rest()
  }

  propertySchemas(name: string): Array<SchemaNode> {
    this.patterns ??= this.entries("patternProperties").map(([pattern, child]) => [compilePattern(pattern), child])
    const matching = this.patterns.filter(([pattern]) => pattern.test(name)).map(([, child]) => child)
    const declared = [this.child("properties", name) ?? [], matching].flat()
    return declared.length > 0 ? declared : [this.child("additionalProperties") ?? []].flat()
  }

  /** This subschema, and those that it applies to the same value, by the branches that the value passes. */
  applying(value: Json, matches: Matcher, applied = new Set<SchemaNode>()): Set<SchemaNode> {
    if (applied.has(this)) return applied
    applied.add(this)
    const passing = (branch: SchemaNode): boolean => matches(branch, value)
    const next = [this.reference(), ...this.list("allOf")]
    next.push(...this.list("anyOf").filter(passing), ...this.list("oneOf").filter(passing))
    const condition = this.child("if")
    if (condition) next.push(...(passing(condition) ? [condition, this.child("then")] : [this.child("else")]))
    for (const [name, dependent] of this.entries("dependentSchemas")) {
      if (isObject(value) && getOwn(value, name) !== undefined) next.push(dependent)
    }
    for (const child of next) child?.applying(value, matches, applied)
    return applied
  }

  /** Throws a `DocumentError` for a pattern that does not compile. */
  checkPatterns(): void {
    const { pattern } = this.keywords
    const named = this.entries("patternProperties").map(([name]) => [name, "patternProperties"] as const)
    for (const [text, keyword] of typeof pattern === "string" ? [[pattern, "pattern"] as const, ...named] : named) {
      try {
        compilePattern(text)
      } catch (error) {
        const reason = `is not a regular expression (${(error as Error).message.replace(/^.*: /s, "")})`
        throw new DocumentError("invalidSchema", reason, `${this.pointer}/${keyword}`)
      }
    }
  }

  /** Every subschema written inside this one, itself first. */
  descendants(): Array<SchemaNode> {
    return [this, ...this.inner([...MAPS, ...DEFINITIONS]).flatMap((node) => node.descendants())]
  }

  /** This subschema, and all that it applies at any remove. A definition that nothing refers to is not among them. */
  reachable(): Set<SchemaNode> {
    const found = new Set<SchemaNode>([this])
    for (const node of found) for (const next of [node.inner(MAPS), node.reference() ?? []].flat()) found.add(next)
    return found
  }

  private inner(maps: ReadonlyArray<string>): Array<SchemaNode> {
    return Object.keys(this.keywords).flatMap((keyword) => {
      if (maps.includes(keyword)) return this.entries(keyword).map(([, node]) => node)
      if (LISTS.includes(keyword) && isArray(this.keywords[keyword])) return this.list(keyword)
      return SINGLE.includes(keyword) || IN_PLACE.includes(keyword) ? (this.child(keyword) ?? []) : []
    })
  }

  /** What `$ref` refers to. */
  reference(): SchemaNode | undefined {
    const ref = this.keywords.$ref
    if (typeof ref !== "string" || this.target !== undefined) return this.target
    const [uri = "", fragment = ""] = this.resolve(ref, this.base).split("#")
    const target = fragment.startsWith("/")
      ? this.named.get(uri)?.descend(decodeFragment(fragment))
      : this.named.get(fragment === "" ? uri : `${uri}#${fragment}`)
    if (target === undefined) throw this.invalid(`refers to ${ref}, which is not in the schema`)
    this.target = target
    return target
  }

  invalid(reason: string): DocumentError {
    return new DocumentError("invalidSchema", reason, this.pointer)
  }

  private descend(pointer: string): SchemaNode | undefined {
    if (pointer === "") return this
    for (const [path, node] of this.children) {
      if (pointer === path || pointer.startsWith(`${path}/`)) return node.descend(pointer.slice(path.length))
    }
    return this.child(...parsePointer(pointer))
  }

  private resolve(reference: string, base: string): string {
    return reference.startsWith("#") ? base + reference : resolveUri(reference, new URL(base), this.pointer).href
  }
}

/** Indexes a self-contained schema: every reference must lead to a place inside it. */
export function indexSchema(schema: JsonSchema): SchemaNode {
  const isDynamic = isObject(schema) && /"\$(?:dynamicRef|dynamicAnchor|recursiveRef)":/.test(stringifyJson(schema))
  const plain = isDynamic ? new SchemaBundle(schema, new URL(ROOT_URI)).finish() : schema
  const root = new SchemaNode(new Map(), plain, "", ROOT_URI)
  // It makes every `$id` and `$anchor` known.
  root.descendants()
  const sound = new Set<SchemaNode>()
  for (const node of root.reachable()) refuseLoop(node, [], sound)
  return root
}

/** A subschema that applies itself to the same value would be checked for ever. */
function refuseLoop(node: SchemaNode, path: ReadonlyArray<SchemaNode>, sound: Set<SchemaNode>): void {
  if (sound.has(node)) return
  if (path.includes(node)) throw node.invalid("refers to itself without end")
  const next = [node.reference() ?? [], node.list("allOf")].flat()
  for (const other of next) refuseLoop(other, [...path, node], sound)
  sound.add(node)
}
