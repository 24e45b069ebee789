import { type Actions, type ApplyRequest, Blocked, type Failure, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { CHECKPOINTS_TABLE, CREATE_CHECKPOINTS, checkFormat, deleteCheckpoints, forgetBinding } from "./checkpoints.js"
import { conversion, defineConversions, fitOf, OUR_COMMENT, type Survey, surveyTable } from "./column-fit.js"
import { columnsOf } from "./columns.js"
import type { SqliteConfig, SqliteResource, TableBinding } from "./config.js"
import { type Database, folded, identifier, identifiers, openDatabase, type Table } from "./database.js"

type Request = ApplyRequest<SqliteConfig, SqliteResource>

/** Runs the statements that `plan` gives, and then `finish`, in one transaction. */
const change = (
  { config, dryRun }: Request,
  plan: (database: Database) => { statements: Actions; finish(): void },
): Effect.Effect<Actions, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* openDatabase(config.path, dryRun)
    if (!dryRun) yield* database.begin
    const { statements, finish } = yield* database.attempt(() => plan(database))
    if (dryRun) return statements
    for (const statement of statements) yield* database.execute(statement)
    yield* database.attempt(finish)
    yield* database.execute("COMMIT")
    return statements
  })

/** Creates what is missing and widens what is there. Only a binding that `rebuilds` loses any values. */
export const apply = (request: Request): Effect.Effect<Actions, Failure, Scope.Scope> =>
  change(request, (database) => {
    const statements = database.describe(CHECKPOINTS_TABLE) === undefined ? [CREATE_CHECKPOINTS] : []
    if (statements.length === 0) checkFormat(database, request.task)
    defineConversions(database)
    const created: Array<string> = []
    for (const binding of request.bindings) {
      checkNames(binding)
      const table = database.describe(binding.resource.table)
      const survey = surveyTable(database, binding.resource.table)
      const misfits = columnsOf(binding).filter((column) => fitOf(survey, column) === "incompatible")
      if (misfits.length > 0 && !binding.rebuilds)
        throw new Transient({ place: binding.resource.table, message: "its columns have just been changed" })
      const startsOver = table === undefined || misfits.some(({ field }) => field.config.rewritten !== true)
      if (startsOver) created.push(binding.id)
      if (table === undefined) statements.push(createTable(binding))
      else if (startsOver || misfits.some(({ isKey }) => isKey))
        statements.push(`DROP TABLE ${identifier(binding.resource.table)}`, createTable(binding))
      else statements.push(...alterTable(binding, table), ...retypeColumns(binding, survey))
    }
    // A table that was dropped behind our back comes back empty, so its checkpoint no longer holds.
    const finish = (): void => {
      for (const id of created) forgetBinding(database, request.task, id)
    }
    return { statements, finish }
  })

/** Drops the bindings' tables and the task's checkpoints. */
export const remove = (request: Request): Effect.Effect<Actions, Failure, Scope.Scope> =>
  change(request, (database) => ({
    statements: request.bindings
      .filter(({ resource }) => database.describe(resource.table) !== undefined)
      .map(({ resource }) => `DROP TABLE ${identifier(resource.table)}`),
    finish: () => deleteCheckpoints(database, request.task),
  }))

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

function createTable(binding: TableBinding): string {
  const columns = columnsOf(binding)
  const keys = columns.filter((column) => column.isKey)
  const lines = columns.map(({ name, type, notNull }) => definition(name, type) + (notNull ? " NOT NULL" : ""))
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
      `ALTER TABLE ${target} ADD COLUMN ${definition("tailrace_retyped", type)}`,
      `UPDATE ${target} SET tailrace_retyped = ${value}`,
      `ALTER TABLE ${target} DROP COLUMN ${identifier(name)}`,
      `ALTER TABLE ${target} RENAME COLUMN tailrace_retyped TO ${identifier(name)}`,
    ]
  })
}
