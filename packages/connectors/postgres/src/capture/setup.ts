import type { Change } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { label } from "../sql.js"
import { TypeCatalog } from "../types.js"
import { CapturedTable } from "./captured-table.js"
import type { Checkpoint, Context, TableProgress } from "./config.js"
import type { LogStreamOptions } from "./log-stream.js"
import { formatLsn, type Lsn, parseLsn } from "./lsn.js"
import { type BoundTable, checkPrerequisites } from "./prerequisites.js"
import { publish, readPublication } from "./publication.js"
import { defaultName, ensureSlot, gapIn, lostSlot, readSlot } from "./slot.js"

export interface Setup {
  readonly stream: LogStreamOptions
  readonly tables: ReadonlyArray<CapturedTable>
  /** The truncations of the tables that are read anew. */
  readonly changes: Array<Change>
  checkpoint(position: Lsn): Checkpoint
}

/** Checks the source, makes sure of the publication and the slot, and works out where each table stands. */
export const setUp = (database: Database, context: Context): Effect.Effect<Setup, Failure> =>
  Effect.gen(function* () {
    const { config, checkpoint } = context
    const slotName = config.slot ?? defaultName(context)
    const publicationName = config.publication ?? defaultName(context)
    const before = yield* readPublication(database, publicationName)
    const { server, tables: bound } = yield* checkPrerequisites(database, context.bindings, before)
    const known = new Map(Object.entries(checkpoint?.tables ?? {}))

    const slot = yield* readSlot(database, slotName)
    const isRaised = ({ id, backfill }: BoundTable): boolean => !known.get(id)?.generation.startsWith(`${backfill}/`)
    // Decoding the log needs the publication as it was then, so losing it is as bad as losing the slot.
    const gap =
      checkpoint &&
      (gapIn(slot, parseLsn(checkpoint.lsn)) ??
        (before.existing ? undefined : `its publication ${publicationName} is gone`))
    if (gap !== undefined && !bound.every(isRaised)) return yield* lostSlot(slotName, gap)
    const isStale = slot?.isOurKind === true && before.existing === undefined && (gap !== undefined || !config.slot)
    if (isStale) yield* database.query("SELECT pg_drop_replication_slot($1)", [slotName])

    const tablesToPublish = [...new Map(bound.map(({ table }) => [table.oid, table])).values()]
    const publication = yield* publish(database, before, tablesToPublish, config.publication === undefined)
    const slotStart = yield* ensureSlot(database, slotName, isStale ? undefined : slot)
    const start = checkpoint === undefined || gap !== undefined ? slotStart : parseLsn(checkpoint.lsn)

    const types = yield* TypeCatalog.load(database)
    const changes: Array<Change> = []
    const tables: Array<CapturedTable> = []
    for (const binding of bound) {
      const { oid } = binding.table
      const generation = `${binding.backfill}/${oid}/${publication.members.get(oid)?.entry}`
      const last = known.get(binding.id)
      if (last !== undefined && last.generation !== generation) {
        yield* Effect.logInfo(`${label(binding.table)} is read again from its start`)
        changes.push({ collection: binding.target.name, op: "truncate", document: {} })
      }
      const progress = last?.generation === generation ? last : freshProgress(generation, last)
      tables.push(new CapturedTable(binding, progress, types, context.state))
    }

    // A table that is no longer captured misses changes from now on, so it must start over if it comes back.
    const unbound = Object.fromEntries([...known].map(([id, last]) => [id, { ...last, generation: "" }]))
    return {
      stream: { slot: slotName, publication: publicationName, start, senderTimeoutMillis: server.senderTimeoutMillis },
      tables,
      changes,
      checkpoint: (position) => {
        const progress: Record<string, TableProgress> = { ...unbound }
        for (const table of tables) progress[table.bound.id] = table.progress
        return { slot: slotName, lsn: formatLsn(position), tables: progress }
      },
    }
  })

const freshProgress = (generation: string, last: TableProgress | undefined): TableProgress => ({
  generation,
  epoch: last === undefined ? 0 : last.epoch + 1,
  remembers: last?.remembers ?? false,
  backfilled: false,
  after: null,
  rows: 0,
})
