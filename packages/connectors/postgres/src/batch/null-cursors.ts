import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier } from "../sql.js"
import type { BatchResource } from "./config.js"
import { relationOf } from "./query.js"

/**
 * Whether a Postgres table has rows whose cursor is NULL, which only a first poll finds. It gives `undefined` for a view or
 * a template, where asking might cost as much as the poll itself.
 */
export const hasNullCursors = (
  database: Database,
  resource: BatchResource,
): Effect.Effect<boolean | undefined, Failure> =>
  Effect.gen(function* () {
    if (resource.template !== undefined) return undefined
    const relation = relationOf(resource)
    const columns = yield* database.query<{ name: string; notNull: boolean }>(
      `SELECT attname AS name, attnotnull AS "notNull" FROM pg_catalog.pg_attribute JOIN pg_catalog.pg_class c ON c.oid = attrelid
      WHERE attrelid = $1::regclass AND relkind IN ('r', 'p', 'm') AND attname = ANY ($2::name[])`,
      [relation, resource.cursor],
    )
    if (columns.length === 0) return undefined
    for (const { name } of columns.filter(({ notNull }) => !notNull)) {
      const found = yield* database.query(`SELECT 1 FROM ${relation} WHERE ${identifier(name)} IS NULL LIMIT 1`)
      if (found.length > 0) return true
    }
    return false
  })
