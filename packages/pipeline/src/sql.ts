/** Integers are always `bigint`s, and a `number` is always a REAL. */
export type SqlValue = null | bigint | number | string | Uint8Array

/**
 * A shard's own SQLite tables. What a statement writes commits with the transaction that it runs in, or not at all.
 * Callers vet the text first, with `parseScript`. A fault in the SQL throws a plain `Error`; one in the store, a `Failure`.
 */
export interface SqlDatabase {
  /** Compiles exactly one statement. */
  prepare(statement: string): SqlStatement
}

export interface SqlStatement {
  /** The names of its result columns. Empty if it gives no rows. */
  readonly columns: ReadonlyArray<string>
  /** Runs it to its end, with a value for each `@name`. `onRow` may not use the database. */
  run(parameters: Readonly<Record<string, SqlValue>>, onRow: (row: ReadonlyArray<SqlValue>) => void): void
}

/** As much of a better-sqlite3 connection as is needed here. */
export interface SqliteConnection {
  prepare(statement: string): NativeStatement
}

interface NativeStatement {
  readonly reader: boolean
  safeIntegers(): unknown
  raw(): unknown
  columns(): ReadonlyArray<{ readonly name: string }>
  run(parameters: object): unknown
  iterate(parameters: object): Iterable<unknown>
}

export const sqlOver = (connection: SqliteConnection): SqlDatabase => ({
  prepare(text) {
    const statement = connection.prepare(text)
    statement.safeIntegers()
    if (!statement.reader) return { columns: [], run: (parameters) => void statement.run(parameters) }
    statement.raw()
    return {
      columns: statement.columns().map(({ name }) => name),
      run(parameters, onRow) {
        for (const row of statement.iterate(parameters)) onRow(row as Array<SqlValue>)
      },
    }
  },
})
