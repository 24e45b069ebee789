import { pipeline } from "node:stream/promises"
import type { Json } from "@tailrace/documents"
import type { Batch } from "@tailrace/files"
import { Blocked, type Failure, messageOf } from "@tailrace/pipeline"
import {
  connectTo,
  type Database,
  executeLocking,
  identifier,
  identifiers,
  type LossChecks,
  label,
  lossChecksOf,
  parseTableName,
  postgresFailure,
  qualified,
  requireVersion,
  serverError,
} from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { from as copyFrom } from "pg-copy-streams"
import { describeTable, POSTGRES_TYPES } from "./postgres-table.js"
import { type FieldEncoder, fieldEncoder } from "./postgres-values.js"
import { DOES_NOT_FIT, FILE_COLUMN, type LoadPlan, type LoadTarget, REPEATED_KEY, RowFault } from "./target.js"

const MAX_NAME_BYTES = 63
const STAGING = "pg_temp.tailrace_load"

type Batches = AsyncIterable<Batch<Array<Json>>>

/** Cuts a name as Postgres itself would, so that a survey's long questions can head its columns. */
function shortened(name: string): string {
  const characters = [...name.slice(0, MAX_NAME_BYTES)]
  while (Buffer.byteLength(characters.join("")) > MAX_NAME_BYTES) characters.pop()
  return characters.join("")
}

export const openPostgresTarget = (url: string, tableName: string): Effect.Effect<LoadTarget, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* connectTo({ url: Redacted.make(url) })
    yield* requireVersion(database, "writing to it")
    const { usual } = yield* database.one<{ usual: string }>("SELECT coalesce(current_schema(), 'public') AS usual")
    const name = { schema: usual, ...parseTableName(tableName) }
    if (shortened(name.table) !== name.table) {
      const message = `its name is longer than ${MAX_NAME_BYTES} bytes`
      return yield* new Blocked({ place: label(name), message, remedy: "Give --table a shorter one." })
    }
    const table = qualified(name)
    yield* database.execute("BEGIN ISOLATION LEVEL READ COMMITTED")
    // A second load of a table that does not exist yet waits here, and then finds it.
    yield* database.query("SELECT pg_advisory_xact_lock(hashtext('tailrace load'), hashtext($1))", [table])
    const existing = yield* describeTable(database, table)
    const checks = yield* lossChecksOf(database, name)

    const write: LoadTarget["write"] = (plan, batches) =>
      Effect.gen(function* () {
        const added = plan.columns.filter((column) => column.existing === undefined)
        const definitions = added.map(({ name, type }) => `${identifier(name)} ${POSTGRES_TYPES[type]}`)
        if (existing === undefined) {
          const schemas = yield* database.query("SELECT FROM pg_namespace WHERE nspname = $1", [name.schema])
          if (schemas.length === 0) yield* database.execute(`CREATE SCHEMA ${identifier(name.schema)}`)
          const key = plan.key.length === 0 ? [] : [`PRIMARY KEY (${identifiers(plan.key)})`]
          yield* database.execute(`CREATE TABLE ${table} (${[...definitions, ...key].join(", ")})`)
        } else if (added.length > 0) {
          const alter = `ALTER TABLE ${table} ${definitions.map((text) => `ADD COLUMN ${text}`).join(", ")}`
          // The table's writers are waiting already, so this gives up soon.
          yield* executeLocking(database, alter, 4)
        }
        const text = copyText(plan, batches, checks)
        const removed = yield* remove(database, table, plan)
        const meetsOldRows = existing?.isEmpty === false && plan.remove !== "all"
        if (!meetsOldRows || (plan.key.length === 0 && !plan.onlyCompare)) {
          yield* copy(database, table, plan, text)
          return { removed }
        }
        return { removed, holdsAll: yield* merge(database, table, plan, text) }
      }).pipe(Effect.mapError((error) => (error instanceof RowFault ? error : (rowFault(error.cause, plan) ?? error))))

    return {
      label: label(name),
      existing,
      nameFor: (column) => (column === "" || column.includes("\0") ? undefined : shortened(column)),
      typeFor: (type) => POSTGRES_TYPES[type],
      write,
      commit: database.execute("COMMIT"),
    }
  })

/** TRUNCATE would show an empty table to readers whose snapshot is older than this transaction. */
function remove(database: Database, table: string, { remove: which }: LoadPlan): Effect.Effect<number, Failure> {
  if (which === undefined) return Effect.succeed(0)
  const [condition, values] = which === "all" ? ["true", []] : [`${identifier(FILE_COLUMN)} = $1`, [which.file]]
  return database.attempt(
    async () => (await database.client.query(`DELETE FROM ${table} WHERE ${condition}`, values)).rowCount ?? 0,
  )
}

