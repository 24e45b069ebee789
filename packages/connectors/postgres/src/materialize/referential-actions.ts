import { Blocked, type Failure, type Write } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, identifiers, label } from "../sql.js"
import type { TableWriter } from "./table-writer.js"

// A foreign key's ON DELETE action changes rows that Tailrace did not name. That is harmless where the source has done
// the same, since its own changes to those rows come in the same transaction. Otherwise the table would be left wrong,
// so the rows that an action reaches are listed, and the commit is refused unless the source accounts for each.

interface ForeignKey {
  readonly name: string
  /** The bindings of its two tables. */
  readonly child: number
  readonly parent: number
  /** The child's table, or the partition of it that has the key. */
  readonly relation: string
  readonly columns: ReadonlyArray<string>
  readonly referenced: ReadonlyArray<string>
}

const REACHED = "tailrace_reached"

const namesOf = (table: string, numbers: string): string => `(SELECT json_agg(attname ORDER BY place)
  FROM unnest(${numbers}) WITH ORDINALITY given(attnum, place) JOIN pg_attribute USING (attnum) WHERE attrelid = ${table})`

/** Keeps the foreign keys between a task's own tables from changing rows that the source has not changed. */
export class ReferentialActions {
  /** The open transaction may have rows to account for. */
  isPending = false

  private constructor(
    private readonly database: Database,
    private readonly writers: ReadonlyArray<TableWriter>,
    private readonly keys: ReadonlyArray<ForeignKey>,
  ) {}

  static of(database: Database, writers: ReadonlyArray<TableWriter>): Effect.Effect<ReferentialActions, Failure> {
    const parts = writers.flatMap(({ table }, binding) =>
      [table, ...table.partitions].map(({ oid }) => `(${binding}, ${oid}::oid)`),
    )
    const keys = writers.some(({ table }) => table.hasDeleteActions)
      ? database.query<ForeignKey>(`WITH own(binding, oid) AS (VALUES ${parts.join(", ")})
          SELECT conname AS name, child.binding AS child, parent.binding AS parent,
            concat(CASE relkind WHEN 'r' THEN 'ONLY ' END, conrelid::regclass) AS relation,
            ${namesOf("conrelid", "conkey")} AS columns, ${namesOf("confrelid", "confkey")} AS referenced
          FROM pg_constraint JOIN own child ON child.oid = conrelid JOIN own parent ON parent.oid = confrelid
            JOIN pg_class ON pg_class.oid = conrelid
          WHERE contype = 'f' AND conparentid = 0 AND confdeltype IN ('c', 'n', 'd')
            AND current_setting('session_replication_role') <> 'replica'`)
      : Effect.succeed([])
    return Effect.map(keys, (found) => new ReferentialActions(database, writers, found))
  }

  /** Call it when a round is staged and not yet written. */
  track(writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> {
    const statements = this.keys.flatMap((key, index) => this.statementsFor(key, index, writes))
    if (statements.length === 0) return Effect.void
    this.isPending = true
    return this.database.execute([this.creation, ...statements].join(";\n"))
  }

  /** Call it before the commit. */
  readonly check: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    if (!this.isPending) return
    yield* this.database.execute(this.creation)
    const [found] = yield* this.database.query<{ index: number; key: string }>(`TABLE ${REACHED} LIMIT 1`)
    this.isPending = false
    if (found === undefined) return
    const { name, child, parent } = this.keys[found.index] as ForeignKey
    return yield* new Blocked({
      place: `${label(this.writer(child).table)}, key ${found.key}`,
      message: `the ON DELETE action of its foreign key ${name} would change this row, which the source has not changed, as rows of ${label(this.writer(parent).table)} are deleted or read again`,
      remedy:
        "Drop the foreign key, or write as a replica, which sets off no action: set asReplica, or add options=-c%20session_replication_role%3Dreplica to a mirror's destination URL. Nothing was changed.",
    })
  })

  /** Going back to a savepoint may have undone it. */
  private readonly creation = `CREATE TEMP TABLE IF NOT EXISTS ${REACHED} (index int, key text) ON COMMIT DELETE ROWS`

  private writer(binding: number): TableWriter {
    return this.writers[binding] as TableWriter
  }

  private statementsFor(key: ForeignKey, index: number, writes: ReadonlyArray<Write>): Array<string> {
    const [ofChild, ofParent] = [key.child, key.parent].map((own) => writes.find(({ binding }) => binding === own))
    const { layout, stagedKeys, table } = this.writer(key.child)
    const keysIn = (from: string): string =>
      `SELECT json_build_array(${identifiers(layout.keys, "child.")})::text FROM ${from} child`
    const has = (deleted: boolean): boolean => ofChild?.rows.some((row) => row.deleted === deleted) ?? false
    const written = has(false) ? [keysIn(layout.staged)] : []
    const deleted = has(true) && !ofChild?.truncate ? [keysIn(stagedKeys.name)] : []
    // Writing a row again does not bring back those that went with it.
    const accounted = [...deleted, ...(table.hasDeleteActions ? [] : written)]
    const forget = `DELETE FROM ${REACHED} WHERE index = ${index}`
    const forgotten = ofChild?.truncate
      ? [forget]
      : accounted.map(
          (keys) =>
            `WITH listed AS (${forget} RETURNING key) INSERT INTO ${REACHED} SELECT ${index}, key FROM (TABLE listed EXCEPT ${keys}) kept`,
        )
    const pointsToIt = key.columns
      .map((name, at) => `child.${identifier(name)} = gone.${identifier(key.referenced[at] as string)}`)
      .join(" AND ")
    const reached = (ofParent ? this.writer(key.parent).doomedBy(ofParent) : []).flatMap((doomed) => {
      const gone = `(SELECT ${identifiers(key.referenced, "stored.")} FROM ${doomed}) gone`
      const stored = [`${keysIn(key.relation)} JOIN ${gone} ON ${pointsToIt}`, ...written, ...deleted].join(" EXCEPT ")
      const isWritten = key.columns.every((name) => layout.columns.includes(name))
      return [
        ...(ofChild?.truncate ? [] : [stored]),
        ...(isWritten ? written.map((keys) => `${keys} JOIN ${gone} ON ${pointsToIt}`) : []),
      ]
    })
    const listed = reached.map((keys) => `INSERT INTO ${REACHED} SELECT ${index}, * FROM (${keys}) reached`)
    // The child's columns may have no index.
    const joined =
      listed.length === 0 ? [] : ["SET LOCAL enable_hashjoin = on", ...listed, "SET LOCAL enable_hashjoin = off"]
    return [...(this.isPending ? forgotten : []), ...joined]
  }
}
