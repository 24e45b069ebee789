import type { Change } from "@tailrace/documents"
import { blockedByAll, type Failure, guard, type Warning, Warnings } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { C_MONEY } from "../money.js"
import { label, parseTableName } from "../sql.js"
import { holdsMoney, TypeCatalog } from "../types.js"
import type { BoundTable } from "./bound-table.js"
import { CapturedTable } from "./captured-table.js"
import type { Checkpoint, Context, Doubt, TableProgress, Witness } from "./config.js"
import { StoredLayout } from "./definition.js"
import { encodingOf } from "./encoding.js"
import { type Fences, planFences } from "./fences.js"
import { divergence, readTimelines } from "./history.js"
import type { LogStreamOptions } from "./log-stream.js"
import { formatLsn, type Lsn, later, parseLsn } from "./lsn.js"
import { bindTables } from "./prerequisites.js"
import { generationOf, type Moment, resume, withoutDefaults, withUnexplained } from "./progress.js"
import { type Publication, publish, publishedAs, readPublication, wasAltered } from "./publication.js"
import { Redaction } from "./redaction.js"
import { gainedRows, pastCompactions, readHorizon, unexplainedFiles } from "./row-evidence.js"
import { describeServer, readLogEnd, serverFaults } from "./server.js"
import { defaultName, ensureSlot, gapIn, lostSlot, readSlot, readSlotOnceFree, slotInUse } from "./slot.js"

export interface Setup extends Moment {
  /** It may start before `start`, to prove that the log is the one that was read. */
  readonly stream: Omit<LogStreamOptions, "maxSilenceMillis">
  readonly witness: Witness
  readonly publication: Publication
  readonly fences: Fences
  readonly tables: ReadonlyArray<CapturedTable>
  /** The truncations of the tables that are read anew. */
  readonly changes: Array<Change>
  checkpoint(position: Lsn, witness?: Witness): Checkpoint
}

/** Checks the source, makes sure of the publication and the slot, and works out where each table stands. */
export const setUp = (database: Database, context: Context): Effect.Effect<Setup, Failure> =>
  Effect.gen(function* () {
    const { config, checkpoint, succeedsOthers } = context
    const slotName = config.slot ?? defaultName(context)
    const server = yield* describeServer(database)
    const slot = yield* (succeedsOthers ? readSlot : readSlotOnceFree)(database, slotName)
    const horizon = yield* readHorizon(database)
    const before = yield* readPublication(database, config.publication ?? defaultName(context))
    const { tables: bound, faults: tableFaults } = yield* bindTables(database, context, before, server)
    const fences = yield* planFences(database, server, config.watermarksTable, slotName)
    const faults = [
      ...serverFaults(server, database.place, slotName, slot, config.failover),
      ...tableFaults,
      ...fences.faults,
    ]
    if (faults.length > 0) return yield* blockedByAll(faults)

    const known = new Map(Object.entries(checkpoint?.tables ?? {}))
    const isRaised = ({ id, backfill }: BoundTable): boolean => !known.get(id)?.generation.startsWith(`${backfill}/`)
    // Decoding the log needs the publication as it was then, so losing it is as bad as losing the slot.
    const isNewPublication =
      before.existing === undefined || (checkpoint !== undefined && checkpoint.publication !== before.existing.oid)
    const { ancestors, ...timeline } = yield* readTimelines(database)
    const diverged = checkpoint && divergence(checkpoint.history, parseLsn(checkpoint.lsn), { ancestors, ...timeline })
    const gap =
      checkpoint &&
      (diverged ??
        gapIn(slot, parseLsn(checkpoint.lsn), yield* readLogEnd(database)) ??
        (isNewPublication ? `the publication that it was read through is gone` : undefined))
    const readsAll = bound.every(isRaised)
    if (gap !== undefined && !readsAll) return yield* lostSlot(slotName, gap)
    if (slot?.holder && !succeedsOthers) return yield* slotInUse(slotName, slot.holder)
    // A slot that was copied from another history may stand in the middle of a record.
    const isUseless = slot !== undefined && (slot.lost || isNewPublication || diverged !== undefined)
    if (isUseless) yield* database.query("SELECT pg_drop_replication_slot($1)", [slotName])

    yield* fences.prepare
    const distinct = [...new Map(bound.map(({ table }) => [table.oid, table])).values()]
    const publication = yield* publish(database, before, distinct, server, config.publication === undefined)
    const slotStart = yield* ensureSlot(database, slotName, isUseless ? undefined : slot, config.failover)
    const start = checkpoint === undefined || gap !== undefined ? slotStart : parseLsn(checkpoint.lsn)
    const witness = (gap === undefined && !readsAll && checkpoint?.history?.witness) || {
      lsn: formatLsn(start),
      id: null,
    }
    const moment = { start, now: yield* fences.place }

    // From here on, waiting for one table's lock would hold up the changes of all the others.
    yield* database.execute("SET lock_timeout = '1s'")
    const reading = { types: yield* TypeCatalog.load(database), encoding: yield* encodingOf(database) }
    const changes: Array<Change> = []
    const tables: Array<CapturedTable> = []
    for (const binding of bound) {
      const { table, truncates } = yield* resumeTable(database, context, binding, publication, moment, reading)
      if (truncates) changes.push({ collection: binding.target.name, op: "truncate", document: {} })
      table.horizon = horizon
      tables.push(table)
    }
    // Emptying a collection that other tables write to as well would lose their rows.
    for (const table of tables) {
      if (!changes.some(({ collection }) => collection === table.bound.target.name)) continue
      table.startOver(moment.now)
      if (!table.bound.skipsBackfill) yield* Warnings.resolve(table.bound.id)
    }

    // A table that is no longer captured misses changes from now on, so it must start over if it comes back.
    const unbound = Object.fromEntries([...known].map(([id, last]) => [id, { ...last, generation: "" }]))
    const isMirror = bound.some(({ resource }) => resource.definition !== undefined)
    const left = isMirror ? [...known.keys()].filter((id) => !bound.some((table) => table.id === id)) : []
    yield* Warnings.report("tables that have left", left.map(leftBehind))
    const { senderTimeoutMillis, isStandby } = server
    const from = later(parseLsn(witness.lsn), slotStart)
    return {
      stream: {
        slot: slotName,
        publication: publication.name,
        start: from,
        senderTimeoutMillis,
        encoding: reading.encoding,
      },
      ...{ ...moment, witness, publication, fences, tables, changes },
      checkpoint: (position, latest = witness) => {
        const progress: Record<string, TableProgress> = { ...unbound }
        for (const table of tables) progress[table.bound.id] = table.storedProgress
        return {
          slot: slotName,
          publication: publication.existing?.oid ?? 0,
          lsn: formatLsn(position),
          tables: progress,
          history: { ...timeline, isStandby, witness: latest },
          horizon: tables[0]?.horizon ?? horizon,
        }
      },
    }
  })

