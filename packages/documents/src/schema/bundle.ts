import { DocumentError } from "../errors.js"
import { isArray, isObject, type Json, type JsonObject, type MutableObject, mapValues, setOwn } from "../json.js"
import { formatPointer, parsePointer, valueAt } from "../pointer.js"

/** Their values are data, in which `$ref` is a word like any other. */
const DATA = new Set(["const", "default", "enum", "examples"])
const DEFINITIONS = ["$defs", "definitions"]
/** Their keys are names, not keywords. */
const NAMED = new Set(["properties", "patternProperties", "dependentSchemas", "dependencies", ...DEFINITIONS])
const IDENTIFIERS = ["$id", "$schema", "$anchor", "$dynamicAnchor", "$recursiveAnchor"]
const REFERENCES = ["$ref", "$dynamicRef", "$recursiveRef"]

/** Bounds the copies that dynamic references may cause. */
const MAX_COPIES = 1000

/** By the name of a dynamic anchor, where it is. `$recursiveAnchor` has the empty name. */
type Anchors = ReadonlyMap<string, string>

interface Reference {
  readonly written: string
  readonly target: URL
  readonly isDynamic: boolean
  /** Where it stands. */
  readonly pointer: string
}

/** What was taken out of a subschema. */
interface Origin {
  /** The dynamic anchors of its resource, which is the nearest schema with an `$id`. */
  readonly anchors: Anchors
  readonly references: ReadonlyArray<Reference>
  /** The document that it stands in. */
  readonly source: URL
}

