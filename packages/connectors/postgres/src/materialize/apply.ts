import { type Actions, type ApplyRequest, Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { connectTo } from "../connection.js"
import { identifier, identifiers, label, qualified } from "../sql.js"
import { describeTables, findTable, type Table } from "../tables.js"
import { checkpointsIn, createCheckpoints, deleteCheckpoints, forgetBindings } from "./checkpoints.js"
import { type ColumnSpec, columnsOf } from "./columns.js"
import { type MaterializeConfig, type MaterializeResource, type TableBinding, tableOf } from "./config.js"

type Request = ApplyRequest<MaterializeConfig, MaterializeResource>

/** Tasks that start together must not both create a schema or the checkpoints table. The number is arbitrary. */
const ONE_AT_A_TIME = "BEGIN; SELECT pg_advisory_xact_lock(8386654035290448741)"

/** Creates what is missing, in one transaction. It never drops anything. */
export const apply = ({ task, config, bindings, dryRun }: Request): Effect.Effect<Actions, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* connectTo(config, ONE_AT_A_TIME)
    const checkpoints = checkpointsIn(config.schema)
    const names = [checkpoints, ...bindings.map(tableOf)]
    const existing = yield* describeTables(database, names)
    const schemas = yield* database.query<{ name: string }>(
      "SELECT DISTINCT name FROM unnest($1::text[]) name WHERE NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = name)",
      [names.map(({ schema }) => schema)],
    )
    const statements = schemas.map(({ name }) => `CREATE SCHEMA ${identifier(name)}`)
    if (findTable(existing, checkpoints) === undefined) statements.push(createCheckpoints(config.schema))
    const created: Array<string> = []
    for (const binding of bindings) {
      const table = findTable(existing, tableOf(binding))
      if (table === undefined) created.push(binding.id)
      statements.push(...(table === undefined ? [createTable(binding)] : yield* alterTable(binding, table)))
    }
    if (dryRun || statements.length === 0) return statements
    for (const statement of statements) yield* database.query(statement)
    // A table that was dropped behind our back comes back empty, so its checkpoint no longer holds.
    if (created.length > 0) yield* forgetBindings(database, config.schema, task, created)
    yield* database.execute("COMMIT")
    return statements
  })

const definition = ({ name, type, notNull }: ColumnSpec): string =>
  `${identifier(name)} ${type}${notNull ? " NOT NULL" : ""}`

function createTable(binding: TableBinding): string {
  const columns = columnsOf(binding)
  const keys = columns.filter((column) => column.isKey)
  const constraint = keys.every((key) => key.notNull) ? "PRIMARY KEY" : "UNIQUE NULLS NOT DISTINCT"
  const key = binding.deltaUpdates ? [] : [`${constraint} (${identifiers(keys.map(({ name }) => name))})`]
  return `CREATE TABLE ${qualified(tableOf(binding))} (\n  ${[...columns.map(definition), ...key].join(",\n  ")}\n)`
}

function alterTable(binding: TableBinding, table: Table): Effect.Effect<Array<string>, Blocked> {
  const columns = columnsOf(binding)
  const keys = columns.filter((column) => column.isKey).map(({ name }) => name)
  const isKeyed = table.uniqueIndexes.some(
    (index) => index.columns.length === keys.length && keys.every((name) => index.columns.includes(name)),
  )
  if (!isKeyed && !binding.deltaUpdates) {
    const remedy = `Run CREATE UNIQUE INDEX ON ${qualified(table)} (${identifiers(keys)}); or write to another table.`
    return Effect.fail(new Blocked({ place: label(table), message: `it is not unique on ${keys.join(", ")}`, remedy }))
  }
  const added = columns.filter(({ name }) => !table.columns.some((column) => column.name === name))
  return Effect.succeed(
    added.map((column) => `ALTER TABLE ${qualified(table)} ADD COLUMN ${definition({ ...column, notNull: false })}`),
  )
}

/** Drops the bindings' tables and the task's checkpoints. */
export const remove = ({ task, config, bindings, dryRun }: Request): Effect.Effect<Actions, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* connectTo(config, ONE_AT_A_TIME)
    const existing = yield* describeTables(database, bindings.map(tableOf))
    const statements = existing.map((table) => `DROP TABLE ${qualified(table)}`)
    if (dryRun) return statements
    for (const statement of statements) yield* database.query(statement)
    const [checkpoints] = yield* describeTables(database, [checkpointsIn(config.schema)])
    if (checkpoints !== undefined) yield* deleteCheckpoints(database, config.schema, task)
    yield* database.execute("COMMIT")
    return statements
  })
