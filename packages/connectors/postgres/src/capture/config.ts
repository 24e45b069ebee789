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
  failover: usually(
    Schema.Boolean,
    false,
    "Makes the slot one that Postgres 17 and later keep on their standbys too, so that the capture survives a failover.",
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
  /** These two are missing from what the first release stored. */
  readonly history?: History
  /** Every transaction before it had ended when all tables were last described. */
  readonly horizon?: number
}

/** What tells the log that was read from another that has the same positions. */
export type History = {
  readonly system: string
  readonly timeline: number
  /** Where that timeline began, if the server says. Two standbys that are both promoted get the same number. */
  readonly forkedAt: string | null
  /** A standby may pass to another timeline while its log is being read. */
  readonly isStandby: boolean
  readonly witness: Witness
}

/** The last transaction that the log gave: where it committed, and its id and time. Without those, there was none since `lsn`. */
export type Witness = { readonly lsn: string; readonly id: string | null }

/** A reason to think that a table's collection is no longer equal to it. */
export type Doubt = {
  readonly why: string
  /** The collection may have keys that the table lacks, so writing over its rows will not do. */
  readonly losesRows: boolean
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
  /** What the log has shown. The next start acts on it. */
  readonly doubt?: Doubt | null
  /** The last transaction that truncated it in the log. */
  readonly truncatedBy?: number | null
  /** It has new files. Unless the log shows that transaction's truncation before `until`, rows are gone without a trace. */
  readonly awaited?: { readonly xid: number; readonly until: string; readonly why: string } | null
  /** Its key's index was made anew before this position, so earlier rows may have shared a key. */
  readonly uniqueSince?: string | null
  /** What its membership of the publication rests on, besides its own entry. */
  readonly published?: string
  /** The decimal places that its `money` was captured with. */
  readonly moneyPlaces?: number
  /** Stands for the columns that the state keeps no values of, since they are redacted. */
  readonly redacted?: string
}

export type Request = CaptureRequest<CaptureConfig, CaptureResource, Checkpoint>
export type Context = CaptureContext<CaptureConfig, CaptureResource, Checkpoint>
