import { type Document, excerpt, type Json, type Key, parseJson } from "@tailrace/documents"
import { Blocked, type Failure, messageOf, type Row, Warnings, type Write } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, identifiers, label, qualified } from "../sql.js"
import { operand, type Table, writtenRows } from "../tables.js"
import type { TypeCatalog } from "../types.js"
import { sizedType } from "./column-fit.js"
import { type ColumnSpec, columnsOf } from "./columns.js"
import type { TableBinding } from "./config.js"
import { type FieldEncoder, fieldEncoder } from "./copy-text.js"
import { keptAsIs } from "./inferred-columns.js"
import { storedName } from "./names.js"
import { StagingTable } from "./staging.js"
import { append, type Layout, replace, type Statements, sameKey, write } from "./statements.js"

interface WrittenColumn extends ColumnSpec {
  readonly encode: FieldEncoder
}

/** One table's share of a round, and another way to do it should a second unique constraint refuse the first. */
export interface Staged extends Statements {
  readonly otherwise?: Statements | undefined
}

/** Loads from and stores into one table, each in sets: COPY into staging, then one statement. */
export class TableWriter {
  private readonly target: string
  private readonly keys: ReadonlyArray<WrittenColumn>
  readonly columns: ReadonlyArray<ColumnSpec>
  readonly stagedRows: StagingTable<Row>
  readonly stagedKeys: StagingTable<Key>
  readonly layout: Layout
  /** The selected columns that the table generates. They are staged only to be compared. */
  readonly generated: ReadonlyArray<string>
  /** The columns that have been given a time finer than microseconds. */
  private readonly rounded = new Map<string, "new" | "reported">()

  constructor(
    private readonly database: Database,
    readonly binding: TableBinding,
    readonly table: Table,
    types: TypeCatalog,
    index: number,
    replacesNul: boolean,
  ) {
    const columns = columnsOf(binding).flatMap((spec): Array<WrittenColumn> => {
      const column = table.columns.find(({ name }) => name === spec.name)
      if (column === undefined) return []
      const onNanoseconds = (): void => {
        if (!spec.field.stamped && !this.rounded.has(spec.name)) this.rounded.set(spec.name, "new")
      }
      // Replacing a character could make two keys one.
      const options = { replacesNul: replacesNul && !spec.isKey, onNanoseconds }
      return [
        {
          ...spec,
          encode: keptAsIs(
            table,
            column,
            spec,
            fieldEncoder(sizedType(types, column.typeOid, column.typeModifier), spec.shape, options),
          ),
        },
      ]
    })
    const isGenerated = (name: string): boolean => table.columns.some((each) => each.name === name && each.generated)
    this.generated = namesOf(columns).filter(isGenerated)
    this.columns = columns
    this.target = writtenRows(table)
    this.keys = columns.filter((column) => column.isKey)
    const placeOf = (key: Key): string => `${label(table)}, key ${excerpt(key)}`
    this.stagedRows = new StagingTable<Row>(
      database,
      `tailrace_rows_${index}`,
      { table: qualified(table), columns: namesOf(columns) },
      ({ document }) => lineOf(columns, (column) => column.field.extract(document)),
      ({ key }) => placeOf(key),
    )
    this.stagedKeys = new StagingTable<Key>(
      database,
      `tailrace_keys_${index}`,
      { table: qualified(table), columns: namesOf(this.keys) },
      (key) => lineOf(this.keys, (_, position) => key[position]),
      placeOf,
    )
    const written = namesOf(columns).filter((name) => !isGenerated(name))
    this.layout = { table, staged: this.stagedRows.name, columns: written, keys: namesOf(this.keys) }
  }

  load(keys: ReadonlyArray<Key>): Effect.Effect<Array<Document>, Failure> {
    return Effect.gen(this, function* () {
      yield* this.stagedKeys.fill(keys)
      const column = storedName(this.binding.document?.field ?? "")
      const select = (match: string): string =>
        `SELECT stored.${identifier(column)}::text AS json FROM ${this.target} stored, ${this.stagedKeys.name} staged WHERE ${match}`
      const rows = yield* this.database.query<{ json: string | null }>(
        this.matches(keys).map(select).join(" UNION ALL "),
      )
      if (rows.every(({ json }) => json !== null)) return rows.map(({ json }) => parseJson(json as string) as Document)
      return yield* new Blocked({
        place: label(this.table),
        message: `a row has no ${column}, so there is nothing to reduce its changes into`,
        remedy: "Run tailrace backfill for this task, to build the table again.",
      })
    })
  }