const leftBehind = (id: string): Warning => ({
  place: label({ schema: "public", ...parseTableName(id.slice(0, id.lastIndexOf(" into "))) }),
  message: "it is no longer mirrored, so its copy is not kept current",
  remedy: "If the source has dropped or renamed it, drop the copy's table too, and acknowledge this.",
})

/** How many entries of the state go into one part of a transaction. */
const CONCEALED_AT_ONCE = 64

const resumeTable = (
  database: Database,
  context: Context,
  bound: BoundTable,
  publication: Publication,
  moment: Moment,
  reading: Pick<CapturedTable, "types" | "encoding">,
): Effect.Effect<{ readonly table: CapturedTable; readonly truncates: boolean }, Failure> =>
  Effect.gen(function* () {
    const { config, checkpoint, state } = context
    const [last, generation] = [checkpoint?.tables[bound.id], generationOf(bound, publication)]
    const layout = new StoredLayout(state, bound)
    const redaction = new Redaction(bound.target, bound.columns, context.saltOf?.(bound.target) ?? "")
    yield* guard(() => redaction.refuseRenamed(bound, layout.last))
    const published = publishedAs(publication, bound.table)
    const { types } = reading
    const hasMoney = bound.columns.some(({ typeOid }) => holdsMoney(types.get(typeOid)))
    const { places: moneyPlaces } = hasMoney ? types.money : C_MONEY
    const found: Array<Doubt> = []
    const before = yield* pastCompactions(database, bound.table, layout.last, checkpoint?.horizon)
    let progress = last
    if (last?.generation === generation) {
      for (const why of yield* gainedRows(database, layout.last, bound.table.partitions))
        found.push({ why, losesRows: false })
      if (wasAltered(last.published, published))
        found.push({ why: `the publication ${publication.name} was altered`, losesRows: true })
      if (hasMoney && moneyPlaces !== (last.moneyPlaces ?? C_MONEY.places))
        found.push({ why: "its money was captured with other decimal places than lc_monetary has", losesRows: false })
      if (last.redacted && last.redacted !== redaction.signature && bound.knownBy.length > 0)
        found.push({ why: "what is redacted of it has changed", losesRows: true })
      progress = withUnexplained(last, unexplainedFiles(bound, before, last.truncatedBy), moment.now)
    }
    const next = resume(bound, generation, progress, before, found, moment, config)
    if (next.info !== undefined) yield* Effect.logInfo(next.info)
    if (next.warning !== undefined) yield* Warnings.raise(bound.id, next.warning)
    layout.update(bound.table)
    const current = withoutDefaults({ ...next.progress, published, redacted: redaction.signature, moneyPlaces })
    const table = new CapturedTable(bound, current, layout, { ...reading, redaction }, context)
    if (last !== undefined && redaction.signature !== "" && last.redacted !== redaction.signature) {
      const steps = table.conceal()[Symbol.iterator]()
      const takeSome = (): boolean => Array.from({ length: CONCEALED_AT_ONCE }, () => steps.next().done).includes(true)
      while (!(yield* guard(takeSome))) yield* context.emit({ changes: [] })
    }
    return { table, truncates: next.truncates }
  })
