/** Brings a table that exists in line with the file. It writes only the rows that differ, and counts each write. */
import type { Batch, Values } from "@tailrace/files"
import type { Failure } from "@tailrace/pipeline"
import { folded, identifier, identifiers } from "@tailrace/sqlite"
import * as Effect from "effect/Effect"
import { type Identity, identityOf, isReplaced, matchRows, PAIRS, STAGING } from "./sqlite-matching.js"
import { insertRows, rowFault, type SqliteLoad } from "./sqlite-rows.js"
import {
  type ExistingTable,
  incompleteWrite,
  keepsValues,
  type LoadOutcome,
  RowFault,
  wrongRowCount,
} from "./target.js"

/** So many rows are written between two chances to stop. */
const ROWS_PER_STEP = 5000
/** Statements are kept for so many sets of absent properties. */
const MAX_WRITERS = 256

export const mergeRows = (
  load: SqliteLoad,
  existing: ExistingTable,
  batches: AsyncIterable<Batch<Values>>,
): Effect.Effect<LoadOutcome, Failure | RowFault> =>
  Effect.gen(function* () {
    const { database, name, table, plan, types } = load
    const referring = yield* database.attempt(() => referringTables(load))
    const hasTriggers = yield* database.attempt(() => isTriggered(load))
    const keepsRows = referring.length > 0 || hasTriggers || keepsValues(plan, existing)
    const needsDefaults = plan.columns.some((column) => column.isSparse && column.existing?.hasDefault)
    const meetsOldRows = plan.key.length > 0 || plan.onlyCompare || (plan.remove !== undefined && keepsRows)
    if (!meetsOldRows && !hasTriggers && !needsDefaults && !referring.includes(folded(name)) && types.length > 0)
      return yield* writeDirectly(load, batches)

    const staged = types.map((_, at) => `c${at}`)
    const key = plan.key.map((column) => `c${plan.columns.findIndex((planned) => planned.name === column)}`)
    const definitions = [
      "n INTEGER PRIMARY KEY, absent",
      ...types.map((type, at) => `c${at} ${type && identifier(type)}`),
      ...(key.length > 0 ? [`UNIQUE (${key.join(", ")})`] : []),
    ]
    yield* database.execute(`CREATE TABLE ${STAGING} (${definitions.join(", ")})`)
    yield* insertRows(load, `INSERT INTO ${STAGING} (${[...staged, "absent"].join(", ")})`, batches, true)
    const identity = yield* database.attempt(() => identityOf(load, existing))
    if (plan.key.length === 0) yield* database.attempt(() => fillDefaults(load))
    yield* database.attempt(() => matchRows(load, identity, keepsRows))
    const rows = yield* count(load, STAGING)
    if (plan.onlyCompare) return { removed: 0, holdsAll: (yield* count(load, PAIRS)) === rows }

    const replaced = `${table} t WHERE ${isReplaced(load)}`
    const removed = yield* count(load, replaced)
    const refersToItself = referring.includes(folded(name))
    // Deleting first frees unique values. But it would cascade to a row that is about to get another parent.
    const write = writeChanges(load, identity, rows, refersToItself && plan.key.length > 0)
    yield* database.execute(`${refersToItself ? "PRAGMA defer_foreign_keys = ON;" : ""} SAVEPOINT merging`)
    yield* Effect.catchIf(
      write,
      // Two rows may swap a unique value. Where no foreign key would notice, they can be deleted and inserted instead.
      (error) =>
        removed > 0 && referring.length === 0 && error instanceof RowFault && error.message.startsWith("UNIQUE"),
      () => Effect.zipRight(database.execute(`ROLLBACK TO merging; DELETE FROM ${PAIRS}`), write),
    )
    const found = plan.remove === undefined ? rows : yield* count(load, replaced)
    return found === rows ? { removed } : yield* wrongRowCount(name, found, rows)
  })

/** Where no row has to stay, the old ones are deleted and the file's need no staging. */
const writeDirectly = (
  load: SqliteLoad,
  batches: AsyncIterable<Batch<Values>>,
): Effect.Effect<LoadOutcome, Failure | RowFault> =>
  Effect.gen(function* () {
    const { database, name, table, plan } = load
    const removed = yield* database.attempt(
      () => database.connection.prepare(`DELETE FROM ${table} AS t WHERE ${isReplaced(load)}`).run().changes,
    )
    const before = yield* count(load, table)
    const names = identifiers(plan.columns.map((column) => column.name))
    const rows = yield* insertRows(load, `INSERT INTO ${table} (${names})`, batches)
    // A constraint's ON CONFLICT clause can drop a row without an error.
    const written = (yield* count(load, table)) - before
    return written === rows ? { removed } : yield* incompleteWrite(name, "written", written, rows)
  })

const count = ({ database }: SqliteLoad, rows: string): Effect.Effect<number, Failure> =>
  database.attempt(() => Number(database.connection.prepare(`SELECT count(*) FROM ${rows}`).pluck().get()))

const referringTables = ({ database, name }: SqliteLoad): Array<string> =>
  database.connection
    .prepare<[string], string>(`SELECT m.name FROM sqlite_master m, pragma_foreign_key_list(m.name) k
      WHERE m.type = 'table' AND k."table" = ? COLLATE NOCASE`)
    .pluck()
    .all(name)
    .map(folded)

function isTriggered({ database, name }: SqliteLoad): boolean {
  const triggers = "SELECT 1 FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE"
  return database.connection.prepare(triggers).get(name) !== undefined
}