/** Upserts the rows, or with `onlyCompare` says whether the table has them all. */
const merge = (
  database: Database,
  table: string,
  plan: LoadPlan,
  text: AsyncIterable<Buffer>,
): Effect.Effect<boolean, Failure | RowFault> =>
  Effect.gen(function* () {
    const names = plan.columns.map(({ name }) => name)
    const list = identifiers(names)
    yield* database.execute(`CREATE TEMP TABLE ${STAGING} ON COMMIT DROP AS SELECT ${list} FROM ${table} WITH NO DATA`)
    if (!plan.onlyCompare) yield* database.execute(`CREATE UNIQUE INDEX ON ${STAGING} (${identifiers(plan.key)})`)
    yield* copy(database, STAGING, plan, text)
    if (plan.onlyCompare) {
      const rowsOf = (source: string): string => `SELECT ROW(${list})::text FROM ${source}`
      return (yield* database.query(`${rowsOf(STAGING)} EXCEPT ALL ${rowsOf(table)} LIMIT 1`)).length === 0
    }
    const values = names.filter((name) => !plan.key.includes(name))
    const [stored, staged] = [identifiers(values, "stored."), identifiers(values, "excluded.")]
    // Rows that are as they were are not written, which spares the log and every replica.
    const update = `UPDATE SET (${identifiers(values)}) = ROW(${staged}) WHERE ROW(${stored})::text <> ROW(${staged})::text`
    yield* database.execute(`INSERT INTO ${table} AS stored (${list}) OVERRIDING SYSTEM VALUE SELECT ${list} FROM ${STAGING}
      ON CONFLICT (${identifiers(plan.key)}) DO ${values.length === 0 ? "NOTHING" : update}`)
    return true
  })

function copy(
  database: Database,
  table: string,
  plan: LoadPlan,
  text: AsyncIterable<Buffer>,
): Effect.Effect<void, Failure | RowFault> {
  const statement = `COPY ${table} (${identifiers(plan.columns.map(({ name }) => name))}) FROM STDIN`
  return Effect.tryPromise({
    try: (signal) => pipeline(text, database.client.query(copyFrom(statement)), { signal }),
    catch: (error) => (error instanceof RowFault ? error : postgresFailure(database.place, error)),
  })
}

async function* copyText({ columns }: LoadPlan, batches: Batches, checks: LossChecks): AsyncIterable<Buffer> {
  const encoders = columns.map((column) => fieldEncoder(column, checks))
  let row = 0
  for await (const { rows } of batches) {
    let text = ""
    let at = 0
    try {
      for (const values of rows) {
        for (at = 0; at < values.length; at++) {
          const value = values[at] as Json
          text +=
            (value === null ? "\\N" : (encoders[at] as FieldEncoder)(value)) + (at + 1 < values.length ? "\t" : "\n")
        }
        row++
      }
    } catch (error) {
      throw new RowFault({ row, column: columns[at]?.name, message: messageOf(error), remedy: DOES_NOT_FIT })
    }
    if (text !== "") yield Buffer.from(text)
  }
}

/** Finds the row in what the server says about bad data or a broken constraint. */
function rowFault(cause: unknown, { key }: LoadPlan): RowFault | undefined {
  const error = serverError(cause)
  if (error === undefined || !/^(?:2[23]|54)/.test(error.code ?? "")) return undefined
  const [, line, named] = /COPY .*?, line (\d+)(?:, column (.*?): ")?/s.exec(error.where ?? "") ?? []
  const [, list, values] = /^Key \((.*?)\)=\((.*)\) /s.exec(error.detail ?? "") ?? []
  const columns = (list?.match(/"(?:[^"]|"")*"|[^, ]+/g) ?? []).map((name) =>
    name.replace(/^"|"$/g, "").replaceAll('""', '"'),
  )
  const row = line === undefined ? values && { columns, values } : Number(line) - 1
  if (row === undefined || row === "") return undefined
  const isOwnKey =
    error.code === "23505" && columns.length === key.length && columns.every((name) => key.includes(name))
  const column = named ?? (columns.join(", ") || undefined)
  if (isOwnKey)
    return new RowFault({ row, column, ...REPEATED_KEY, message: `${REPEATED_KEY.message}, ${values?.slice(0, 120)}` })
  return new RowFault({ row, column, message: error.message, remedy: DOES_NOT_FIT })
}
