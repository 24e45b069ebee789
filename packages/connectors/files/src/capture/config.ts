import { isArray, isObject, type Json, type JsonObject } from "@tailrace/documents"
import { optional } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"

export const FollowFields = {
  mode: optional(
    Schema.Literal("table", "append"),
    "table follows changed and vanished rows; append takes each row once. The default is append for a collection that reduces, and otherwise table.",
  ),
  allowEmpty: optional(
    Schema.Boolean,
    "Whether a file that becomes empty deletes its rows. By default it is taken for a failed export, and the rows stay.",
  ),
}

export const FileResource = Schema.Struct(FollowFields)
export type FileResource = typeof FileResource.Type

/** Flow's `syncMode` says how a file is fetched, and here every change is found by comparison. */
export const withoutSyncMode = ({ syncMode, ...options }: JsonObject): JsonObject =>
  syncMode === undefined || syncMode === "full_refresh" || syncMode === "incremental"
    ? options
    : { ...options, syncMode }

export const UNUSED_STREAM = { ignored: { stream: "a binding needs no name here" }, translate: withoutSyncMode }

/** The settings of Flow's parser that have no counterpart here. */
export const UNSUPPORTED_PARSING = {
  "parser.compression": {
    except: ["auto", "gzip", "none"],
    reason: "only gzip is decompressed",
    remedy: "Give the file unpacked, or as gzip.",
  },
  "parser.format.type": {
    except: ["auto", "csv", "json"],
    covers: "parser.format",
    reason: "only CSV and JSON are read",
    remedy: "Export the file as one of those.",
  },
  "parser.format.config.errorThreshold": {
    reason: "no row is skipped in silence",
    remedy: "Set onError: reject on the capture, which sets bad rows aside.",
  },
}

const isAuto = (value: Json): boolean => value === null || value === "auto" || (isArray(value) && value.length === 0)

/** Flattens Flow's `parser: {compression, format: {type, config}}`. What is found by itself anyway is dropped. */
export function translateParser(options: JsonObject): JsonObject {
  if (!isObject(options.parser)) return options
  const { compression: _compression, format = null, ...rest } = options.parser
  const { type = null, config = {} } = isObject(format) ? format : { type: format }
  const { headers = null, lineEnding: _, ...dialect } = isObject(config) ? config : ({} as JsonObject)
  const parser = { ...dialect, format: type, columns: headers, ...rest }
  return { ...options, parser: Object.fromEntries(Object.entries(parser).filter(([, value]) => !isAuto(value))) }
}
