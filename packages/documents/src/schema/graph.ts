import { DocumentError } from "../errors.js"
import { getOwn, isArray, isObject, type Json, type JsonObject } from "../json.js"
import { formatPointer, parsePointer } from "../pointer.js"

/** A JSON Schema, draft 2019-09. */
export type JsonSchema = boolean | JsonObject

export const ROOT_URI = "tailrace://schema/root"

const SINGLE = ["additionalProperties", "additionalItems", "unevaluatedProperties", "unevaluatedItems", "items"]
const IN_PLACE = ["if", "then", "else", "not", "contains", "propertyNames"]
const LISTS = ["allOf", "anyOf", "oneOf", "items"]
const MAPS = ["properties", "patternProperties", "dependentSchemas", "$defs", "definitions"]

/** One subschema, and the way to those it holds or refers to. */
export class SchemaNode {
  /** Empty for a boolean schema. */
  readonly keywords: JsonObject
  /** The URI that references here are relative to. */
  readonly base: string
  private readonly children = new Map<string, SchemaNode>()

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

  /** Every subschema written inside this one, itself first. */
  descendants(): Array<SchemaNode> {
    const children = [
      ...[...SINGLE, ...IN_PLACE].flatMap((keyword) => this.child(keyword) ?? []),
      ...LISTS.flatMap((keyword) => this.list(keyword)),
      ...MAPS.flatMap((keyword) => this.entries(keyword).map(([, node]) => node)),
    ]
    return [this, ...children.flatMap((node) => node.descendants())]
  }

  /** This subschema, and all that it holds or refers to at any remove. */
  reachable(found = new Set<SchemaNode>()): Set<SchemaNode> {
    for (const node of found.has(this) ? [] : this.descendants()) {
      if (found.has(node)) continue
      found.add(node)
      node.reference()?.reachable(found)
    }
    return found
  }

  /** What `$ref` or `$recursiveRef` refers to. */
  reference(): SchemaNode | undefined {
    const ref = this.keywords.$ref ?? this.keywords.$recursiveRef
    if (typeof ref !== "string") return undefined
    const [uri = "", fragment = ""] = this.resolve(ref, this.base).split("#")
    const target = fragment.startsWith("/")
      ? this.named.get(uri)?.descend(decodeURIComponent(fragment))
      : this.named.get(fragment === "" ? uri : `${uri}#${fragment}`)
    if (target === undefined) throw this.invalid(`refers to ${ref}, which is not in the schema`)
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
    if (reference.startsWith("#")) return base + reference
    if (!URL.canParse(reference, base)) throw this.invalid(`has ${reference}, which is not a URI`)
    return new URL(reference, base).href
  }
}

/** Indexes a self-contained schema: every reference must lead to a place inside it. */
export function indexSchema(schema: JsonSchema): SchemaNode {
  const root = new SchemaNode(new Map(), schema, "", ROOT_URI)
  for (const node of root.descendants()) node.reference()
  return root
}
