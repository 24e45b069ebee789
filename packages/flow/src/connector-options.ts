import { resolve } from "node:path"
import { isObject, type Json, type JsonObject, mapStrings, mapValues, valueAt } from "@tailrace/documents"
import type { FlowSpelling, Unavailable } from "@tailrace/pipeline"
import type { Spec } from "./spec.js"
import { expandVariables } from "./variables.js"

export interface OptionsRequest {
  readonly spec: Spec
  readonly spelling: FlowSpelling | undefined
  /** Dotted paths that the catalog's reader handles itself. */
  readonly taken: ReadonlyArray<string>
  readonly collection?: string
  /** Is told where an option that was renamed stands in the file. */
  readonly onRenamed: (name: string, spec: Spec) => void
}

/** Turns a catalog's config or resource into the options that its connector knows. */
export function connectorOptions({ spec, spelling = {}, taken, collection, onRenamed }: OptionsRequest): unknown {
  const { renamed = {}, ignored = {}, defaults = {}, paths = [], translate } = spelling
  /** By the text that needs it. Tests need no config, so a missing variable is an error only when that is read. */
  const missingIn = new Map<string, Unavailable>()
  const { folder } = spec.file
  spec.entries()
  let options = mapStrings(isObject(spec.value) ? spec.value : {}, (text) => {
    const { expanded, missing } = expandVariables(text, folder)
    if (missing !== undefined) missingIn.set(expanded, missing)
    return expanded
  }) as JsonObject

  for (const path of taken) options = without(options, path.split("."))
  for (const [path, name] of Object.entries(renamed)) {
    const value = valueAt(options, path.split("."))
    if (value === undefined) continue
    if (options[name] !== undefined)
      spec.at(name).report(`${name} and ${path} are one option`, "Give only one of them.")
    options = { ...without(options, path.split(".")), ...(value !== null && { [name]: value }) }
    onRenamed(name, spec.at(...path.split(".")))
  }
  for (const [path, reason] of Object.entries(ignored)) {
    if (spec.at(...path.split(".")).isPresent) spec.at(...path.split(".")).warn(reason)
    options = without(options, path.split("."))
  }
  options = { ...defaults, ...options }
  options = mapValues(options, (value, name) =>
    paths.includes(name)
      ? (mapStrings(value, (path) => (missingIn.has(path) ? path : resolve(folder, path))) as Json)
      : value,
  )
  const given = Object.entries(translate?.(options, collection) ?? options)
  const isEmpty = (name: string, value: Json): boolean =>
    value === null || (name === "advanced" && isObject(value) && Object.keys(value).length === 0)
  return mapStrings(
    Object.fromEntries(given.filter(([name, value]) => !isEmpty(name, value))),
    (text) => missingIn.get(text) ?? text,
  )
}

/** Also removes the parents that it leaves empty. */
function without(object: JsonObject, [name = "", ...rest]: ReadonlyArray<string>): JsonObject {
  const { [name]: child, ...others } = object
  if (rest.length === 0) return others
  if (!isObject(child)) return object
  const left = without(child, rest)
  return Object.keys(left).length === 0 ? others : { ...object, [name]: left }
}
