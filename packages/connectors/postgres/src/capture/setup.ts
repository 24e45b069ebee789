import type { Change } from "@tailrace/documents"
import { blockedByAll, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { TypeCatalog } from "../types.js"
import type { BoundTable } from "./bound-table.js"
import { CapturedTable } from "./captured-table.js"
import type { Checkpoint, Context, TableProgress } from "./config.js"
import { StoredLayout } from "./definition.js"
import { type Fences, planFences } from "./fences.js"
import type { LogStreamOptions } from "./log-stream.js"
import { formatLsn, type Lsn, parseLsn } from "./lsn.js"
import { bindTables } from "./prerequisites.js"
import { generationOf, resume } from "./progress.js"
import { type Publication, publish, readPublication } from "./publication.js"
import { describeServer, serverFaults } from "./server.js"
import { defaultName, ensureSlot, gapIn, lostSlot, readSlot } from "./slot.js"

export interface Setup {
  readonly stream: Omit<LogStreamOptions, "maxSilenceMillis">
  readonly publication: Publication
  readonly fences: Fences
  /** The log up to here holds all that the source had at the start. */
  readonly now: Lsn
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
    const server = yield* describeServer(database)
    const before = yield* readPublication(database, config.publication ?? defaultName(context))
    const slot = yield* readSlot(database, slotName)
    const { tables: bound, faults: tableFaults } = yield* bindTables(database, context, before, server)
    const fences = yield* planFences(database, server, config.watermarksTable, slotName)
    const faults = [...serverFaults(server, database.place, slotName, slot), ...tableFaults, ...fences.faults]
    if (faults.length > 0) return yield* blockedByAll(faults)

    const known = new Map(Object.entries(checkpoint?.tables ?? {}))
    const isRaised = ({ id, backfill }: BoundTable): boolean => !known.get(id)?.generation.startsWith(`${backfill}/`)
    // Decoding the log needs the publication as it was then, so losing it is as bad as losing the slot.
    const isNewPublication =
      before.existing === undefined || (checkpoint !== undefined && checkpoint.publication !== before.existing.oid)
    const gap =
      checkpoint &&
      (gapIn(slot, parseLsn(checkpoint.lsn), parseLsn(server.logEnd)) ??
        (isNewPublication ? `the publication that it was read through is gone` : undefined))
    if (gap !== undefined && !bound.every(isRaised)) return yield* lostSlot(slotName, gap)
    const isUseless = slot !== undefined && (slot.lost || isNewPublication)
    if (isUseless) yield* database.query("SELECT pg_drop_replication_slot($1)", [slotName])

    yield* fences.prepare
    const distinct = [...new Map(bound.map(({ table }) => [table.oid, table])).values()]
    const publication = yield* publish(database, before, distinct, server, config.publication === undefined)
    const slotStart = yield* ensureSlot(database, slotName, isUseless ? undefined : slot)
    const start = checkpoint === undefined || gap !== undefined ? slotStart : parseLsn(checkpoint.lsn)
    const now = yield* fences.place

    // From here on, waiting for one table's lock would hold up the changes of all the others.
    yield* database.execute("SET lock_timeout = '1s'")
    const types = yield* TypeCatalog.load(database)
    const changes: Array<Change> = []
    const tables: Array<CapturedTable> = []
    for (const binding of bound) {
      const generation = generationOf(binding, publication)
      const layout = new StoredLayout(context.state, binding)
      const next = resume(binding, generation, known.get(binding.id), layout.last, { start, now }, config)
      if (next.info !== undefined) yield* Effect.logInfo(next.info)
      if (next.warning !== undefined) yield* Effect.logWarning(next.warning)
      if (next.truncates) changes.push({ collection: binding.target.name, op: "truncate", document: {} })
      layout.update(binding.table)
      tables.push(new CapturedTable(binding, next.progress, layout, types, context))
    }
    // Emptying a collection that other tables write to as well would lose their rows.
    for (const table of tables) {
      if (changes.some(({ collection }) => collection === table.bound.target.name)) table.startOver(now)
    }

    // A table that is no longer captured misses changes from now on, so it must start over if it comes back.
    const unbound = Object.fromEntries([...known].map(([id, last]) => [id, { ...last, generation: "" }]))
    const { senderTimeoutMillis } = server
    return {
      stream: { slot: slotName, publication: publication.name, start, senderTimeoutMillis },
      ...{ publication, fences, now, tables, changes },
      checkpoint: (position) => {
        const progress: Record<string, TableProgress> = { ...unbound }
        for (const table of tables) progress[table.bound.id] = table.progress
        return {
          slot: slotName,
          publication: publication.existing?.oid ?? 0,
          lsn: formatLsn(position),
          tables: progress,
        }
      },
    }
  })
