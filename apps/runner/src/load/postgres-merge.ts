/** Brings a table that exists in line with the staged rows. It writes only the rows that differ, and counts each write. */
import { Blocked, type Failure } from "@tailrace/pipeline"
import { identifier, identifiers, serverError } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import pg from "pg"
import { compareGenerated, count, countMissing, rowText, writtenNames } from "./postgres-compare.js"
import type { CopyText } from "./postgres-copy.js"
import { advanceSequences } from "./postgres-sequences.js"
import { columnOf, defaultOf, type PostgresLoad, STAGING, sameKey, stage } from "./postgres-staging.js"
import { FILE_COLUMN, incompleteWrite, keepsValues, type LoadOutcome, type RowFault, wrongRowCount } from "./target.js"

const PAIRS = "pg_temp.tailrace_pairs"

/** Which stored row each staged row is, as pieces of SQL. */
interface Matching {
  /** The tables besides `t`, and the condition, that join `t` to its `s`. */
  readonly from: string
  readonly where: string
  /** Whether the file has `t`, and whether the table has `s`. */
  readonly stays: string
  readonly isStored: string
}

const NO_MATCHES: Matching = { from: `${STAGING} s`, where: "false", stays: "false", isStored: "false" }

/** A unique or exclusion constraint that is broken on the way, as by swapping two values, or an identity that must change. */
const CANNOT_UPDATE = ["23505", "23P01", "428C9"]

export const mergeRows = (
  load: PostgresLoad,
  textOf: (notesAbsent: boolean) => CopyText,
): Effect.Effect<LoadOutcome, Failure | RowFault> =>
  Effect.gen(function* () {
    const { database, table, label, existing, plan } = load
    if (plan.remove !== undefined && existing.hidesRows && !plan.force) {
      return yield* new Blocked({
        place: label,
        message: "row security may hide some of the rows that the file is to replace",
        remedy: "Load as a user who sees them all, or give --force to replace only those that this user sees.",
      })
    }
    const rows = yield* stage(load, textOf)
    if (plan.onlyCompare) return { removed: 0, holdsAll: (yield* countMissing(load)) === 0 }
    const replaced = `${table} t WHERE ${isReplaced(load)}`
    const removed = yield* count(load, replaced)
    yield* database.execute("SAVEPOINT merging")
    yield* Effect.catchIf(
      Effect.flatMap(matchingFor(load, removed), (matching) => writeChanges(load, matching)),
      // Where no foreign key would notice, the rows can be deleted and inserted instead.
      ({ cause }) => removed > 0 && !existing.isReferenced && CANNOT_UPDATE.includes(serverError(cause)?.code ?? ""),
      () => Effect.zipRight(database.execute("ROLLBACK TO merging"), writeChanges(load, NO_MATCHES)),
    )
    const found = plan.remove === undefined ? rows : yield* count(load, replaced)
    if (found !== rows) return yield* wrongRowCount(label, found, rows)
    yield* compareGenerated(load)
    const warnings = yield* advanceSequences(database, table, existing, plan)
    // A trigger can undo or alter a write that it reports as done. That may be its purpose, as with a time of change.
    const altered = existing.hasTriggers && rows > 0 ? yield* countMissing(load) : 0
    if (altered > 0) warnings.push(`its triggers have left ${altered} of ${rows} rows otherwise than the file has them`)
    return { removed, warnings }
  })

/** Pairing rows without a key is slow, so it is left out where nothing could tell a row that stays from a new one. */
export const rewritesRows = ({ existing, plan }: PostgresLoad): boolean =>
  plan.key.length === 0 &&
  plan.remove !== undefined &&
  existing.isStored &&
  !(existing.isReferenced || existing.hasTriggers || existing.noticesWrites) &&
  !(existing.hasChildren || existing.hidesRows || keepsValues(plan, existing))

/** Deletes all the rows that the file replaces, and gives their number. */
export const deleteReplaced = (load: PostgresLoad): Effect.Effect<number, Failure> =>
  run(load, `DELETE FROM ${load.table} t WHERE ${isReplaced(load)}`)

const isReplaced = ({ plan: { remove } }: PostgresLoad): string =>
  typeof remove === "object"
    ? `t.${identifier(FILE_COLUMN)} = ${pg.escapeLiteral(remove.file)}`
    : String(remove === "all")

