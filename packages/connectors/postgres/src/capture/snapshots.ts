import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"

/** Transaction ids wrap around, and are compared modulo 2^32. */
const precedes = (left: number, right: number): boolean => ((left - right) | 0) < 0

/** Which transactions had ended, for readers of the source, at one moment. */
export class Snapshot {
  private constructor(
    private readonly firstUnknown: number,
    private readonly running: ReadonlySet<number>,
  ) {}

  static take(database: Database): Effect.Effect<Snapshot, Failure> {
    return Effect.map(database.one<{ text: string }>("SELECT pg_current_snapshot()::text AS text"), ({ text }) => {
      const [, xmax = 0, ...running] = (text.match(/\d+/g) ?? []).map((id) => Number(BigInt(id) & 0xffffffffn))
      return new Snapshot(xmax, new Set(running))
    })
  }

  sees(xid: number): boolean {
    return precedes(xid, this.firstUnknown) && !this.running.has(xid)
  }
}

/** The transactions that are writing to these tables now, or to any partition. */
export const writersOf = (database: Database, oids: ReadonlyArray<number>): Effect.Effect<Array<number>, Failure> =>
  Effect.map(
    database.query<{ xid: string }>(
      `WITH locks AS MATERIALIZED (SELECT * FROM pg_locks)
      SELECT DISTINCT own.transactionid::text AS xid FROM locks own JOIN locks writing USING (virtualtransaction)
      WHERE own.locktype = 'transactionid' AND own.mode = 'ExclusiveLock'
        AND writing.mode IN ('RowExclusiveLock', 'AccessExclusiveLock')
        AND writing.database = (SELECT oid FROM pg_database WHERE datname = current_database())
        AND (writing.relation = ANY($1::oid[]) OR pg_partition_root(writing.relation) = ANY($1::oid[]))`,
      [oids],
    ),
    (rows) => rows.map(({ xid }) => Number(xid)),
  )

/** A commit reaches the log before readers see it, by seconds under synchronous replication. */
export const awaitVisible = (database: Database, xid: number): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    while (!(yield* Snapshot.take(database)).sees(xid)) yield* Effect.sleep("10 millis")
  })
