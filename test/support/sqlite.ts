import { openSqlite } from "@tailrace/pipeline"

/** A query's rows, as arrays, from a SQLite file that a pipeline has written. */
export function sqliteRows(path: string, query: string): Array<Array<unknown>> {
  const connection = openSqlite(path, { readonly: true })
  try {
    return connection.prepare(query).raw().all() as Array<Array<unknown>>
  } finally {
    connection.close()
  }
}
