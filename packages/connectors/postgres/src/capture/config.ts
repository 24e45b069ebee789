import { type CaptureContext, type CaptureRequest, optional, usually } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"
import { ConnectionFields, namesOneServer } from "../network/options.js"
import { StallFields } from "../stalls.js"

const SlotName = Schema.String.pipe(
  Schema.pattern(/^[a-z0-9_]{1,63}$/, { message: () => "may hold only a-z, 0-9 and _, at most 63 of them" }),
)

export const CaptureConfig = Schema.Struct({
  ...ConnectionFields,
  slot: optional(SlotName, "The replication slot. The default is a name unique to this pipeline and task."),
  publication: optional(
    Schema.NonEmptyString,
    "The publication. The default is a name unique to this pipeline and task.",
  ),
  backfillChunkSize: usually(
    Schema.Int.pipe(Schema.positive()),
    20_000,
    "The most rows that one backfill query reads.",
  ),
  skipBackfills: usually(
    Schema.Array(Schema.NonEmptyString),
    [],
    "Tables, as schema.table, of which only changes are captured. *.* stands for all.",
  ),
  watermarksTable: optional(
    Schema.NonEmptyString,
    "A table, as schema.table, to write to between a backfill's chunks. By default none is needed.",
  ),
  metadata: usually(
    Schema.Boolean,
    false,
    "Adds _meta to each document, with the operation, its place in the log, and the old row.",
  ),
  sourceTag: optional(Schema.String, "With metadata, written as _meta.source.tag."),
  rereadOnSchemaChange: usually(
    Schema.Boolean,
    false,
    "Reads a table again when DDL changes its rows' values. Otherwise a warning asks for a backfill.",
  ),
  ...StallFields,
}).pipe(Schema.filter(namesOneServer))
export type CaptureConfig = typeof CaptureConfig.Type

export const CaptureResource = Schema.Struct({
  schema: usually(Schema.NonEmptyString, "public", "The table's schema."),
  table: Schema.NonEmptyString.annotations({ description: "The table to capture." }),
  skipBackfill: optional(Schema.Boolean, "Captures only its changes."),
  priority: optional(Schema.Int, "Tables of a higher one are backfilled first."),
  definition: optional(
    Schema.String,
    "Set by tailrace mirror: a digest of its columns. The capture stops once they are others.",
  ),
})
export type CaptureResource = typeof CaptureResource.Type

export type Checkpoint = {
  readonly slot: string
  /** The publication's oid. */
  readonly publication: number
  /** Every transaction that committed before this position has been captured. */
  readonly lsn: string
  readonly tables: { readonly [binding: string]: TableProgress }
}

export type TableProgress = {
  /** Changes whenever the log alone can no longer be trusted to have all of the table's changes. */
  readonly generation: string
  /** Counts the times that it was read anew. */
  readonly epoch: number
  /** Whether any of its rows is kept in state. */
  readonly remembers: boolean
  /** Whether state names rows that the log brought during a backfill. */
  readonly hasEarlyRows?: boolean
  readonly backfilled: boolean
  /** The last key that the backfill read, as text. */
  readonly after: ReadonlyArray<string> | null
  /** The columns, types and collations that `after` goes by. */
  readonly order: string
  readonly rows: number
  /** The position at which its latest backfill began. */
  readonly began: string
  /** A position after the table was first described, or after DDL last changed its values. Its backfill waits for it. */
  readonly since: string
  /** What the backfill makes needless in the log before `since`: everything, or rows with the former columns. */
  readonly skips: "all" | "outdated" | "none"
}

export type Request = CaptureRequest<CaptureConfig, CaptureResource, Checkpoint>
export type Context = CaptureContext<CaptureConfig, CaptureResource, Checkpoint>
