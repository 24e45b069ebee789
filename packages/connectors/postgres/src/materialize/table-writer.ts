import { type Document, excerpt, type Json, type Key, parseJson } from "@tailrace/documents"
import { Blocked, type Failure, messageOf, type Row, type Write } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, identifiers, label, qualified } from "../sql.js"
import type { Table } from "../tables.js"
import type { TypeCatalog } from "../types.js"
import { type ColumnSpec, columnsOf } from "./columns.js"
import type { TableBinding } from "./config.js"
import { type FieldEncoder, fieldEncoder } from "./copy-text.js"
import { StagingTable } from "./staging.js"

interface WrittenColumn extends ColumnSpec {
  readonly encode: FieldEncoder
}

/** The statements of one table's share of a round. Every table's removals run before any table's upserts. */
export interface Statements {
  readonly removals: ReadonlyArray<string>
  readonly upserts: ReadonlyArray<string>
}

/** Loads from and stores into one table, each in sets: COPY into staging, then one statement. */
export class TableWriter {
  private readonly target: string
  private readonly keys: ReadonlyArray<WrittenColumn>
  private readonly stagedRows: StagingTable<Row>
  private readonly stagedKeys: StagingTable<Key>
  private readonly upsert: string

  constructor(
    private readonly database: Database,
    private readonly binding: TableBinding,
    private readonly table: Table,
    types: TypeCatalog,
    index: number,
  ) {
    const columns = columnsOf(binding).flatMap((spec): Array<WrittenColumn> => {
      const column = table.columns.find(({ name }) => name === spec.name)
      if (column === undefined || column.generated) return []
      return [{ ...spec, encode: fieldEncoder(types.get(column.typeOid), spec.field.shape) }]
    })
    this.target = qualified(table)
    this.keys = columns.filter((column) => column.isKey)
    const placeOf = (key: Key): string => `${label(table)}, key ${excerpt(key)}`
    this.stagedRows = new StagingTable<Row>(
      database,
      `tailrace_rows_${index}`,
      { table: this.target, columns: namesOf(columns) },
      ({ document }) => lineOf(columns, (column) => column.field.extract(document)),
      ({ key }) => placeOf(key),
    )
    this.stagedKeys = new StagingTable<Key>(
      database,
      `tailrace_keys_${index}`,
      { table: this.target, columns: namesOf(this.keys) },
      (key) => lineOf(this.keys, (_, position) => key[position]),
      placeOf,
    )
    const list = identifiers(namesOf(columns))
    const insert = `INSERT INTO ${this.target} (${list}) OVERRIDING SYSTEM VALUE SELECT ${list} FROM ${this.stagedRows.name}`
    const updates = columns
      .filter(({ isKey }) => !isKey)
      .map(({ name }) => `${identifier(name)} = excluded.${identifier(name)}`)
    const onConflict = updates.length === 0 ? "DO NOTHING" : `DO UPDATE SET ${updates.join(", ")}`
    this.upsert = binding.deltaUpdates
      ? insert
      : `${insert} ON CONFLICT (${identifiers(namesOf(this.keys))}) ${onConflict}`
  }

  load(keys: ReadonlyArray<Key>): Effect.Effect<Array<Document>, Failure> {
    return Effect.gen(this, function* () {
      yield* this.stagedKeys.fill(keys)
      const column = this.binding.document?.field ?? ""
      const select = (match: string): string =>
        `SELECT stored.${identifier(column)}::text AS json FROM ${this.target} stored, ${this.stagedKeys.name} staged WHERE ${match}`
      const rows = yield* this.database.query<{ json: string | null }>(
        this.matches(keys).map(select).join(" UNION ALL "),
      )
      if (rows.every(({ json }) => json !== null)) return rows.map(({ json }) => parseJson(json as string) as Document)
      return yield* new Blocked({
        place: label(this.table),
        message: `a row has no ${column}, so there is nothing to reduce its changes into`,
        remedy: "Raise the binding's backfill counter, to build the table again.",
      })
    })
  }

  /** Stages the rows, and gives the statements that move them into the table. */
  stage({ truncate, rows }: Write): Effect.Effect<Statements, Failure> {
    return Effect.gen(this, function* () {
      const stored = rows.filter((row) => !row.deleted)
      const deleted = truncate ? [] : rows.filter((row) => row.deleted).map((row) => row.key)
      if (stored.length > 0) yield* this.stagedRows.fill(stored)
      if (deleted.length > 0) yield* this.stagedKeys.fill(deleted)
      const remove = (match: string): string =>
        `DELETE FROM ${this.target} stored USING ${this.stagedKeys.name} staged WHERE ${match}`
      // TRUNCATE would show an empty table to readers whose snapshot is older than this transaction.
      const removals = truncate ? [`DELETE FROM ${this.target}`] : this.matches(deleted).map(remove)
      return { removals, upserts: stored.length > 0 ? [this.upsert] : [] }
    })
  }

  committed(): void {
    this.stagedRows.committed()
    this.stagedKeys.committed()
  }

  /** One join condition for each pattern of nulls among the keys. Unlike IS NOT DISTINCT FROM, each can use the index. */
  private matches(keys: ReadonlyArray<Key>): Array<string> {
    const patterns = new Map(
      keys.map((key) => [key.includes(null) ? key.map((part) => part === null).join() : "", key]),
    )
    return [...patterns.values()].map((key) =>
      this.keys
        .map(({ name }, position) => {
          const column = identifier(name)
          return key[position] === null
            ? `stored.${column} IS NULL AND staged.${column} IS NULL`
            : `stored.${column} = staged.${column}`
        })
        .join(" AND "),
    )
  }
}

const namesOf = (columns: ReadonlyArray<ColumnSpec>): Array<string> => columns.map(({ name }) => name)

function lineOf(
  columns: ReadonlyArray<WrittenColumn>,
  valueIn: (column: WrittenColumn, position: number) => Json | undefined,
): string {
  let line = ""
  for (let position = 0; position < columns.length; position++) {
    const column = columns[position] as WrittenColumn
    try {
      line += (position === 0 ? "" : "\t") + column.encode(valueIn(column, position))
    } catch (cause) {
      throw new Error(`the field ${column.field.field} ${messageOf(cause)}`, { cause })
    }
  }
  return line
}
