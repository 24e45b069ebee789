import type { KeyRange } from "@tailrace/documents"
import {
  Blocked,
  type ClaimingCheckpoint,
  damagedCheckpoint,
  type Failure,
  Fenced,
  isReadCheckpoint,
  type ReadCheckpoint,
  type TaskCheckpoint,
  withoutClaims,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { connect, type Database } from "../connection.js"
import { serverError } from "../errors.js"
import { label, literal, qualified, type TableName } from "../sql.js"
import { CHECKPOINTS_TABLE } from "../tables.js"

export const checkpointsIn = (schema: string): TableName => ({ schema, table: CHECKPOINTS_TABLE })

/** What a row of the checkpoints table means. Raise it with any change that an older release would misread. */
const FORMAT = 1

const UNDEFINED_COLUMN = "42703"

export const createCheckpoints = (schema: string): string => `CREATE TABLE ${qualified(checkpointsIn(schema))} (
  materialization text NOT NULL,
  key_begin bigint NOT NULL,
  key_end bigint NOT NULL,
  fence bigint NOT NULL,
  format integer NOT NULL,
  checkpoint jsonb,
  session integer,
  session_start timestamptz,
  PRIMARY KEY (materialization, key_begin, key_end)
)`

export const checkFormat = (database: Database, schema: string, task: string): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const table = checkpointsIn(schema)
    const rows = yield* Effect.mapError(
      database.query<{ format: number; checkpoint: unknown }>(
        `SELECT format, checkpoint, fence FROM ${qualified(table)} WHERE materialization = $1`,
        [task],
      ),
      (failure) => (serverError(failure.cause)?.code === UNDEFINED_COLUMN ? damagedCheckpoint(label(table)) : failure),
    )
    const format = Math.max(FORMAT, ...rows.map((row) => row.format))
    if (format === FORMAT) {
      if (rows.every((row) => row.format === FORMAT && (row.checkpoint === null || isReadCheckpoint(row.checkpoint))))
        return
      return yield* damagedCheckpoint(label(table))
    }
    return yield* new Blocked({
      place: label(table),
      message: `a newer Tailrace wrote this task's checkpoint, in format ${format}; this one reads up to ${FORMAT}`,
      remedy: "Upgrade Tailrace.",
    })
  })

/** A destination's checkpoint may also name the slots that its rows have come through, nearest first. */
export type StoredCheckpoint = ClaimingCheckpoint & { readonly slots?: ReadonlyArray<string> }

/** Every task's checkpoint in this database, in whichever schema, as far as the role may read them. */
export const readCheckpoints = (
  database: Database,
): Effect.Effect<Array<TaskCheckpoint & { readonly checkpoint: StoredCheckpoint | null }>, Failure> =>
  Effect.gen(function* () {
    const tables = yield* database.query<{ schema: string }>(
      `SELECT nspname AS schema FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
      WHERE relname = $1 AND relkind = 'r' AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
        AND NOT row_security_active(c.oid)
        AND (SELECT count(*) FROM pg_attribute WHERE attrelid = c.oid AND attname IN ('materialization', 'checkpoint')) = 2`,
      [CHECKPOINTS_TABLE],
    )
    const found = yield* Effect.forEach(tables, ({ schema }) =>
      Effect.map(
        database.query<{ task: string; checkpoint: unknown }>(
          `SELECT materialization AS task, checkpoint FROM ${qualified(checkpointsIn(schema))}`,
        ),
        (rows) =>
          rows.map(({ task, checkpoint }) => ({
            task,
            checkpoint: isReadCheckpoint(checkpoint) ? checkpoint : null,
            removal: deleteCheckpoints(schema, task),
          })),
      ),
    )
    return found.flat()
  })

/** One owner's hold on a shard's row of the checkpoints table. */
export interface Fence {
  readonly checkpoint: ReadCheckpoint | undefined
  /** Call it inside the transaction of the data. It fails with `Fenced` once a newer owner has opened the shard. */
  save(checkpoint: ReadCheckpoint): Effect.Effect<void, Failure>
  /** The same as a statement, which divides by zero where `save` would fail. */
  saving(checkpoint: ReadCheckpoint): string
  /** A successor may have ended this owner's session. Starting again would then take the shard back from it. */
  explain(failure: Failure): Effect.Effect<never, Failure>
}

