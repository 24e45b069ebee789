import { type Document, excerpt, type Json, type Key, parseJson } from "@tailrace/documents"
import { Blocked, messageOf, onlyOfKind, Refused, type Row, type Write } from "@tailrace/pipeline"
import type { Statement } from "better-sqlite3"
import { pinnedKind, surveyTable } from "./column-fit.js"
import { type ColumnSpec, columnsOf, JSON_TEXT } from "./columns.js"
import type { TableBinding } from "./config.js"
import { type Database, folded, identifier, identifiers, sqliteFailure, type Table } from "./database.js"
import { affinityOf, fieldEncoder, type SqlValue, type ValueEncoder, valueEncoder } from "./values.js"

interface WrittenColumn extends ColumnSpec {
  readonly encode: ValueEncoder
}

const DROP_THE_TRIGGER = "Drop the trigger that ignores it, and run again. Nothing was skipped."

/** Loads from and stores into one table, a row at a time. Its methods throw `Failure`s. */
export class TableWriter {
  readonly columns: ReadonlyArray<WrittenColumn>
  private readonly upsert: Statement
  private readonly remove: Statement
  private readonly removeAll: Statement
  private readonly select: Statement
  private readonly exists: Statement
  private readonly hasAny: Statement
  private readonly isKeyOnly: boolean

  constructor(
    database: Database,
    private readonly binding: TableBinding,
    table: Table,
  ) {
    const { connection } = database
    const survey = surveyTable(database, binding.resource.table)
    this.columns = columnsOf(binding).map((spec) => {
      const { type } = table.columns.find(({ name }) => folded(name) === folded(spec.name)) ?? spec
      const kind = pinnedKind(survey, spec)
      if (kind !== undefined) return { ...spec, encode: onlyOfKind(kind, valueEncoder(affinityOf(type), false)) }
      return { ...spec, encode: fieldEncoder(spec.field.shape, spec.isKey, affinityOf(type), type === JSON_TEXT) }
    })
    const target = identifier(binding.resource.table)
    const names = this.columns.map(({ name }) => name)
    const keys = names.slice(0, binding.keys.length)
    const match = keys.map((name) => `${identifier(name)} IS ?`).join(" AND ")
    // A table's own ON CONFLICT clause would drop this row, or another one, without a word.
    const insert = `INSERT ${table.hasConflictClause ? "OR ABORT " : ""}INTO ${target} (${identifiers(names)}) VALUES (${names.map(() => "?").join(", ")})`
    this.upsert = connection.prepare(binding.deltaUpdates ? insert : `${insert} ${onConflict(names, keys)}`)
    this.remove = connection.prepare(`DELETE FROM ${target} WHERE ${match}`)
    this.removeAll = connection.prepare(`DELETE FROM ${target}`)
    this.exists = connection.prepare(`SELECT 1 FROM ${target} WHERE ${match}`)
    this.hasAny = connection.prepare(`SELECT 1 FROM ${target}`)
    this.isKeyOnly = !binding.deltaUpdates && names.length === keys.length
    const document = binding.document === undefined ? "NULL" : identifier(binding.document.field)
    this.select = connection.prepare(`SELECT ${document} FROM ${target} WHERE ${match}`).pluck()
  }

  load(keys: ReadonlyArray<Key>): Array<Document> {
    return keys.flatMap((key) => {
      const json = this.select.get(this.encodeKey(key))
      if (json === undefined) return []
      if (typeof json === "string") return [parseJson(json) as Document]
      throw new Blocked({
        place: this.placeOf(key),
        message: `the row has no ${this.binding.document?.field}, so there is nothing to reduce its changes into`,
        remedy: "Run tailrace backfill for this task, to build the table again.",
      })
    })
  }

  /** Removals go first, so that a unique value may move from a deleted row to a new one. */
  store({ truncate, rows }: Write): void {
    if (truncate) this.removeAll.run()
    if (truncate && this.hasAny.get() !== undefined) {
      const message = "it still has rows after a DELETE of all"
      throw new Blocked({ place: this.binding.resource.table, message, remedy: DROP_THE_TRIGGER })
    }
    // To a unique index every null is new, so such a key's row is never found by the upsert.
    const mustGo = ({ key, deleted }: Row): boolean => deleted || (key.includes(null) && !this.binding.deltaUpdates)
    const isThere = ({ key }: Row): boolean => this.exists.get(this.encodeKey(key)) !== undefined
    for (const row of rows)
      if (mustGo(row) && this.run(this.remove, row.key, this.encodeKey(row.key)) === 0 && isThere(row))
        throw this.ignored(row, "its row is still there after a DELETE")
    for (const row of rows)
      if (
        !row.deleted &&
        this.run(this.upsert, row.key, this.encodeRow(row)) === 0 &&
        !(this.isKeyOnly && isThere(row))
      )
        throw this.ignored(row, "its row was not written, although SQLite reported no error")
  }

  private ignored({ key }: Row, message: string): Refused {
    return new Refused({ place: this.placeOf(key), message, remedy: DROP_THE_TRIGGER })
  }

  encodeRow({ key, document }: Row): Array<SqlValue> {
    return this.columns.map((column) => this.encode(column, column.field.extract(document), key))
  }

  /** Gives how many rows it has changed. */
  private run(statement: Statement, key: Key, values: Array<SqlValue>): number {
    try {
      return statement.run(values).changes
    } catch (error) {
      throw sqliteFailure(this.placeOf(key), error)
    }
  }

  encodeKey(key: Key): Array<SqlValue> {
    return key.map((part, index) => this.encode(this.columns[index] as WrittenColumn, part, key))
  }

  private encode(column: WrittenColumn, value: Json | undefined, key: Key): SqlValue {
    try {
      return column.encode(value)
    } catch (cause) {
      const remedy = "Exclude the field or give its column the type TEXT, and run again. Nothing was skipped."
      throw new Refused({ place: this.placeOf(key), message: `the field ${column.name} ${messageOf(cause)}`, remedy })
    }
  }

  private placeOf(key: Key): string {
    return `${this.binding.resource.table}, key ${excerpt(key)}`
  }
}

/** Makes an INSERT update the row that has its key, and leave that row's other columns alone. */
export function onConflict(names: ReadonlyArray<string>, keys: ReadonlyArray<string>): string {
  const updates = names.filter((name) => !keys.includes(name)).map(identifier)
  const action =
    updates.length === 0 ? "NOTHING" : `UPDATE SET ${updates.map((c) => `${c} = excluded.${c}`).join(", ")}`
  return `ON CONFLICT (${identifiers(keys)}) DO ${action}`
}
