import { type Document, type Json, locate } from "@tailrace/documents"
import { Blocked, type Collection, type Failure, guard } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type ConnectionConfig, connectTo } from "../connection.js"
import { describeTables } from "../describe.js"
import type { DiscoveredTable } from "../discover/index.js"
import { RowStream } from "../row-stream.js"
import { identifiers, label } from "../sql.js"
import { ownRows } from "../tables.js"
import { decoderFor } from "../values.js"
import type { Checkpoint } from "./config.js"
import { planFences } from "./fences.js"
import { parseLsn } from "./lsn.js"
import { SETTINGS } from "./scan.js"
import { describeServer } from "./server.js"

/** Reads a source beside its capture, to compare a copy with it. */
export interface SourceReader {
  /** All of a table's rows in one snapshot, as the capture would write them to the collection. */
  read(
    table: DiscoveredTable,
    target: Collection,
    sink: (documents: Array<Document>) => void,
  ): Effect.Effect<void, Failure>
  /** Marks the present. It gives a test of whether a capture with that checkpoint has every change until now. */
  readonly markNow: Effect.Effect<(checkpoint: Json | undefined) => boolean, Failure>
  isBackfilled(checkpoint: Json | undefined): boolean
}

export const openSource = (config: ConnectionConfig): Effect.Effect<SourceReader, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* connectTo(config, SETTINGS)
    const progressIn = (checkpoint: Json | undefined): Partial<Checkpoint> => (checkpoint ?? {}) as Partial<Checkpoint>
    return {
      read: (table, { writeSchema }, sink) =>
        Effect.gen(function* () {
          const [described] = yield* describeTables(database, [table])
          if (described === undefined)
            return yield* new Blocked({
              place: label(table),
              message: "it has just been dropped",
              remedy: "Try again.",
            })
          const columns = table.columns.map(({ name, type }) => ({
            name,
            decode: decoderFor(type, locate(writeSchema.shape, [name]).shape),
          }))
          const stream = new RowStream(
            database,
            `SELECT ${identifiers(columns.map(({ name }) => name))} FROM ${ownRows(described)}`,
          )
          const documentOf = (row: ReadonlyArray<string | null>): Document =>
            Object.fromEntries(
              columns.map(({ name, decode }, index) => [
                name,
                typeof row[index] === "string" ? decode(row[index]) : null,
              ]),
            )
          for (;;) {
            const { rows, isLast } = yield* stream.next
            yield* guard(() => sink(rows.map(documentOf)))
            if (isLast) return
          }
        }),
      markNow: Effect.gen(function* () {
        const fences = yield* planFences(database, yield* describeServer(database), undefined, "")
        const now = yield* fences.place
        return (checkpoint: Json | undefined) => parseLsn(progressIn(checkpoint).lsn ?? "0/0") >= now
      }),
      isBackfilled: (checkpoint) =>
        Object.values(progressIn(checkpoint).tables ?? {}).every((table) => table.backfilled),
    }
  })
