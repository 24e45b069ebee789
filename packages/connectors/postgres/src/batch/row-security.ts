/** A row that a policy hides looks just like a deleted one: https://www.postgresql.org/docs/current/ddl-rowsecurity.html */
import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { serverError } from "../errors.js"
import type { BatchResource } from "./config.js"
import { relationOf } from "./query.js"

const FIRST_VERSION = 90_500

/** True if the role has a policy `USING (true)` on the table, and no restrictive one narrows it. */
const SHOWS_ALL_ROWS = `
  SELECT bool_or(is_permissive AND is_true) AND bool_and(is_permissive OR is_true) AS "showsAll"
  FROM (
    SELECT coalesce((to_jsonb(p)->>'polpermissive')::bool, true) AS is_permissive,
      pg_get_expr(polqual, polrelid) = 'true' AS is_true
    FROM pg_catalog.pg_policy p
    WHERE polrelid = $1::regclass AND polcmd IN ('r', '*') AND polqual IS NOT NULL
      AND EXISTS (SELECT FROM unnest(polroles) role WHERE CASE WHEN role = 0 THEN true ELSE pg_has_role(role, 'USAGE') END)
  ) policies`

/**
 * Makes the poll's query fail if a policy would apply to it. The server knows that for every table that the query
 * reaches, through any view or function. Call it in the poll's transaction.
 */
export const refuseHiddenRows = (database: Database, resource: BatchResource): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    if (database.version < FIRST_VERSION) return
    const isOpen = resource.visibleRowsOnly || (yield* hasOpenPolicy(database, resource))
    yield* database.execute(`SET LOCAL row_security = ${isOpen ? "on" : "off"}`)
  })

const hasOpenPolicy = (database: Database, resource: BatchResource): Effect.Effect<boolean, Failure> =>
  Effect.gen(function* () {
    if (resource.template !== undefined) return false
    const relation = relationOf(resource)
    const isActive = "SELECT FROM to_regclass($1) relation WHERE row_security_active(relation::oid)"
    if ((yield* database.query(isActive, [relation])).length === 0) return false
    // The lock keeps the policies as they are until the poll is over.
    yield* database.execute(`LOCK ${relation} IN ACCESS SHARE MODE`)
    return (yield* database.one<{ showsAll: boolean | null }>(SHOWS_ALL_ROWS, [relation])).showsAll === true
  })

/** Gives the server's refusal a remedy. Its text may be in any language, so the routine's name tells it. */
export function explainHiddenRows(failure: Failure): Failure {
  const error = serverError(failure.cause)
  if (error?.routine !== "check_enable_rls") return failure
  return new Blocked({
    message: `row security may hide rows, which would look deleted: ${error.message}`,
    remedy: [
      "Give BYPASSRLS to the role, or for a view to the view's owner.",
      "For a table that is polled without a template, this is enough: CREATE POLICY read_all ON the_table FOR SELECT TO the_role USING (true);",
      "To capture only the rows that the role may see, and delete none, set visibleRowsOnly.",
    ].join("\n"),
    cause: error,
  })
}
