import type { Json, JsonObject } from "@tailrace/documents"
import type { ConfigSchema } from "./config.js"

/** What a connector says about itself. Forms, option tables and checks are all made from it. */
export interface ConnectorSpec<Config, Resource> {
  /** As a catalog names it, such as `source-postgres`. */
  readonly name: string
  /** The options of the whole task, with their defaults, descriptions and secrets. */
  readonly config: ConfigSchema<Config>
  /** The options of one binding. */
  readonly resource: ConfigSchema<Resource>
  /** How Flow catalogs spell these options, where that differs. A catalog may use either spelling. */
  readonly flow?: { readonly config?: FlowSpelling; readonly resource?: FlowSpelling }
}

/**
 * How a Flow catalog's options become a connector's. Its parts apply in the order given. Options are named by dotted
 * paths, such as `advanced.slotName`.
 */
export interface FlowSpelling {
  /** Options that are errors when they are set, each with its reason. */
  readonly unsupported?: Readonly<Record<string, UnsupportedOption>>
  /** Flow's name for an option, and ours. */
  readonly renamed?: Readonly<Record<string, string>>
  /** Options that have no effect here, each with the reason that its warning gives. */
  readonly ignored?: Readonly<Record<string, string>>
  /** Where a catalog's default differs from that of code. */
  readonly defaults?: JsonObject
  /** The defaults that depend on the task's name. */
  taskDefaults?(task: string): JsonObject
  /** Options that are paths, which a catalog gives relative to itself. */
  readonly paths?: ReadonlyArray<string>
  /** Anything else. `collection` is the binding's, for a resource. What is left unknown is an error by name. */
  translate?(options: JsonObject, collection?: string): JsonObject
}

/** An option of Flow's that a connector cannot honour. */
export interface UnsupportedOption {
  /** Why not. */
  readonly reason: string
  /** What to do instead. */
  readonly remedy: string
  /** The values that do work. */
  readonly except?: ReadonlyArray<Json>
  /** The group of options that mean nothing without it, and so get no errors of their own. */
  readonly covers?: string
}

/** What a connector did, or would do in a dry run: one statement or sentence a change. */
export type Actions = ReadonlyArray<string>

/** Flow's forms write an empty string for an option that is not set. */
export const withoutBlanks = (options: JsonObject): JsonObject =>
  Object.fromEntries(Object.entries(options).filter(([, value]) => value !== ""))
