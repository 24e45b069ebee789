import type { ConfigSchema } from "./config.js"

/** What a connector says about itself. Forms, option tables and checks are all made from it. */
export interface ConnectorSpec<Config, Resource> {
  /** As a catalog names it, such as `source-postgres`. */
  readonly name: string
  /** The options of the whole task, with their defaults, descriptions and secrets. */
  readonly config: ConfigSchema<Config>
  /** The options of one binding. */
  readonly resource: ConfigSchema<Resource>
}

/** What a connector did, or would do in a dry run: one statement or sentence a change. */
export type Actions = ReadonlyArray<string>