/** Rows without a key are compared by their values, and an earlier load gave an absent property its default. */
function fillDefaults({ database, plan }: SqliteLoad): void {
  for (const [at, { isSparse, existing }] of plan.columns.entries()) {
    if (!isSparse || existing === undefined || existing.defaultSql === "NULL") continue
    database.connection.exec(
      `UPDATE ${STAGING} SET c${at} = (${existing.defaultSql}) WHERE substr(absent, ${at + 1}, 1) = '1'`,
    )
  }
}

const writeChanges = (
  load: SqliteLoad,
  identity: Identity,
  rows: number,
  deletesLast: boolean,
): Effect.Effect<void, Failure | RowFault> =>
  Effect.gen(function* () {
    const { database, name, table } = load
    const { stored, paired } = identity
    // As a condition of CASE, IN is a lookup. NOT IN would search all the pairs for nulls.
    const isAmong = (source: string): string =>
      `CASE WHEN (${stored}) IN (SELECT ${paired} FROM ${source}) THEN true ELSE false END`
    yield* database.execute(`CREATE TABLE temp.tailrace_vanished (${paired});
      INSERT INTO temp.tailrace_vanished SELECT ${stored} FROM ${table} t WHERE ${isReplaced(load)} AND NOT ${isAmong(PAIRS)}`)
    const deleting = Effect.gen(function* () {
      const wanted = yield* count(load, "temp.tailrace_vanished")
      if (wanted === 0) return
      const isVanished = isAmong("temp.tailrace_vanished")
      yield* database.execute(`DELETE FROM ${table} AS t WHERE ${isVanished}`)
      const left = yield* count(load, `${table} t WHERE ${isVanished}`)
      if (left > 0) return yield* incompleteWrite(name, "deleted", wanted - left, wanted)
    })
    if (!deletesLast) yield* deleting
    yield* writeRows(load, identity, rows)
    if (deletesLast) yield* deleting
  })

/** Writes one staged row. Gives whether the table took it, or `undefined` if the table has it as it is. */
type RowWriter = (n: number, isStored: boolean) => boolean | undefined

const writeRows = (load: SqliteLoad, identity: Identity, rows: number): Effect.Effect<void, Failure | RowFault> =>
  Effect.gen(function* () {
    const { database, name } = load
    const page = yield* database.attempt(() =>
      database.connection.prepare<[number, number], { n: number; absent: string; isStored: number }>(
        `SELECT n, absent, p.n IS NOT NULL AS isStored FROM ${STAGING} LEFT JOIN ${PAIRS} p USING (n) WHERE n > ? ORDER BY n LIMIT ?`,
      ),
    )
    const writers = new Map<string, RowWriter>()
    let [row, wanted, written] = [0, 0, 0]
    const step = (): void => {
      for (const { n, absent, isStored } of page.all(row, ROWS_PER_STEP)) {
        if (writers.size > MAX_WRITERS) writers.clear()
        const writer = writers.get(absent) ?? rowWriter(load, identity, absent)
        writers.set(absent, writer)
        const isTaken = writer(Number(n), Boolean(isStored))
        if (isTaken !== undefined) wanted++
        if (isTaken) written++
        row++
      }
    }
    while (row < rows) {
      yield* Effect.try({ try: step, catch: (error) => rowFault(database, error, row) })
      yield* Effect.sleep(0)
    }
    if (written !== wanted) return yield* incompleteWrite(name, "written", written, wanted)
  })

/** A property that an object lacks is treated as a column that the file lacks: the stored value stays, or the default applies. */
function rowWriter(
  { database: { connection }, table, plan }: SqliteLoad,
  identity: Identity,
  absent: string,
): RowWriter {
  const given = new Map(
    plan.columns.flatMap(({ name }, at) => (absent[at] === "1" ? [] : [[name, `s.c${at}`] as const])),
  )
  const values =
    given.size === 0
      ? "DEFAULT VALUES"
      : `(${identifiers([...given.keys()])}) SELECT ${[...given.values()].join(", ")} FROM ${STAGING} s WHERE n = @n`
  const insert = connection.prepare(`INSERT INTO ${table} ${values}`)
  const updated = new Map([...plan.resets.map(({ name, defaultSql }) => [name, `(${defaultSql})`] as const), ...given])
  for (const name of plan.key) updated.delete(name)
  const inserting = (n: number): boolean => insert.run({ n }).changes > 0
  if (updated.size === 0) return (n, isStored) => (isStored ? undefined : inserting(n))

  const [names, next] = [[...updated.keys()].map(identifier), [...updated.values()].join(", ")]
  const isPaired = `(${identity.stored}) = (SELECT ${identity.paired} FROM ${PAIRS} WHERE n = @n)`
  // The left side gives the collation, so that a change of case is a change.
  const differs = connection.prepare(`SELECT 1 FROM ${STAGING} s, ${table} t
    WHERE s.n = @n AND ${isPaired} AND (${next}) IS NOT (${names.map((name) => `t.${name}`).join(", ")})`)
  const update = connection.prepare(
    `UPDATE ${table} AS t SET (${names.join(", ")}) = (SELECT ${next} FROM ${STAGING} s WHERE s.n = @n) WHERE ${isPaired}`,
  )
  return (n, isStored) => {
    if (!isStored) return inserting(n)
    return differs.get({ n }) === undefined ? undefined : update.run({ n }).changes > 0
  }
}
