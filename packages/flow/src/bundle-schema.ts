import {
  formatPointer,
  isArray,
  isObject,
  type Json,
  type JsonObject,
  type MutableObject,
  setOwn,
} from "@tailrace/documents"
import { resolveReference, SourceFile, UnreadableFile } from "./source-file.js"

/** Their values are data, in which `$ref` is a word like any other. */
const DATA = new Set(["const", "default", "enum", "examples"])
/** Their keys are names, not keywords. */
const NAMED = new Set(["properties", "patternProperties", "dependentSchemas", "$defs", "definitions"])

/** Bounds a chain of remote schemas that never ends. */
const MAX_FILES = 1000

const withoutFragment = (url: URL): string => url.href.replace(/#.*$/s, "")

/**
 * Makes a schema self-contained: each file that it refers to goes under `$defs`, and every reference becomes a
 * pointer from the root. Flow's own `flow://` references are left for the collection to fill in.
 */
export async function bundleSchema(schema: JsonObject, base: URL): Promise<JsonObject> {
  /** By URI, with an anchor or without: where that schema now is. */
  const pointers = new Map<string, string>()
  const references: Array<{ readonly holder: MutableObject; readonly target: URL }> = []

  function copy(value: Json, scope: URL, path: ReadonlyArray<string | number>, isNamed = false): Json {
    if (isArray(value)) return value.map((item, index) => copy(item, scope, [...path, index]))
    if (!isObject(value)) return value
    const { $id, $anchor, $ref } = isNamed ? ({} as JsonObject) : value
    const here = typeof $id === "string" ? resolveReference($id, scope) : scope
    if (typeof $id === "string") pointers.set(here.href.replace(/#$/, ""), formatPointer(path))
    if (typeof $anchor === "string") pointers.set(`${withoutFragment(here)}#${$anchor}`, formatPointer(path))
    const holder: MutableObject = {}
    for (const [name, child] of Object.entries(value)) {
      if (!isNamed && ["$id", "$anchor", "$schema"].includes(name)) continue
      setOwn(
        holder,
        name,
        !isNamed && DATA.has(name) ? child : copy(child, here, [...path, name], !isNamed && NAMED.has(name)),
      )
    }
    if (typeof $ref === "string" && !$ref.startsWith("flow://"))
      references.push({ holder, target: resolveReference($ref, here) })
    return holder
  }

  pointers.set(withoutFragment(base), "")
  const root = copy(schema, base, []) as MutableObject
  const files: MutableObject = {}
  for (const { holder, target } of references) {
    const uri = withoutFragment(target)
    if (!pointers.has(uri)) {
      const count = Object.keys(files).length
      if (count >= MAX_FILES) throw new UnreadableFile(`the schema refers to more than ${MAX_FILES} files`)
      const name = `${count + 1}-${target.pathname
        .split("/")
        .at(-1)
        ?.replace(/[^\w.-]/g, "_")}`
      pointers.set(uri, formatPointer(["$defs", name]))
      files[name] = copy((await SourceFile.read(new URL(uri))).value, new URL(uri), ["$defs", name])
    }
    const fragment = decodeURIComponent(target.hash.slice(1))
    const pointer =
      fragment === "" || fragment.startsWith("/") ? pointers.get(uri) + fragment : pointers.get(`${uri}#${fragment}`)
    if (pointer === undefined) throw new UnreadableFile(`no schema has the anchor #${fragment}`)
    holder.$ref = `#${pointer.split("/").map(encodeURIComponent).join("/").replaceAll("%24", "$")}`
  }
  if (Object.keys(files).length > 0) root.$defs = { ...(isObject(root.$defs) && root.$defs), ...files }
  return root
}