const withoutFragment = (url: URL): string => url.href.replace(/#.*$/s, "")
const asFragment = (pointer: string): string =>
  `#${pointer.split("/").map(encodeURIComponent).join("/").replaceAll("%24", "$")}`

/**
 * Makes one schema of several documents, in which every reference is a plain `$ref` to a pointer from the root.
 * Its methods throw a `DocumentError` for a reference that leads nowhere.
 */
export class SchemaBundle {
  /** By URI, with an anchor or without: where that schema now is. */
  private readonly pointers = new Map<string, string>()
  private readonly origins = new Map<Json, Origin>()
  private readonly root: MutableObject
  private files = 0
  /** The document that is being copied. */
  private source: URL

  /** `isLeft` picks the URIs that someone else will define. References to those stay, and copies of them go. */
  constructor(
    schema: JsonObject,
    base: URL,
    private readonly isLeft: (uri: string) => boolean = () => false,
  ) {
    this.source = base
    this.pointers.set(withoutFragment(base), "")
    this.root = this.copy(schema, base, [], new Map()) as MutableObject
  }

  /** Each document that is referred to and not yet there, with those that `add` goes on to bring in. */
  *missing(): Iterable<{ readonly url: URL; readonly referrer: URL }> {
    for (const { references, source } of this.origins.values()) {
      for (const uri of references.map(({ target }) => withoutFragment(target))) {
        if (!this.pointers.has(uri) && !this.isLeft(uri)) yield { url: new URL(uri), referrer: source }
      }
    }
  }

  add(url: URL, document: Json): void {
    const name = `${++this.files}-${url.pathname.replace(/^.*\//s, "").replace(/[^\w.-]/g, "_")}`
    this.pointers.set(url.href, formatPointer(["$defs", name]))
    this.source = url
    const copy = this.copy(document, url, ["$defs", name], new Map())
    this.root.$defs = { ...(isObject(this.root.$defs) && this.root.$defs), [name]: copy }
  }

  finish(): JsonObject {
    const origins = [...this.origins.values()]
    const isDynamic = origins.some(({ references }) => references.some((one) => this.anchorOf(one) !== undefined))
    if (!isDynamic) return this.link(this.root, undefined, (pointer) => pointer) as JsonObject

    // Where a dynamic reference leads depends on the way to it, so a target is copied for each scope that reaches it.
    const copies: MutableObject = {}
    const places = new Map<string, string>()
    const placeOf = (pointer: string, scope: Anchors): string => {
      const id = JSON.stringify([pointer, ...scope])
      const known = places.get(id)
      if (known !== undefined) return known
      if (places.size > MAX_COPIES) throw new DocumentError("invalidSchema", "has too many dynamic references")
      const name = `${places.size + 1}-dynamic`
      const target = valueAt(this.root, parsePointer(pointer))
      if (target === undefined) return pointer
      places.set(id, `/$defs/${name}`)
      copies[name] = this.link(target, scope, placeOf)
      return `/$defs/${name}`
    }
    const scope = this.origins.get(this.root)?.anchors ?? new Map()
    places.set(JSON.stringify(["", ...scope]), "")
    return { ...(this.link(this.root, scope, placeOf) as JsonObject), $defs: copies }
  }

  private copy(value: Json, base: URL, path: ReadonlyArray<string | number>, outer: Map<string, string>): Json {
    if (isArray(value)) return value.map((item, index) => this.copy(item, base, [...path, index], outer))
    if (!isObject(value)) return value
    const pointer = formatPointer(path)
    const { $id, $anchor, $dynamicAnchor, $recursiveAnchor } = value
    const here = typeof $id === "string" ? resolveUri($id, base, pointer) : base
    if (path.length > 0 && this.isLeft(withoutFragment(here))) return true
    const anchors = withoutFragment(here) === withoutFragment(base) ? outer : new Map<string, string>()
    if (typeof $id === "string") this.pointers.set(here.href.replace(/#$/, ""), pointer)
    for (const name of [$anchor, $dynamicAnchor]) {
      if (typeof name === "string") this.pointers.set(`${withoutFragment(here)}#${name}`, pointer)
    }
    if (typeof $dynamicAnchor === "string") anchors.set($dynamicAnchor, pointer)
    if ($recursiveAnchor === true && !anchors.has("")) anchors.set("", pointer)

    const holder: MutableObject = {}
    const references: Array<Reference> = []
    this.origins.set(holder, { anchors, references, source: this.source })
    for (const [keyword, child] of Object.entries(value)) {
      if (IDENTIFIERS.includes(keyword)) continue
      if (REFERENCES.includes(keyword) && typeof child === "string") {
        const target = resolveUri(child, here, pointer)
        references.push({ written: child, target, isDynamic: keyword !== "$ref", pointer })
        // It keeps its place among the keywords.
        holder.$ref = child
      } else if (NAMED.has(keyword) && isObject(child)) {
        holder[keyword] = mapValues(child, (one, name) => this.copy(one, here, [...path, keyword, name], anchors))
      } else setOwn(holder, keyword, DATA.has(keyword) ? child : this.copy(child, here, [...path, keyword], anchors))
    }
    return holder
  }

  /** Without a `scope`, references are static, and definitions stay where they are. */
  private link(value: Json, scope: Anchors | undefined, placeOf: (pointer: string, scope: Anchors) => string): Json {
    if (isArray(value)) return value.map((item) => this.link(item, scope, placeOf))
    if (!isObject(value)) return value
    const origin = this.origins.get(value)
    if (origin === undefined) return mapValues(value, (child) => this.link(child, scope, placeOf))
    // The outermost anchor of a name wins.
    const inner = new Map([...origin.anchors, ...(scope ?? [])])
    const kept = Object.entries(value).filter(([keyword]) => scope === undefined || !DEFINITIONS.includes(keyword))
    const linked = mapValues(Object.fromEntries(kept), (child) => this.link(child, scope && inner, placeOf))
    const [first, ...others] = origin.references.map((reference) => {
      if (this.isLeft(withoutFragment(reference.target))) return reference.written
      const anchor = this.anchorOf(reference)
      return asFragment(placeOf((anchor === undefined ? undefined : inner.get(anchor)) ?? this.find(reference), inner))
    })
    if (first !== undefined) linked.$ref = first
    if (others.length > 0) linked.allOf = [linked.allOf ?? [], others.map(($ref) => ({ $ref }))].flat()
    return linked
  }

  /** A reference is dynamic only if its static target has a dynamic anchor of that name. */
  private anchorOf(reference: Reference): string | undefined {
    if (!reference.isDynamic) return undefined
    const [name, pointer] = [reference.target.hash.slice(1), this.find(reference)]
    const anchors = this.origins.get(valueAt(this.root, parsePointer(pointer)) ?? null)?.anchors
    return anchors?.get(name) === pointer ? name : undefined
  }

  private find({ written, target, pointer }: Reference): string {
    const [uri, fragment] = [withoutFragment(target), decodeFragment(target.hash.slice(1))]
    const isAnchor = fragment !== "" && !fragment.startsWith("/")
    const found = this.pointers.get(isAnchor ? `${uri}#${fragment}` : uri)
    if (found !== undefined) return isAnchor ? found : found + fragment
    throw new DocumentError("invalidSchema", `refers to ${written}, which is not in the schema`, pointer)
  }
}

/** A percent sign that begins no escape stands for itself. */
export const decodeFragment = (fragment: string): string =>
  fragment.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll("%", ""), "hex").toString())

/** Throws a `DocumentError` about the subschema at `pointer`. */
export function resolveUri(reference: string, base: URL, pointer: string): URL {
  // `URL` resolves nothing against a URN.
  const absolute = reference.startsWith("#") || reference === "" ? withoutFragment(base) + reference : reference
  if (URL.canParse(absolute, base.href)) return new URL(absolute, base)
  throw new DocumentError("invalidSchema", `has ${reference}, which is not a URI`, pointer)
}
