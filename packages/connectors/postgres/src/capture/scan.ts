import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { connect, type Database } from "../connection.js"
import { RowStream } from "../row-stream.js"
import { identifier, identifiers } from "../sql.js"
import { ownRows } from "../tables.js"
import type { CapturedTable } from "./captured-table.js"
import { copyOut, type HeldRow, tupleOf } from "./copy-out.js"
import { rawLiteral } from "./encoding.js"
import { isAfter, isAt } from "./key-conditions.js"
import type { Tuple } from "./pgoutput.js"
import type { RowFormat } from "./row-format.js"
import { awaitVisible, Snapshot } from "./snapshots.js"
import { checkTables } from "./watch.js"

/** A chunk's rows beyond this size are dropped, and read again with the next chunk. */
const MAX_CHUNK_BYTES = 4 * 1024 * 1024

/**
 * Row security would hide rows from the backfill without a word; off, it makes the query fail instead.
 * A fence must reach the log at once, but need not wait for a standby.
 */
export const SETTINGS = `SET row_security = off; SET synchronous_commit = local; SET search_path = pg_catalog;
  SET default_transaction_isolation = 'read committed'`

export interface Chunk {
  readonly rows: ReadonlyArray<HeldRow>
  readonly isLast: boolean
}

export const NO_ROWS: Chunk = { rows: [], isLast: true }

/** Every row that the publication lets through. More conditions may follow. */
const selectAll = (table: CapturedTable): string =>
  `SELECT ${identifiers(table.scanFormat.names)} FROM ${ownRows(table.bound.table)} WHERE (${table.bound.rowFilter ?? "true"})`

/** A table's greatest key as SQL, or `undefined` if it has no rows. */
export type LastKey = ReadonlyArray<string> | undefined

export function readLastKey(database: Database, { bound, encoding }: CapturedTable): Effect.Effect<LastKey, Failure> {
  const { scanColumns, table } = bound
  const order = scanColumns.map((name) => `${identifier(name)} DESC`).join(", ")
  const query = `SELECT ${identifiers(scanColumns)} FROM ${ownRows(table)} ORDER BY ${order} LIMIT 1`
  return Effect.map(copyOut(database, query, MAX_CHUNK_BYTES, encoding), ({ rows: [key] }) =>
    key === undefined ? undefined : tupleOf(key).map((text) => rawLiteral(String(text))),
  )
}

/** The rows after the table's last backfilled key, up to `end`. The server alone compares keys, so any collation will do. */
export function readChunk(
  database: Database,
  table: CapturedTable,
  limit: number,
  end: LastKey,
): Effect.Effect<Chunk, Failure> {
  if (end === undefined) return Effect.succeed(NO_ROWS)
  const { after } = table.progress
  const order = `ORDER BY ${identifiers(table.bound.scanColumns)}`
  const next = `${selectAll(table)} ${after === null ? "" : `AND ${isAfter(table, after.map(rawLiteral))}`} ${order} LIMIT ${limit}`
  // Given both ends of a range, a planner without statistics takes it for small, and would sort all of it for each chunk.
  const query = `SELECT * FROM (${next}) chunk WHERE NOT (${isAfter(table, end)}) ${order}`
  return Effect.map(copyOut(database, query, MAX_CHUNK_BYTES, table.encoding), ({ rows, isCut }) => ({
    rows,
    isLast: !isCut && rows.length < limit,
  }))
}

/** Without a key there is no place to go on from, so the whole table is read in one snapshot, on its own connection. */
export const scanWhole = (
  { endpoint }: Database,
  table: CapturedTable,
): Effect.Effect<Effect.Effect<Chunk, Failure>, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const begin = "SET lock_timeout = '1s'; COMMIT; BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
    const database = yield* connect(endpoint, `BEGIN; ${SETTINGS}; ${begin}`)
    // A rewrite that committed after the snapshot was taken would make the table look empty, so the lock comes first.
    yield* database.execute(`LOCK ${ownRows(table.bound.table)} IN ACCESS SHARE MODE`)
    yield* checkTables(database, [table])
    table.snapshot = yield* Snapshot.take(database)
    return new RowStream(database, selectAll(table)).next
  })

/**
 * Fetches the values that a row lacks, as when it was never seen whole because its backfill is still to come.
 * They may be newer than the update, and then a later one in the log sets all right. False if the row is gone by
 * now, in which case its delete or its change of key is still to come.
 */
export const fetchUnchanged = (
  database: Database,
  table: CapturedTable,
  { names, identityIndexes }: RowFormat,
  row: Tuple,
  xid: number,
): Effect.Effect<boolean, Failure> =>
  Effect.gen(function* () {
    // The values of a column that has been dropped since are gone for good.
    for (const [index, name] of names.entries()) {
      if (index < row.length && !table.scanFormat.names.includes(name)) row[index] ??= null
    }
    const missing = [...row.keys()].filter((index) => row[index] === undefined)
    if (missing.length === 0) return true
    yield* awaitVisible(database, xid)
    const named = (indexes: ReadonlyArray<number>): Array<string> => indexes.map((index) => names[index] ?? "")
    const places = identityIndexes.map((index) => (typeof row[index] === "string" ? rawLiteral(row[index]) : "NULL"))
    const text = `SELECT ${identifiers(named(missing))} FROM ${ownRows(table.bound.table)} WHERE (${table.bound.rowFilter ?? "true"})
      AND ${isAt(table, named(identityIndexes), places)}`
    const { rows } = yield* copyOut(database, text, Number.POSITIVE_INFINITY, table.encoding)
    const found = rows[0] === undefined ? undefined : tupleOf(rows[0])
    for (const [position, index] of missing.entries()) row[index] = found?.[position]
    return found !== undefined
  })
