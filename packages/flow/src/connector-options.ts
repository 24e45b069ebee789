import { resolve } from "node:path"
import { isArray, isObject, type Json, type JsonObject, mapStrings, mapValues, valueAt } from "@tailrace/documents"
import { type ConfigSchema, type FlowSpelling, optionNames, suggest, type Unavailable } from "@tailrace/pipeline"
import type { Spec } from "./spec.js"
import { expandVariables } from "./variables.js"

export interface OptionsRequest {
  readonly spec: Spec
  readonly schema: ConfigSchema<unknown>
  readonly spelling: FlowSpelling | undefined
  /** Dotted paths that the catalog's reader handles itself. */
  readonly taken: ReadonlyArray<string>
  readonly collection?: string
  /** Is told where an option that was renamed stands in the file. */
  readonly onRenamed: (path: ReadonlyArray<string>, spec: Spec) => void
}

/** Turns a catalog's config or resource into the options that its connector knows. */
export function connectorOptions(request: OptionsRequest): unknown {
  const { spec, spelling = {}, taken, collection, onRenamed } = request
  const { renamed = {}, ignored = {}, unsupported = {}, defaults = {}, paths = [], translate } = spelling
  /** By the text that needs it. A missing variable is an error only when the config is read. */
  const missingIn = new Map<string, Unavailable>()
  const { folder } = spec.file
  spec.entries()
  let options = mapStrings(isObject(spec.value) ? spec.value : {}, (text) => {
    const { expanded, missing } = expandVariables(text, folder)
    if (missing !== undefined) missingIn.set(expanded, missing)
    return expanded
  }) as JsonObject

  for (const path of taken) options = changed(options, path, undefined)
  for (const [path, { reason, remedy, except = [], covers = path }] of Object.entries(unsupported)) {
    const value = valueAt(options, path.split("."))
    if (value === undefined || except.includes(value)) continue
    if (!isUnset(value)) {
      const subject = except.length > 0 ? `${path}: ${String(value)}` : path
      spec.at(...path.split(".")).report(`${subject} is not supported: ${reason}`, remedy)
    }
    options = changed(options, isUnset(value) ? path : covers, undefined)
  }
  for (const [path, name] of Object.entries(renamed)) {
    const value = valueAt(options, path.split("."))
    if (value === undefined) continue
    if (valueAt(options, name.split(".")) !== undefined)
      spec.at(...name.split(".")).report(`${name} and ${path} are one option`, "Give only one of them.")
    options = changed(changed(options, path, undefined), name, value ?? undefined)
    onRenamed(name.split("."), spec.at(...path.split(".")))
  }
  for (const [path, reason] of Object.entries(ignored)) {
    if (spec.at(...path.split(".")).isPresent) spec.at(...path.split(".")).warn(reason)
    options = changed(options, path, undefined)
  }
  options = { ...defaults, ...spelling.taskDefaults?.(spec.subject), ...options }
  for (const path of paths) {
    const value = valueAt(options, path.split("."))
    const absolute = mapStrings(value ?? null, (file) => (missingIn.has(file) ? file : resolve(folder, file)))
    if (value !== undefined) options = changed(options, path, absolute as Json)
  }
  const given = Object.entries(translate?.(options, collection) ?? options)
  const kept = given.filter(([name, value]) => value !== null && !reportUnknown(request, name, value))
  return mapValues(
    Object.fromEntries(kept),
    (value) => mapStrings(value, (text) => missingIn.get(text) ?? text) as Json,
  )
}

/** Flow's forms write these for an option that nobody has set. */
const isUnset = (value: Json): boolean =>
  !value || (isArray(value) ? value.length === 0 : isObject(value) && Object.values(value).every(isUnset))

/**
 * Reports an option that is left in one of Flow's groups, such as `advanced`, or that is a slip for one of Flow's names.
 * The connector's own check would name only the group, and suggest only its own names. False if that check will do.
 */
function reportUnknown({ spec, schema, spelling = {}, taken }: OptionsRequest, name: string, value: Json): boolean {
  const ours = optionNames(schema)
  if (ours.includes(name)) return false
  const flows = [...taken, ...Object.keys({ ...spelling.renamed, ...spelling.ignored, ...spelling.unsupported })]
  const isGroup = (path: string): boolean => path === "advanced" || flows.some((known) => known.startsWith(`${path}.`))
  const leaves = (path: ReadonlyArray<string>, part: Json): Array<ReadonlyArray<string>> =>
    isObject(part) && isGroup(path.join("."))
      ? Object.entries(part).flatMap(([inner, child]) => leaves([...path, inner], child))
      : [path]
  if (isGroup(name) ? !isObject(value) : suggest(name, [...ours, ...flows], "") === suggest(name, ours, ""))
    return false
  for (const path of leaves([name], value)) {
    const siblings = flows.filter((known) => known.startsWith(`${name}.`))
    const remedy = suggest(path.join("."), isGroup(name) ? siblings : flows, "Remove it.")
    spec.at(...path).report(`${path.join(".")} is not a known option`, remedy)
  }
  return true
}

/** Sets the option at a dotted path. Without a value it removes the option, and the parents that this leaves empty. */
function changed(object: JsonObject, path: string, value: Json | undefined): JsonObject {
  const [name = "", ...rest] = path.split(".")
  const { [name]: child = {}, ...others } = object
  if (rest.length === 0) return value === undefined ? others : { ...object, [name]: value }
  if (!isObject(child)) return object
  const left = changed(child, rest.join("."), value)
  return Object.keys(left).length === 0 ? others : { ...object, [name]: left }
}
