import type { KeyRange } from "@tailrace/documents"
import { type Failure, Fenced, type ReadCheckpoint } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { qualified, type TableName } from "../sql.js"
import { CHECKPOINTS_TABLE } from "../tables.js"

export const checkpointsIn = (schema: string): TableName => ({ schema, table: CHECKPOINTS_TABLE })

export const createCheckpoints = (schema: string): string => `CREATE TABLE ${qualified(checkpointsIn(schema))} (
  materialization text NOT NULL,
  key_begin bigint NOT NULL,
  key_end bigint NOT NULL,
  fence bigint NOT NULL,
  checkpoint jsonb,
  PRIMARY KEY (materialization, key_begin, key_end)
)`

/** One owner's hold on a shard's row of the checkpoints table. */
export interface Fence {
  readonly checkpoint: ReadCheckpoint | undefined
  /** Call it inside the transaction of the data. It fails with `Fenced` once a newer owner has opened the shard. */
  save(checkpoint: ReadCheckpoint): Effect.Effect<void, Failure>
}

/**
 * Fences off the owners of every overlapping range, and resumes from the narrowest range that covers this one.
 * Raising the fence waits for a commit that is under way, so a commit whose reply was lost is seen here.
 */
export const takeFence = (
  database: Database,
  schema: string,
  task: string,
  { begin, end }: KeyRange,
): Effect.Effect<Fence, Failure> =>
  Effect.gen(function* () {
    const table = qualified(checkpointsIn(schema))
    const shard = [task, begin, end]
    yield* database.execute("BEGIN")
    yield* database.query(
      `UPDATE ${table} SET fence = fence + 1 WHERE materialization = $1 AND key_end >= $2 AND key_begin <= $3`,
      shard,
    )
    const { fence, checkpoint } = yield* database.one<{ fence: string; checkpoint: ReadCheckpoint | null }>(
      `INSERT INTO ${table} AS own (materialization, key_begin, key_end, fence, checkpoint)
      VALUES ($1, $2, $3, 1, (SELECT checkpoint FROM ${table}
        WHERE materialization = $1 AND key_begin <= $2 AND key_end >= $3 ORDER BY key_end - key_begin LIMIT 1))
      ON CONFLICT (materialization, key_begin, key_end) DO UPDATE SET fence = own.fence + 1
      RETURNING fence, checkpoint`,
      shard,
    )
    yield* database.execute("COMMIT")

    const update = `UPDATE ${table} SET checkpoint = $5
      WHERE (materialization, key_begin, key_end, fence) = ($1, $2, $3, $4) RETURNING 1`
    const fenced = new Fenced({
      place: database.place,
      message: "another runner has taken over this destination",
      remedy: "If both are meant to run, give their tasks different names.",
    })
    return {
      checkpoint: checkpoint ?? undefined,
      save: (next) =>
        Effect.flatMap(database.query(update, [...shard, fence, JSON.stringify(next)]), (updated) =>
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

export const deleteCheckpoints = (database: Database, schema: string, task: string): Effect.Effect<unknown, Failure> =>
  database.query(`DELETE FROM ${qualified(checkpointsIn(schema))} WHERE materialization = $1`, [task])
