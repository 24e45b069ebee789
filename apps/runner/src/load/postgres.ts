import { Blocked, type Failure } from "@tailrace/pipeline"
import {
  connectTo,
  type Database,
  executeLocking,
  identifier,
  identifiers,
  label,
  lossChecksOf,
  parseTableName,
  qualified,
  readCheckpoints,
  requireVersion,
  type TableName,
} from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { copy, copyText, rowFault } from "./postgres-copy.js"
import { deleteReplaced, mergeRows, rewritesRows } from "./postgres-merge.js"
import { advanceSequences } from "./postgres-sequences.js"
import type { PostgresLoad } from "./postgres-staging.js"
import { describeTable, type PostgresTable, typeFor } from "./postgres-table.js"
import { useOwnCurrency } from "./postgres-values.js"
import { incompleteWrite, type LoadPlan, type LoadTarget, RowFault, writersOf } from "./target.js"

const MAX_NAME_BYTES = 63
const MAX_COLUMNS = 1600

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
    const writers = writersOf(yield* readCheckpoints(database), [name.schema, name.table])
    yield* database.execute("BEGIN ISOLATION LEVEL READ COMMITTED")
    // A second load of a table that does not exist yet waits here, and then finds it.
    yield* database.query("SELECT pg_advisory_xact_lock(hashtext('tailrace load'), hashtext($1))", [table])
    const existing = yield* describeTable(database, table)
    const money = yield* useOwnCurrency(database)
    const rules = { money, checks: yield* lossChecksOf(database, name, money) }

    const write: LoadTarget["write"] = (plan, batches) =>
      Effect.gen(function* () {
        yield* prepareTable(database, name, existing, plan)
        const load = existing && { database, table, label: label(name), existing, plan }
        if (load !== undefined && !takesCopy(load))
          return yield* mergeRows(load, (notesAbsent) => copyText(plan, batches, rules, notesAbsent))
        const removed = load !== undefined && rewritesRows(load) ? yield* deleteReplaced(load) : 0
        const text = copyText(plan, batches, rules, false)
        const written = yield* copy(
          database,
          table,
          plan.columns.map((column) => column.name),
          text,
        )
        if (written !== text.rows) return yield* incompleteWrite(label(name), "inserted", written, text.rows)
        return { removed, warnings: existing ? yield* advanceSequences(database, table, existing, plan) : [] }
      }).pipe(
        Effect.mapError((error) =>
          error instanceof RowFault ? error : (rowFault(error.cause, plan, name.table) ?? error),
        ),
      )

    return {
      label: label(name),
      existing,
      writers,
      maxColumns: MAX_COLUMNS,
      nameFor: (column) => (column === "" || column.includes("\0") ? undefined : shortened(column)),
      typeFor,
      write,
      commit: database.execute("COMMIT"),
    }
  })

/** Creates the table, or adds the columns that it lacks. */
const prepareTable = (
  database: Database,
  name: TableName,
  existing: PostgresTable | undefined,
  plan: LoadPlan,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const table = qualified(name)
    const added = plan.columns.filter((column) => column.existing === undefined)
    const definitions = added.map((column) => `${identifier(column.name)} ${typeFor(column, plan)}`)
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
  })

/** Whether the rows can be copied straight into the table: they meet no old rows, and each value is written as it is. */
function takesCopy(load: PostgresLoad): boolean {
  const { plan } = load
  const { isEmpty, hidesRows, hasChildren, hasTriggers } = load.existing
  const meetsOldRows =
    !isEmpty && !rewritesRows(load) && (plan.key.length > 0 || plan.remove !== undefined || plan.onlyCompare)
  const isPlain = plan.columns.every(
    ({ existing, isSparse }) => !existing?.isGenerated && !(isSparse && existing?.hasDefault),
  )
  return !meetsOldRows && isPlain && !hidesRows && !hasChildren && !hasTriggers && plan.columns.length > 0
}
