import { openSqlite } from "@tailrace/pipeline"

/** Runs any one statement on a connection of its own. Rows come as arrays, and integers past 2^53 as `bigint`s. */
export function runSqlite(path: string, sql: string): Array<Array<unknown>> {
  const connection = openSqlite(path)
  try {
    const statement = connection.prepare(sql)
    if (!statement.reader) return statement.run() && []
    const narrow = (value: unknown) =>
      typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value
    return (statement.safeIntegers().raw().all() as Array<Array<unknown>>).map((row) => row.map(narrow))
  } finally {
    connection.close()
  }
}
