import { bindingId, claimsIn, type Failure, type TaskCheckpoint, withClaims } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { qualified } from "../sql.js"
import { readCheckpoints } from "./checkpoints.js"
import { type TableBinding, tableOf } from "./config.js"

const RELATIVES = `SELECT id, nspname AS schema, relname AS table FROM unnest($1::text[], $2::text[]) given(id, name),
  LATERAL (SELECT relid FROM pg_partition_tree(to_regclass(name)) UNION SELECT pg_partition_ancestors(to_regclass(name))) family
  JOIN pg_class c ON c.oid = relid JOIN pg_namespace n ON n.oid = relnamespace`

/** Every task's checkpoint. Another task that writes a partition or a parent of a binding's table claims that table too. */
export const readClaims = (
  database: Database,
  task: string,
  bindings: ReadonlyArray<TableBinding>,
): Effect.Effect<Array<TaskCheckpoint>, Failure> =>
  Effect.gen(function* () {
    const checkpoints = yield* readCheckpoints(database)
    if (checkpoints.every((row) => row.task === task)) return checkpoints
    const relatives = yield* database.query<{ id: string; schema: string; table: string }>(RELATIVES, [
      bindings.map(({ id }) => id),
      bindings.map((binding) => qualified(tableOf(binding))),
    ])
    return checkpoints.map((row) => {
      const claims = new Set(claimsIn(row.checkpoint))
      const more = relatives.filter(({ schema, table }) => row.task !== task && claims.has(bindingId([schema, table])))
      return { ...row, checkpoint: withClaims(undefined, [...[...claims].map((id) => ({ id })), ...more]) }
    })
  })