/**
 * Fences off the owners of every overlapping range, and resumes from the narrowest range that covers this one.
 * Raising the fence waits for a commit that is under way, so a commit whose reply was lost is seen here.
 * Call it inside a transaction.
 */
export const takeFence = (
  database: Database,
  schema: string,
  task: string,
  { begin, end }: KeyRange,
  slots?: ReadonlyArray<string>,
): Effect.Effect<Fence, Failure> =>
  Effect.gen(function* () {
    const table = qualified(checkpointsIn(schema))
    const shard = [task, begin, end]
    yield* database.query(
      `UPDATE ${table} SET fence = fence + 1 WHERE materialization = $1 AND key_end >= $2 AND key_begin <= $3`,
      shard,
    )
    const { fence, checkpoint } = yield* database.one<{ fence: string; checkpoint: ReadCheckpoint | null }>(
      `INSERT INTO ${table} AS own (materialization, key_begin, key_end, fence, format, session, session_start, checkpoint)
      VALUES ($1, $2, $3, 1, ${FORMAT}, pg_backend_pid(),
        (SELECT backend_start FROM pg_stat_activity WHERE pid = pg_backend_pid()), (SELECT checkpoint FROM ${table}
        WHERE materialization = $1 AND key_begin <= $2 AND key_end >= $3 ORDER BY key_end - key_begin LIMIT 1))
      ON CONFLICT (materialization, key_begin, key_end) DO UPDATE
        SET fence = own.fence + 1, session = excluded.session, session_start = excluded.session_start
      RETURNING fence, checkpoint`,
      shard,
    )

    const update = (
      next: ReadCheckpoint,
    ): string => `UPDATE ${table} SET checkpoint = ${literal(JSON.stringify({ ...next, slots }))}
      WHERE (materialization, key_begin, key_end, fence) = (${literal(task)}, ${begin}, ${end}, ${fence}) RETURNING 1`
    const fenced = new Fenced({
      place: database.place,
      message: "another runner has taken over this destination",
      remedy: "If both are meant to run, give their tasks different names.",
    })
    const isOvertaken = Effect.scoped(
      Effect.flatMap(connect(database.endpoint), (fresh) =>
        fresh.query(`SELECT FROM ${table} WHERE (materialization, key_begin, key_end) = ($1, $2, $3) AND fence > $4`, [
          ...shard,
          fence,
        ]),
      ),
    ).pipe(Effect.timeout("15 seconds"), Effect.match({ onFailure: () => false, onSuccess: (rows) => rows.length > 0 }))
    return {
      checkpoint: withoutClaims(checkpoint),
      explain: (failure) =>
        failure._tag === "Transient"
          ? Effect.flatMap(isOvertaken, (is) => Effect.fail(is ? fenced : failure))
          : Effect.fail(failure),
      saving: (next) => `WITH saved AS (${update(next)}) SELECT 1 / count(*) FROM saved`,
      save: (next) =>
        Effect.flatMap(database.query(update(next)), (updated) =>
          updated.length === 1 ? Effect.void : Effect.fail(fenced),
        ),
    }
  })

/** Makes bindings read their collections from the start, and fences off any owner that would go on where it was. */
export const forgetBindings = (
  database: Database,
  schema: string,
  task: string,
  ids: ReadonlyArray<string>,
): Effect.Effect<unknown, Failure> =>
  database.query(
    `UPDATE ${qualified(checkpointsIn(schema))}
    SET fence = fence + 1, checkpoint = jsonb_set(checkpoint, '{reads}', (checkpoint->'reads') - $2::text[])
    WHERE materialization = $1`,
    [task, ids],
  )

export const deleteCheckpoints = (schema: string, task: string): string =>
  `DELETE FROM ${qualified(checkpointsIn(schema))} WHERE materialization = ${literal(task)}`