  /** Stages the rows, and gives the statements that move them into the table. */
  stage({ truncate, rows }: Write): Effect.Effect<Staged, Failure> {
    return Effect.gen(this, function* () {
      const stored = rows.filter((row) => !row.deleted)
      const deleted = truncate ? [] : rows.filter((row) => row.deleted).map((row) => row.key)
      if (stored.length > 0) yield* this.stagedRows.fill(stored)
      if (deleted.length > 0) yield* this.stagedKeys.fill(deleted)
      const keeps = truncate && stored.length > 0 && this.keepsRows
      const removals = keeps
        ? [`DELETE FROM ${this.target} stored USING ${this.unstaged}`]
        : truncate
          ? [this.clearing]
          : this.removalsOf(deleted)
      yield* this.reportRounding()
      const { layout, table } = this
      if (stored.length === 0) return { removals, upserts: [] }
      if ((truncate && !keeps) || this.appends) return { removals, upserts: [append(layout)] }
      // Taking a row out would set off the actions of the foreign keys that point to it.
      const mayReplace = table.exclusiveIndexes > 1 && !table.hasDeleteActions
      return { removals, ...write(layout), otherwise: mayReplace ? { removals, ...replace(layout) } : undefined }
    })
  }

  /** TRUNCATE would show an empty table to readers whose snapshot is older than this transaction. */
  get clearing(): string {
    return `DELETE FROM ${this.target}`
  }

  /** Filling it again writes over the rows that stay, since deleting them would set off a foreign key's action. */
  get keepsRows(): boolean {
    return this.table.hasDeleteActions && !this.appends
  }

  /** Joins `stored` to those of its keys that are not among the staged rows. */
  private get unstaged(): string {
    const { keys, staged, table } = this.layout
    const keysIn = (from: string): string => `SELECT ${identifiers(keys)} FROM ${from}`
    return `(${keysIn(this.target)} EXCEPT ${keysIn(staged)}) staged WHERE ${sameKey(keys, table)}`
  }

  /** FROM clauses that give, as `stored`, the rows that a staged write will delete. */
  doomedBy({ truncate, rows }: Write): Array<string> {
    const all = `${this.target} stored`
    if (truncate) return [this.keepsRows && rows.some((row) => !row.deleted) ? `${all}, ${this.unstaged}` : all]
    return this.matches(rows.flatMap(({ deleted, key }) => (deleted ? [key] : []))).map(
      (match) => `${all}, ${this.stagedKeys.name} staged WHERE ${match}`,
    )
  }

  /** Its rows are only ever added. */
  get appends(): boolean {
    return this.binding.deltaUpdates
  }

  /** For keys that are staged. */
  removalsOf(keys: ReadonlyArray<Key>): Array<string> {
    return this.matches(keys).map(
      (match) => `DELETE FROM ${this.target} stored USING ${this.stagedKeys.name} staged WHERE ${match}`,
    )
  }

  reportRounding(): Effect.Effect<void, Failure> {
    const columns = [...this.rounded].flatMap(([name, state]) => (state === "new" ? name : []))
    for (const name of columns) this.rounded.set(name, "reported")
    const place = label(this.table)
    const remedy = "To keep them whole, set castToString for the field, and backfill this task."
    const report = (name: string): Effect.Effect<void, Failure> =>
      Warnings.report(`rounded ${place}.${name}`, [
        { place, message: `times in ${name} are rounded to microseconds`, remedy },
      ])
    return Effect.forEach(columns, report, { discard: true })
  }

  rolledBack(): void {
    this.stagedRows.rolledBack()
    this.stagedKeys.rolledBack()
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
          const [stored, staged] = [operand(this.table, name, "stored."), operand(this.table, name, "staged.")]
          return key[position] === null ? `${stored} IS NULL AND ${staged} IS NULL` : `${stored} = ${staged}`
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
