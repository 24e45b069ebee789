import type { Key } from "@tailrace/documents"
import type { Failure, Row, Write } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import type { CopyData } from "../script.js"
import { identifier, identifiers, qualified } from "../sql.js"
import { operand, writtenRows } from "../tables.js"
import { isOneInteger, NewKeys } from "./new-keys.js"
import type { Copy } from "./staging.js"
import { identityColumns, missesNullKeys, onConflict } from "./statements.js"
import type { TableWriter } from "./table-writer.js"

/** Up to this many rows go into the statement itself, since a temporary table costs milliseconds at each commit. */
const MAX_INLINE_ROWS = 64

export type Step = Pick<Copy, "text"> & { readonly data?: CopyData }

/** One table's share of a round. All tables' removals come first, as in `scriptOf`. */
export interface Steps {
  readonly removals: ReadonlyArray<Step>
  readonly writes: ReadonlyArray<Step>
}

/**
 * The quick way to write a table that has a plain key and no foreign key: few rows go inline, and rows that are likely
 * to be new go straight into the table, at half the cost of an upsert. It is only a guess, and names no row in its
 * errors, so whatever fails is done again the careful way.
 */
export class Shortcut {
  private newKeys: NewKeys | undefined
  private readonly missesNullKeys: boolean
  private readonly maxInlineRows: number

  constructor(
    private readonly database: Database,
    private readonly writer: TableWriter,
    encoding: string,
  ) {
    this.missesNullKeys = !writer.appends && missesNullKeys(writer.layout)
    // A character that the database cannot hold would fail the whole script, before it had set its savepoint.
    this.maxInlineRows = encoding === "UTF8" ? MAX_INLINE_ROWS : 0
  }

  static fits({ table, layout, generated }: TableWriter): boolean {
    const isComputed = generated.length > 0 || identityColumns(layout).length > 0
    return !isComputed && table.uniqueIndexes.every(({ deferrable }) => !deferrable)
  }

  takes({ rows }: Write): boolean {
    return !this.missesNullKeys || !rows.some(({ key }) => key.includes(null))
  }

  /** Looks up what `steps` needs to know for this write. */
  prepare({ truncate, rows }: Write): Effect.Effect<void, Failure> {
    if (this.writer.appends) return Effect.void
    if (truncate) this.newKeys = NewKeys.inEmptyTable()
    if (this.newKeys !== undefined || rows.length <= MAX_INLINE_ROWS) return Effect.void
    const { table, layout } = this.writer
    const isInteger = isOneInteger(rows[0]?.key ?? [])
    const key = identifier(layout.keys[0] ?? "")
    const last = isInteger
      ? `${key}::text AS last FROM ${qualified(table)} ORDER BY ${qualified(table)}.${key} DESC`
      : `'' AS last FROM ${qualified(table)}`
    return Effect.map(this.database.query<{ last: string | null }>(`SELECT ${last} LIMIT 1`), ([found]) => {
      this.newKeys = found ? NewKeys.above(found.last ? Number(found.last) : Number.NaN) : NewKeys.inEmptyTable()
    })
  }

  /** Throws if a value cannot be written. */
  steps({ truncate, rows }: Write): Steps {
    const [fresh, known, deleted] = this.sort(rows, truncate || this.writer.appends)
    const { stagedRows, stagedKeys } = this.writer
    const removals = truncate ? [{ text: this.writer.clearing }] : this.removing(deleted, stagedKeys)
    const writes = [...this.upserting(known), ...(fresh.length === 0 ? [] : [stagedRows.bypassing(fresh)])]
    return { removals, writes }
  }

  /** For a while, no row is taken for new. */
  distrust(): void {
    this.newKeys?.wasWrong()
  }

  private sort(
    rows: ReadonlyArray<Row>,
    areAllNew: boolean,
  ): [fresh: Array<Row>, known: Array<Row>, deleted: Array<Key>] {
    const [fresh, known, deleted]: ReturnType<Shortcut["sort"]> = [[], [], []]
    const isNew = this.newKeys?.forWrite(rows.length > MAX_INLINE_ROWS)
    for (const row of rows) {
      if (row.deleted) deleted.push(row.key)
      else if (isNew?.(row.key) || areAllNew) fresh.push(row)
      else known.push(row)
    }
    return [fresh, known, deleted]
  }

  private removing(keys: ReadonlyArray<Key>, staged: TableWriter["stagedKeys"]): Array<Step> {
    const { table, layout } = this.writer
    if (keys.length === 0) return []
    if (keys.length > this.maxInlineRows)
      return [staged.filling(keys), ...this.writer.removalsOf(keys).map((text) => ({ text }))]
    const equal = (value: string, at: number): string =>
      `${operand(table, layout.keys[at] ?? "")} ${value === "NULL" ? "IS" : "="} ${value}`
    const matches = keys.map((key) => staged.literalsOf(key).map(equal).join(" AND "))
    return [{ text: `DELETE FROM ${writtenRows(table)} WHERE ${matches.join(" OR ")}` }]
  }

  private upserting(rows: ReadonlyArray<Row>): Array<Step> {
    const { layout, stagedRows } = this.writer
    const insert = (source: string): Step => ({
      text: `INSERT INTO ${qualified(layout.table)} (${identifiers(layout.columns)}) OVERRIDING SYSTEM VALUE ${source} ${onConflict(layout)}`,
    })
    if (rows.length > this.maxInlineRows) return [stagedRows.filling(rows), insert(`TABLE ${stagedRows.name}`)]
    return rows.length === 0
      ? []
      : [insert(`VALUES ${rows.map((row) => `(${stagedRows.literalsOf(row).join(",")})`).join(",")}`)]
  }
}
