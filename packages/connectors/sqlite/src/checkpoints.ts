import type { KeyRange } from "@tailrace/documents"
import {
  Blocked,
  damagedCheckpoint,
  Fenced,
  isReadCheckpoint,
  type ReadCheckpoint,
  type TaskCheckpoint,
  withoutClaims,
} from "@tailrace/pipeline"
import type { Database } from "./database.js"

// Every function here runs inside its caller's transaction.

export const CHECKPOINTS_TABLE = "tailrace_checkpoints"

/** Kept in each row, since the file's `user_version` is its owner's. */
const FORMAT = 1

export const CREATE_CHECKPOINTS = `CREATE TABLE ${CHECKPOINTS_TABLE} (
  materialization TEXT NOT NULL,
  key_begin INTEGER NOT NULL,
  key_end INTEGER NOT NULL,
  format INTEGER NOT NULL,
  fence INTEGER NOT NULL,
  checkpoint TEXT,
  PRIMARY KEY (materialization, key_begin, key_end)
)`

/** One owner's hold on a shard's row of the checkpoints table. */
export interface Fence {
  readonly checkpoint: ReadCheckpoint | undefined
  /** Throws `Fenced` once a newer owner has opened the shard. */
  save(checkpoint: ReadCheckpoint): void
}

export function checkFormat({ connection, place }: Database, task: string): void {
  const columns = connection.prepare("SELECT name FROM pragma_table_info(?)").pluck().all(CHECKPOINTS_TABLE)
  const damaged = damagedCheckpoint(`${place}, ${CHECKPOINTS_TABLE}`)
  if (!["materialization", "format", "checkpoint"].every((name) => columns.includes(name))) throw damaged
  const rows = connection
    .prepare<[string], { format: number; checkpoint: string | null }>(
      `SELECT format, iif(checkpoint IS NULL OR json_valid(checkpoint), checkpoint, 'false') AS checkpoint
      FROM ${CHECKPOINTS_TABLE} WHERE materialization = ? ORDER BY format DESC`,
    )
    .all(task)
  for (const { format, checkpoint } of rows) {
    if (format > FORMAT) {
      const message = `its checkpoint has format ${format}, and this release reads up to format ${FORMAT}`
      throw new Blocked({ place, message, remedy: "Upgrade Tailrace." })
    }
    if (format !== FORMAT || (checkpoint !== null && !isReadCheckpoint(JSON.parse(checkpoint)))) throw damaged
  }
}

/** The task's checkpoint, read without fencing anybody off. */
export function readCheckpoint(database: Database, task: string): ReadCheckpoint | undefined {
  if (database.describe(CHECKPOINTS_TABLE) === undefined) return undefined
  checkFormat(database, task)
  const select = database.connection.prepare(`SELECT checkpoint FROM ${CHECKPOINTS_TABLE} WHERE materialization = ?`)
  const text = select.pluck().get(task)
  return typeof text === "string" ? JSON.parse(text) : undefined
}

/** Every task's checkpoint in this file. */
export function readCheckpoints(database: Database): Array<TaskCheckpoint> {
  if (database.describe(CHECKPOINTS_TABLE) === undefined) return []
  const select = `SELECT materialization AS task, quote(materialization) AS quoted,
    iif(json_valid(checkpoint), checkpoint, 'null') AS text FROM ${CHECKPOINTS_TABLE}`
  const rows = database.connection.prepare<[], { task: string; quoted: string; text: string }>(select).all()
  return rows.map(({ task, quoted, text }) => {
    const checkpoint: unknown = JSON.parse(text)
    const removal = `DELETE FROM ${CHECKPOINTS_TABLE} WHERE materialization = ${quoted}`
    return { task, checkpoint: isReadCheckpoint(checkpoint) ? checkpoint : null, removal }
  })
}

/** Fences off the owners of every overlapping range, and resumes from the narrowest range that covers this one. */
export function takeFence({ connection, place }: Database, task: string, { begin, end }: KeyRange): Fence {
  const shard = { task, begin, end }
  connection
    .prepare(`UPDATE ${CHECKPOINTS_TABLE} SET fence = fence + 1
      WHERE materialization = :task AND key_end >= :begin AND key_begin <= :end`)
    .run(shard)
  // A random first fence keeps out an owner whose row was deleted and made again.
  const { fence, checkpoint } = connection
    .prepare(`INSERT INTO ${CHECKPOINTS_TABLE} VALUES (:task, :begin, :end, ${FORMAT}, random() & 0xffffffffff,
        (SELECT checkpoint FROM ${CHECKPOINTS_TABLE}
        WHERE materialization = :task AND key_begin <= :begin AND key_end >= :end ORDER BY key_end - key_begin LIMIT 1))
      ON CONFLICT DO UPDATE SET fence = fence + 1 RETURNING fence, checkpoint`)
    .get(shard) as { fence: number; checkpoint: string | null }
  const update = connection.prepare(`UPDATE ${CHECKPOINTS_TABLE} SET checkpoint = :next
    WHERE (materialization, key_begin, key_end, fence) = (:task, :begin, :end, :fence)`)
  return {
    checkpoint: withoutClaims(JSON.parse(checkpoint ?? "null")),
    save: (next) => {
      if (update.run({ ...shard, fence, next: JSON.stringify(next) }).changes === 1) return
      const remedy = "If both are meant to run, give their tasks different names."
      throw new Fenced({ place, message: "another runner has taken over this destination", remedy })
    },
  }
}

/** Makes a binding read its collection from the start, and fences off any owner that would go on where it was. */
export function forgetBinding({ connection }: Database, task: string, id: string): void {
  connection
    .prepare(`UPDATE ${CHECKPOINTS_TABLE} SET fence = fence + 1, checkpoint = json_patch(checkpoint, ?)
      WHERE materialization = ?`)
    .run(JSON.stringify({ reads: { [id]: null } }), task)
}

export function deleteCheckpoints(database: Database, task: string): void {
  if (database.describe(CHECKPOINTS_TABLE) === undefined) return
  database.connection.prepare(`DELETE FROM ${CHECKPOINTS_TABLE} WHERE materialization = ?`).run(task)
}
