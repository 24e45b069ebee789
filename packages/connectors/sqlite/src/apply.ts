import {
  type Actions,
  type ApplyRequest,
  Blocked,
  type Failure,
  inSourceOrder,
  SharedTables,
  type SourceColumn,
  Transient,
  untilBackfill,
  Warnings,
  warnOfUnfilled,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import {
  CHECKPOINTS_TABLE,
  CREATE_CHECKPOINTS,
  checkFormat,
  deleteCheckpoints,
  forgetBinding,
  readCheckpoints,
} from "./checkpoints.js"
import { conversion, defineConversions, fitOf, OUR_COMMENT, type Survey, surveyTable } from "./column-fit.js"
import { type ColumnSpec, columnsOf, RETYPED } from "./columns.js"
import type { SqliteConfig, SqliteResource, TableBinding } from "./config.js"
import { type Database, folded, hasRows, identifier, identifiers, openDatabase, type Table } from "./database.js"

type Request = ApplyRequest<SqliteConfig, SqliteResource>

interface Plan {
  readonly statements: Actions
  finish(): void
}

/** Runs the statements that `plan` gives, and then `finish`, in one transaction. */
const change = (
  { config, dryRun }: Request,
  plan: (database: Database) => Effect.Effect<Plan, Failure>,
): Effect.Effect<Actions, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* openDatabase(config.path, dryRun)
    if (!dryRun) yield* database.begin
    const { statements, finish } = yield* plan(database)
    if (dryRun) return statements
    for (const statement of statements) yield* database.execute(statement)
    yield* database.attempt(finish)
    yield* database.execute("COMMIT")
    return statements
  })

/** Creates what is missing and widens what is there. Only a binding that `rebuilds` loses any values. */
export const apply = (request: Request): Effect.Effect<Actions, Failure, Scope.Scope> =>
  Effect.flatMap(sourcesOfNewTables(request), (sources) =>
    change(request, (database) =>
      Effect.gen(function* () {
        const hasCheckpoints = yield* database.attempt(() => database.describe(CHECKPOINTS_TABLE) !== undefined)
        const statements = hasCheckpoints ? [] : [CREATE_CHECKPOINTS]
        const shared = yield* database.attempt(() => {
          if (hasCheckpoints) checkFormat(database, request.task)
          defineConversions(database)
          return new SharedTables(request, readCheckpoints(database))
        })
        const created: Array<string> = []
        for (const [index, binding] of request.bindings.entries()) {
          const plan = yield* database.attempt(() => planTable(database, binding, sources[index] ?? []))
          if (plan.exists && plan.statements.length > 0)
            yield* binding.rebuilds ? shared.refuseEmptying([binding]) : shared.refuseNewcomers([binding])
          if (plan.startsOver) created.push(binding.id)
          if (plan.startsOver) yield* Warnings.resolve(untilBackfill(binding.id))
          if (plan.unfilled.length > 0) yield* warnOfUnfilled(request.task, binding, plan.unfilled)
          statements.push(...plan.statements)
        }
        // A table that was dropped behind our back comes back empty, so its checkpoint no longer holds.
        const finish = (): void => {
          for (const id of created) forgetBinding(database, request.task, id)
        }
        return { statements, finish }
      }),
    ),
  )

/** The source may keep it waiting, so it is asked before the file is locked. */
const sourcesOfNewTables = ({
  config,
  bindings,
  sourceColumns = () => Effect.succeed([]),
}: Request): Effect.Effect<Array<ReadonlyArray<SourceColumn>>, Failure> =>
  Effect.scoped(
    Effect.flatMap(openDatabase(config.path, true), (database) =>
      database.attempt(() => bindings.map(({ resource }) => database.describe(resource.table) === undefined)),
    ),
  ).pipe(
    Effect.flatMap((isNew) =>
      Effect.forEach(bindings, ({ collection }, index) =>
        isNew[index] ? sourceColumns(collection) : Effect.succeed([]),
      ),
    ),
  )

interface TablePlan {
  readonly exists: boolean
  readonly statements: Actions
  readonly startsOver: boolean
  /** New columns, which the rows that are there will have no values in. */
  readonly unfilled: ReadonlyArray<string>
}

