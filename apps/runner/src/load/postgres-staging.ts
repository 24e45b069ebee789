import type { Failure } from "@tailrace/pipeline"
import { type Database, identifier, identifiers } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import { type CopyText, copy, STAGING_NAME } from "./postgres-copy.js"
import { advanceSequences } from "./postgres-sequences.js"
import type { PostgresColumn, PostgresTable } from "./postgres-table.js"
import type { LoadPlan, RowFault } from "./target.js"

export const STAGING = `pg_temp.${STAGING_NAME}`
const ABSENT = "_meta/absent"

/** A load into a table that exists. In its SQL, `t` is a row of the table and `s` a staged row of the file. */
export interface PostgresLoad {
  readonly database: Database
  /** Qualified and quoted. */
  readonly table: string
  readonly label: string
  readonly existing: PostgresTable
  readonly plan: LoadPlan
}

export const columnOf = ({ existing }: PostgresLoad, name: string): PostgresColumn | undefined =>
  existing.columns.find((column) => column.name === name)

export const defaultOf = ({ defaultSql, ownType }: PostgresColumn): string => `CAST(${defaultSql} AS ${ownType})`

export const sameValue = (load: PostgresLoad, name: string): string =>
  `t.${identifier(name)} ${columnOf(load, name)?.equals ?? "="} s.${identifier(name)}`

export const sameKey = (load: PostgresLoad): string => load.plan.key.map((name) => sameValue(load, name)).join(" AND ")

/** Copies the file's rows into a temporary table, each with the values that the table's row is to have. Gives their number. */
export const stage = (
  load: PostgresLoad,
  textOf: (notesAbsent: boolean) => CopyText,
): Effect.Effect<number, Failure | RowFault> =>
  Effect.gen(function* () {
    const { database, table, plan } = load
    const names = plan.columns.map(({ name }) => name)
    const notesAbsent = plan.columns.some(({ isSparse, existing }) => isSparse && existing !== undefined)
    const selected = [...names.map(identifier), ...(notesAbsent ? [`''::text AS ${identifier(ABSENT)}`] : [])]
    yield* database.execute(
      `CREATE TEMP TABLE ${STAGING} ON COMMIT DROP AS SELECT ${selected.join(", ")} FROM ${table} WITH NO DATA`,
    )
    if (plan.key.length > 0) yield* database.execute(`CREATE UNIQUE INDEX ON ${STAGING} (${identifiers(plan.key)})`)
    // A trigger may correct a row before it is checked.
    if (!plan.onlyCompare && !load.existing.hasTriggers) yield* copyChecks(load)
    if (names.length === 0) return 0
    const rows = yield* copy(database, STAGING, notesAbsent ? [...names, ABSENT] : names, textOf(notesAbsent))
    // The planner knows nothing of a temporary table's size otherwise.
    yield* database.execute(`ANALYZE ${STAGING} (${identifiers(plan.key.length > 0 ? plan.key : names.slice(0, 1))})`)
    if (notesAbsent) yield* fillAbsent(load)
    return rows
  })

/** Only a fault in `COPY` comes with its line, so the staged rows are held to the table's checks too. */
const copyChecks = ({ database, table, plan }: PostgresLoad): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const checks = yield* database.query<{ name: string; definition: string }>(
      `SELECT conname AS name, pg_get_constraintdef(oid) AS definition FROM pg_constraint
      WHERE conrelid = $1::regclass AND contype = 'c' AND convalidated AND NOT connoinherit
        AND conkey <@ ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = conrelid AND attname = ANY ($2))`,
      [table, plan.columns.filter(({ isSparse }) => !isSparse).map(({ name }) => name)],
    )
    for (const { name, definition } of checks)
      yield* database.execute(`ALTER TABLE ${STAGING} ADD CONSTRAINT ${identifier(name)} ${definition}`)
  })

/** A property that an object lacks is treated as a column that the file lacks: the stored value stays, or the default applies. */
const fillAbsent = (load: PostgresLoad): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { database, table, existing, plan } = load
    const sparse = plan.columns.flatMap(({ name, isSparse }, at) => {
      const column = isSparse ? columnOf(load, name) : undefined
      return column === undefined || column.isGenerated ? [] : [{ column, at }]
    })
    if (sparse.length === 0) return
    const mask = `s.${identifier(ABSENT)}`
    const filling = (filler: (column: PostgresColumn) => string): string =>
      sparse
        .map(({ column, at }) => {
          const name = identifier(column.name)
          return `${name} = CASE WHEN substr(${mask}, ${at + 1}, 1) = '1' THEN ${filler(column)} ELSE s.${name} END`
        })
        .join(", ")
    if (plan.key.length > 0) {
      const storedOrReset = (column: PostgresColumn): string =>
        plan.resets.includes(column) ? defaultOf(column) : `t.${identifier(column.name)}`
      yield* database.execute(`UPDATE ${STAGING} s SET ${filling(storedOrReset)}, ${identifier(ABSENT)} = ''
        FROM ${table} t WHERE ${mask} <> '' AND ${sameKey(load)}`)
    }
    // A default may draw from a sequence, which must first pass the numbers that other rows bring.
    yield* advanceSequences(database, STAGING, existing, plan)
    yield* database.execute(`UPDATE ${STAGING} s SET ${filling(defaultOf)} WHERE ${mask} <> ''`)
  })