/** By key, or else by the values in the columns that the table had, the first of equal rows with the first. */
const matchingFor = (load: PostgresLoad, replaced: number): Effect.Effect<Matching, Failure> =>
  Effect.gen(function* () {
    const { database, table, existing, plan } = load
    if (plan.key.length > 0) {
      const where = sameKey(load)
      const has = (source: string): string => `EXISTS (SELECT FROM ${source} WHERE ${where})`
      return { from: `${STAGING} s`, where, stays: has(`${STAGING} s`), isStored: has(`${table} t`) }
    }
    const names = writtenNames(load).filter((name) => name !== FILE_COLUMN && columnOf(load, name) !== undefined)
    if (replaced === 0 || names.length === 0 || !existing.isStored || rewritesRows(load)) return NO_MATCHES
    const numbered = (alias: string, rows: string): string => `(
      SELECT tableoid AS part, ctid AS place, ${rowText(names, alias)} AS content,
        row_number() OVER (PARTITION BY ${rowText(names, alias)} ORDER BY ctid) AS number
      FROM ${rows}) ${alias}`
    yield* database.execute(`CREATE TEMP TABLE ${PAIRS} ON COMMIT DROP AS SELECT t.part, t.place AS stored, s.place AS staged
      FROM ${numbered("t", `${table} t WHERE ${isReplaced(load)}`)} JOIN ${numbered("s", `${STAGING} s`)} USING (content, number);
      ANALYZE ${PAIRS}`)
    const [ofStored, ofStaged] = ["p.part = t.tableoid AND p.stored = t.ctid", "p.staged = s.ctid"]
    const has = (condition: string): string => `EXISTS (SELECT FROM ${PAIRS} p WHERE ${condition})`
    return {
      from: `${STAGING} s, ${PAIRS} p`,
      where: `${ofStored} AND ${ofStaged}`,
      stays: has(ofStored),
      isStored: has(ofStaged),
    }
  })

function writeChanges(load: PostgresLoad, matching: Matching): Effect.Effect<void, Failure> {
  const [deleting, updating, inserting] = [
    deleteRows(load, matching),
    updateRows(load, matching),
    insertRows(load, matching),
  ]
  // Deleting first frees unique values. But it would cascade to a row that is about to get another parent.
  const deletesLast = load.existing.refersToItself && load.plan.key.length > 0
  return Effect.all(deletesLast ? [inserting, updating, deleting] : [deleting, updating, inserting], { discard: true })
}

const run = ({ database }: PostgresLoad, statement: string): Effect.Effect<number, Failure> =>
  database.attempt(async () => (await database.client.query(statement)).rowCount ?? 0)

/** TRUNCATE would show an empty table to readers whose snapshot is older than this transaction. */
const deleteRows = (load: PostgresLoad, { stays }: Matching): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { database, table, label, existing, plan } = load
    const vanished = `${table} t WHERE ${isReplaced(load)} AND NOT ${stays}`
    const wanted = yield* count(load, vanished)
    if (wanted === 0) return
    if (existing.hasChildren && !plan.force) {
      const inChild = `SELECT tableoid::regclass::text AS name FROM ${vanished} AND tableoid <> $1::regclass LIMIT 1`
      const [child] = yield* database.query<{ name: string }>(inChild, [table])
      const remedy = "Give --force to delete them too, or load into the child table."
      if (child)
        return yield* new Blocked({
          place: label,
          message: `its child table ${child.name} has rows that the file lacks`,
          remedy,
        })
    }
    const deleted = yield* run(load, `DELETE FROM ${vanished}`)
    if (deleted !== wanted) return yield* incompleteWrite(label, "deleted", deleted, wanted)
  })

const updateRows = (load: PostgresLoad, { from, where }: Matching): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { table, label, existing, plan } = load
    const written = writtenNames(load)
    const values = new Map<string, string>()
    for (const name of written) {
      const [stored, staged] = [`t.${identifier(name)}`, `s.${identifier(name)}`]
      if (plan.key.includes(name)) continue
      // The server refuses to set such a column even to the value that it has.
      const changes = `${table} t, ${from} WHERE ${where} AND ${stored} <> ${staged}`
      if (!columnOf(load, name)?.isAlwaysIdentity || (yield* count(load, changes)) > 0) values.set(name, staged)
    }
    for (const column of existing.columns)
      if (plan.resets.includes(column) && !written.includes(column.name)) values.set(column.name, defaultOf(column))
    if (values.size === 0) return
    const differs = `${where} AND ${rowText([...values.keys()], "t")} <> ROW(${[...values.values()].join(", ")})::text`
    const wanted = yield* count(load, `${table} t, ${from} WHERE ${differs}`)
    if (wanted === 0) return
    const assignments = [...values].map(([name, value]) => `${identifier(name)} = ${value}`).join(", ")
    const updated = yield* run(load, `UPDATE ${table} t SET ${assignments} FROM ${from} WHERE ${differs}`)
    if (updated !== wanted) return yield* incompleteWrite(label, "updated", updated, wanted)
  })

const insertRows = (load: PostgresLoad, { isStored }: Matching): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { table, label, existing } = load
    const fresh = `${STAGING} s WHERE NOT ${isStored}`
    const wanted = yield* count(load, fresh)
    if (wanted === 0) return
    const names = writtenNames(load)
    // A trigger that passes each row on to a child table reports none as inserted.
    const before = existing.hasChildren ? yield* count(load, table) : 0
    const reported = yield* run(
      load,
      `INSERT INTO ${table} (${identifiers(names)}) OVERRIDING SYSTEM VALUE SELECT ${identifiers(names, "s.")} FROM ${fresh} ORDER BY s.ctid`,
    )
    const inserted = existing.hasChildren ? (yield* count(load, table)) - before : reported
    if (inserted !== wanted) return yield* incompleteWrite(label, "inserted", inserted, wanted)
  })