function planTable(database: Database, binding: TableBinding, source: ReadonlyArray<SourceColumn>): TablePlan {
  checkNames(binding)
  const name = binding.resource.table
  const [table, survey] = [database.describe(name), surveyTable(database, name)]
  const misfits = columnsOf(binding).filter((column) => fitOf(survey, column) === "incompatible")
  if (misfits.length > 0 && !binding.rebuilds)
    throw new Transient({ place: name, message: "its columns have just been changed" })
  if (table === undefined)
    return { exists: false, statements: [createTable(binding, source)], startsOver: true, unfilled: [] }
  const isPlain = ({ field }: ColumnSpec): boolean => field.config.rewritten !== true
  const startsOver = misfits.some(isPlain)
  if (startsOver || misfits.some(({ isKey }) => isKey)) {
    const order = table.columns.map((column) => ({ name: column.name, type: undefined }))
    return {
      exists: true,
      statements: [`DROP TABLE ${identifier(name)}`, createTable(binding, order)],
      startsOver,
      unfilled: [],
    }
  }
  const added = columnsOf(binding).filter(
    (column) => survey.typeOf(column.name) === undefined && isPlain(column) && !column.field.isNew,
  )
  const unfilled = hasRows(database, name) ? added.map((column) => column.name) : []
  return {
    exists: true,
    statements: [...alterTable(binding, table), ...retypeColumns(binding, survey)],
    startsOver,
    unfilled,
  }
}

/** Drops the task's checkpoints, and those of its tables that Tailrace created. */
export const remove = (request: Request): Effect.Effect<Actions, Failure, Scope.Scope> =>
  change(request, (database) =>
    Effect.gen(function* () {
      const shared = new SharedTables(request, yield* database.attempt(() => readCheckpoints(database)))
      const statements: Array<string> = []
      for (const binding of request.bindings) {
        const { table } = binding.resource
        if ((yield* database.attempt(() => database.describe(table))) === undefined) continue
        const { isOurs } = yield* database.attempt(() => surveyTable(database, table))
        const why = isOurs ? shared.isShared(binding) && "another task writes it" : "Tailrace did not create it"
        if (why) yield* Effect.logInfo(`${table} stays, since ${why}`)
        else statements.push(`DROP TABLE ${identifier(table)}`)
      }
      return { statements, finish: () => deleteCheckpoints(database, request.task) }
    }),
  )

function checkNames(binding: TableBinding): void {
  const names = columnsOf(binding).map(({ name }) => name)
  const clash = names.find((name, index) => names.findIndex((other) => folded(other) === folded(name)) < index)
  if (clash === undefined) return
  throw new Blocked({
    place: `${binding.resource.table}, field ${clash}`,
    message: "another field differs from it only in case, and SQLite takes the two for one column",
    remedy: "Exclude one of them, or project it under another name.",
  })
}

const definition = (name: string, type: string): string => `${identifier(name)} ${type}`.trimEnd()

function createTable(binding: TableBinding, source: ReadonlyArray<SourceColumn>): string {
  const columns = columnsOf(binding)
  const keys = columns.filter((column) => column.isKey)
  const lines = inSourceOrder(columns, ({ name }) => name, source).map(
    ({ name, type, notNull }) => definition(name, type) + (notNull ? " NOT NULL" : ""),
  )
  // An INTEGER PRIMARY KEY would replace a null with a number of its own.
  const constraint = keys.every((key) => key.notNull) ? "PRIMARY KEY" : "UNIQUE"
  if (!binding.deltaUpdates) lines.push(`${constraint} (${identifiers(keys.map(({ name }) => name))})`)
  return `CREATE TABLE ${identifier(binding.resource.table)} ( ${OUR_COMMENT}\n  ${lines.join(",\n  ")}\n)`
}

function alterTable(binding: TableBinding, table: Table): Array<string> {
  const target = identifier(binding.resource.table)
  const keys = binding.keys.map(({ field }) => field)
  const spelled = (names: ReadonlyArray<string>): string => identifiers(names.map(folded).sort())
  if (!binding.deltaUpdates && !table.keys.some((key) => spelled(key) === spelled(keys))) {
    const index = identifier(`${binding.resource.table}_key`)
    throw new Blocked({
      place: binding.resource.table,
      message: `it is not unique on ${keys.join(", ")}`,
      remedy: `Run CREATE UNIQUE INDEX ${index} ON ${target} (${identifiers(keys)}); or write to another table.`,
    })
  }
  return columnsOf(binding)
    .filter(({ name }) => !table.columns.some((column) => folded(column.name) === folded(name)))
    .map(({ name, type }) => `ALTER TABLE ${target} ADD COLUMN ${definition(name, type)}`)
}

/** SQLite cannot change a column's type, so a new column takes its place, at the table's end. */
function retypeColumns(binding: TableBinding, survey: Survey): Array<string> {
  const target = identifier(binding.resource.table)
  return columnsOf(binding).flatMap((column) => {
    const { name, type } = column
    const fit = fitOf(survey, column)
    if (fit === "fits") return []
    const value = fit === "widen" ? conversion(name, survey.typeOf(name) ?? type, type) : "NULL"
    return [
      `ALTER TABLE ${target} ADD COLUMN ${definition(RETYPED, type)}`,
      `UPDATE ${target} SET ${RETYPED} = ${value}`,
      `ALTER TABLE ${target} DROP COLUMN ${identifier(name)}`,
      `ALTER TABLE ${target} RENAME COLUMN ${RETYPED} TO ${identifier(name)}`,
    ]
  })
}
