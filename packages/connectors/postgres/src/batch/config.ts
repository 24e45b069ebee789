import { type CaptureContext, type FlowSpelling, messageOf, optional, usually, withoutBlanks } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"
import { ConnectionFields, namesOneServer, ONLY_FOR_DISCOVERY, withConnectionSpelling } from "../network/options.js"
import { queryOf } from "./query.js"
import { parseSchedule } from "./schedule.js"

const Poll = Schema.String.pipe(
  Schema.filter((text) => parseSchedule(text) !== undefined, {
    message: () => 'expected a duration such as "5m" or "1h30m", or a time in UTC such as "daily at 12:34Z"',
  }),
)

export const BatchConfig = Schema.Struct({
  ...ConnectionFields,
  poll: optional(
    Poll,
    'When to poll: "5m", or "daily at 12:34Z". The default is 5m for Postgres and 24h for Redshift.',
  ),
  sourceTag: optional(Schema.String, "Written as _meta.source.tag."),
}).pipe(Schema.filter(namesOneServer))
export type BatchConfig = typeof BatchConfig.Type

const ResourceFields = Schema.Struct({
  name: Schema.NonEmptyString.annotations({ description: "Tells this binding from the capture's others." }),
  schema: optional(Schema.NonEmptyString, "The table's schema."),
  table: optional(Schema.NonEmptyString, "The table or view to read."),
  cursor: usually(
    Schema.Array(Schema.NonEmptyString),
    [],
    "Columns whose values only rise, so that a poll reads just what is new. Without any, it reads all.",
  ),
  poll: optional(Poll, "When to poll. The default is the capture's schedule."),
  template: optional(
    Schema.NonEmptyString,
    "The query to run instead of the usual one, as a Go template. $1, $2 are the cursor's last values.",
  ),
  visibleRowsOnly: optional(
    Schema.Boolean,
    "Captures the rows that row security shows, and deletes none. Without it, row security stops the capture.",
  ),
})
export type BatchResource = typeof ResourceFields.Type

export const BatchResource = ResourceFields.pipe(
  Schema.filter((resource) => {
    if (resource.template === undefined)
      return resource.table !== undefined || { path: ["table"], message: "either table or template is needed" }
    try {
      queryOf(resource, null)
      queryOf(resource, resource.cursor)
      return true
    } catch (error) {
      return { path: ["template"], message: messageOf(error) }
    }
  }),
)

export const FLOW_SPELLING: { config: FlowSpelling; resource: FlowSpelling } = {
  config: withConnectionSpelling({
    renamed: {
      "advanced.poll": "poll",
      "advanced.source_tag": "sourceTag",
    },
    ignored: {
      discoveryFilters: ONLY_FOR_DISCOVERY,
      "advanced.discover_views": ONLY_FOR_DISCOVERY,
      "advanced.discover_schemas": ONLY_FOR_DISCOVERY,
    },
  }),
  resource: { translate: withoutBlanks },
}

export type PollProgress = {
  readonly backfill: number
  readonly cursorNames: ReadonlyArray<string>
  /** The cursor's last values, as the server's text. */
  readonly cursor: ReadonlyArray<string> | null
  /** When the last whole poll began, in milliseconds since 1970. */
  readonly polledAt: number | null
  /** How many `row_id`s are taken. */
  readonly rows: number
  /** Counts the whole polls. */
  readonly polls: number
  /** A poll has found the names in their own case, so a table in lower case is another one. */
  readonly hasExactNames?: true
}

export type BatchCheckpoint = { readonly [binding: string]: PollProgress }
export type BatchContext = CaptureContext<BatchConfig, BatchResource, BatchCheckpoint>
