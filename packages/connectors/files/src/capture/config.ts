import { isArray, isObject, type Json, type JsonObject } from "@tailrace/documents"
import { optional } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"

export const ModeField = {
  mode: optional(
    Schema.Literal("table", "append"),
    "table follows changed and vanished rows; append takes each row once. The default is append for a collection that reduces, and otherwise table.",
  ),
}

export const FileResource = Schema.Struct(ModeField)
export type FileResource = typeof FileResource.Type

export const UNUSED_STREAM = { ignored: { stream: "a binding needs no name here" } }

const isAuto = (value: Json): boolean => value === null || value === "auto" || (isArray(value) && value.length === 0)

/** Flattens Flow's `parser: {compression, format: {type, config}}`. What is found by itself anyway is dropped. */
export function translateParser(options: JsonObject): JsonObject {
  if (!isObject(options.parser)) return options
  const { compression, format = null, ...rest } = options.parser
  const { type = null, config = {} } = isObject(format) ? format : { type: format }
  const { headers = null, lineEnding: _, errorThreshold, ...dialect } = isObject(config) ? config : ({} as JsonObject)
  const isHonoured =
    compression === undefined || isAuto(compression) || compression === "gzip" || compression === "none"
  const parser = {
    ...dialect,
    format: type,
    columns: headers,
    ...(isHonoured ? {} : { compression }),
    ...(errorThreshold ? { errorThreshold } : {}),
    ...rest,
  }
  return { ...options, parser: Object.fromEntries(Object.entries(parser).filter(([, value]) => !isAuto(value))) }
}
