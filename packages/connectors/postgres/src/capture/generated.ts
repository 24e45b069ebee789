import type { MutableObject } from "@tailrace/documents"
import { type Failure, guard, Warnings } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database, TextRow } from "../connection.js"
import { identifier, identifiers, label, literal } from "../sql.js"
import { type Column, ownRows } from "../tables.js"
import type { CapturedTable } from "./captured-table.js"
import { isAt } from "./key-conditions.js"
import type { Tuple } from "./pgoutput.js"
import type { RowFormat } from "./row-format.js"
import { awaitVisible } from "./snapshots.js"
import { unlessLocked } from "./watch.js"

// The log leaves out generated columns, save the stored ones of Postgres 18. Their values are read from the table, since
// a function that claims to be immutable may have been replaced, or may depend on the writer's settings. Only a version
// of a row that the table no longer has is computed again, and the log will bring the later one.

/** A document that lacks its generated columns, and the row in the log that it was made from. */
export interface Incomplete {
  readonly document: MutableObject
  readonly row: Tuple
}

interface Stored {
  /** The row has the same inputs as in the log. */
  readonly isCurrent: boolean
  readonly values: TextRow
}

/** Fills in the documents' generated columns. `xid` is the last transaction among them. Gives the values' size. */
export const completeGenerated = (
  database: Database,
  table: CapturedTable,
  format: RowFormat,
  rows: ReadonlyArray<Incomplete>,
  xid: number,
): Effect.Effect<number, Failure> =>
  Effect.gen(function* () {
    const queries = new Queries(database, table, format)
    const values = new Map<Incomplete, TextRow>()
    /** Gives those that the table has no current version of. */
    const read = (some: ReadonlyArray<Incomplete>): Effect.Effect<Array<Incomplete>, Failure> =>
      Effect.map(queries.stored(some), (stored) =>
        some.filter((row, index) => {
          const found = stored[index]
          if (found !== undefined) values.set(row, found.values)
          return !found?.isCurrent
        }),
      )
    let outdated = table.isEventLog ? rows : yield* read(rows)
    if (outdated.length > 0 && !table.isEventLog)
      outdated = yield* Effect.zipRight(awaitVisible(database, xid), read(outdated))
    const computed = outdated.length === 0 ? [] : yield* queries.computed(outdated)
    for (const [index, row] of outdated.entries()) if (computed[index] !== undefined) values.set(row, computed[index])

    const { scanFormat } = table
    const indexes = format.unlogged.map(({ name }) => scanFormat.indexOf(name))
    return yield* guard(() => {
      let characters = 0
      for (const row of rows) {
        for (const [column, index] of indexes.entries()) {
          const text = values.get(row)?.[column]
          characters += text?.length ?? 0
          scanFormat.set(row.document, index, text)
        }
      }
      return characters
    })
  })

class Queries {
  /** The columns that the expressions use. */
  private readonly inputs: ReadonlyArray<Column>

  constructor(
    private readonly database: Database,
    private readonly table: CapturedTable,
    private readonly format: RowFormat,
  ) {
    this.inputs = table.bound.table.columns.filter(({ name, generated }) => {
      const spelled = name.replaceAll('"', '""')
      return generated === null && format.unlogged.some((column) => column.generated?.includes(spelled))
    })
  }

  /** For each row, what the table has at its key. A table that is locked, or has other types by now, has nothing. */
  stored(rows: ReadonlyArray<Incomplete>): Effect.Effect<Array<Stored | undefined>, Failure> {
    const { table, inputs, format } = this
    const { scanColumns } = table.bound
    const keys = scanColumns.flatMap((name) => table.bound.columns.filter((column) => column.name === name))
    const given = [...keys, ...inputs].map(({ type }, index) => `(given.row->>${index})::${type}`)
    const sameInputs = inputs.map(
      ({ name }, index) =>
        `${identifier(name)}::text COLLATE "C" IS NOT DISTINCT FROM ${given[keys.length + index]}::text COLLATE "C"`,
    )
    const select = `SELECT ${sameInputs.join(" AND ") || "true"}, ${identifiers(format.unlogged.map(({ name }) => name))}
      FROM ${ownRows(table.bound.table)} stored WHERE ${isAt(table, scanColumns, given)} LIMIT 1`
    return this.forEach(rows, [...keys, ...inputs], select).pipe(
      Effect.catchTag("Blocked", () => Effect.succeed([])),
      unlessLocked,
      Effect.map((found = []) =>
        found.map(([same, ...values]) => (same ? { isCurrent: same === "t", values } : undefined)),
      ),
    )
  }

  /** A function's body may name others as the application's search path finds them. */
  computed(rows: ReadonlyArray<Incomplete>): Effect.Effect<Array<TextRow>, Failure> {
    const { database, inputs, format } = this
    const { table } = this.table.bound
    const casts = inputs.map(
      ({ name, type, collation }, index) =>
        `(given.row->>${index})::${type}${collation === null ? "" : ` COLLATE ${collation}`} AS ${identifier(name)}`,
    )
    const expressions = format.unlogged.map(({ generated, type }) => `(${generated})::${type}`)
    const path = `concat_ws(', ', nullif(reset_val, ''), ${literal(identifier(table.schema))}, 'public')`
    const begin = `BEGIN; SELECT set_config('search_path', ${path}, true) FROM pg_settings WHERE name = 'search_path'`
    return database.execute(begin).pipe(
      Effect.zipRight(
        this.forEach(rows, inputs, `SELECT ${expressions.join(", ")} FROM (SELECT ${casts.join(", ")}) inputs`),
      ),
      Effect.catchTag("Blocked", () =>
        Effect.as(
          Warnings.report(`generated columns of ${label(table)}`, [
            {
              place: label(table),
              message:
                "its generated columns could not be computed for versions of rows that have changed since, so those have later values or null",
              remedy:
                "Its current rows are right. For its history, let the capture's role run the columns' expressions.",
            },
          ]),
          [],
        ),
      ),
      Effect.zipLeft(database.execute("ROLLBACK")),
    )
  }

  /** Runs a query of one row for each of the rows, which it knows as `given.row`, an array of these columns' text. */
  private forEach(
    rows: ReadonlyArray<Incomplete>,
    columns: ReadonlyArray<Column>,
    select: string,
  ): Effect.Effect<Array<TextRow>, Failure> {
    const places = columns.map(({ name }) => this.format.names.indexOf(name))
    // A row with stray bytes is refused in any case, and must not fail the others' query.
    const given = rows.map(({ row }) => places.map((place) => row[place]?.toWellFormed() ?? null))
    return this.database.texts(
      `SELECT found.* FROM json_array_elements($1) WITH ORDINALITY given(row, place)
      LEFT JOIN LATERAL (${select}) found ON true ORDER BY given.place`,
      [JSON.stringify(given)],
    )
  }
}
