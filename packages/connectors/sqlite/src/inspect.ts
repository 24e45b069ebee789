import type { Json, Key } from "@tailrace/documents"
import {
  Blocked,
  type Difference,
  deletionMark,
  type Expectation,
  type Failure,
  type Inspection,
  type InspectRequest,
  isSameText,
  Refused,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { readCheckpoint } from "./checkpoints.js"
import { columnsOf } from "./columns.js"
import type { SqliteConfig, SqliteResource, TableBinding } from "./config.js"
import { type Database, folded, identifier, identifiers, openDatabase } from "./database.js"
import { onConflict, TableWriter } from "./table-writer.js"
import type { SqlValue } from "./values.js"

type Report = (difference: Difference) => void

/** One transaction shows the checkpoint and the rows that were committed with it. Only repairs hold up writers. */
export const inspect = ({
  task,
  config,
  bindings,
  repairs,
}: InspectRequest<SqliteConfig, SqliteResource>): Effect.Effect<Inspection, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const database = yield* openDatabase(config.path, !repairs)
    yield* repairs ? database.begin : database.execute("BEGIN")
    yield* database.execute("PRAGMA defer_foreign_keys = ON")
    return {
      restored: { checkpoint: yield* database.attempt(() => readCheckpoint(database, task)) },
      compare: (index, expected, report) =>
        database.attempt(() => {
          const comparison = new TableComparison(database, bindings[index] as TableBinding)
          comparison.fill(expected, report)
          comparison.compare(report)
          if (repairs) comparison.mend()
        }),
      commitRepairs: database.execute("COMMIT"),
    }
  })

const EXPECTED = "temp.tailrace_expected"

/** Compares one table with its expected rows, which go into a temporary table whose columns convert values alike. */
class TableComparison {
  private readonly writer: TableWriter
  private readonly target: string
  private readonly names: ReadonlyArray<string>
  private readonly keys: ReadonlyArray<string>
  private readonly sameKey: string
  private readonly isExtra: string

  constructor(
    private readonly database: Database,
    binding: TableBinding,
  ) {
    const table = database.describe(binding.resource.table)
    this.names = columnsOf(binding).map(({ name }) => name)
    const lacking = this.names.find((name) => !table?.columns.some((column) => folded(column.name) === folded(name)))
    if (table === undefined || lacking !== undefined) {
      const message = table === undefined ? "there is no such table" : `it has no column ${lacking}`
      throw new Blocked({ place: binding.resource.table, message, remedy: "Start the task, which makes it." })
    }
    this.writer = new TableWriter(database, binding, table)
    this.target = `main.${identifier(binding.resource.table)}`
    this.keys = this.names.slice(0, binding.keys.length)
    this.sameKey = this.keys.map((name) => `stored.${identifier(name)} IS wanted.${identifier(name)}`).join(" AND ")
    const mark = deletionMark(binding)
    const isLive = mark ? `stored.${identifier(mark.field)} IS NOT 'd'` : "true"
    this.isExtra = `${isLive} AND NOT EXISTS (SELECT 1 FROM ${EXPECTED} wanted WHERE ${this.sameKey})`
  }

  /** A row without a number stands for a key that is not to be judged. */
  fill({ rows, inFlight }: Expectation, report: Report): void {
    const { database, writer, names, keys } = this
    database.connection.exec(`DROP TABLE IF EXISTS ${EXPECTED};
      CREATE TABLE ${EXPECTED} AS SELECT ${identifiers(names)}, NULL AS tailrace_number FROM ${this.target} LIMIT 0`)
    const inserter = (columns: ReadonlyArray<string>): ((values: () => Array<SqlValue>) => boolean) => {
      const insert = database.connection.prepare(
        `INSERT INTO ${EXPECTED} (${identifiers(columns)}) VALUES (${columns.map(() => "?").join(", ")})`,
      )
      return (values) => {
        try {
          return insert.run(values()).changes === 1
        } catch (error) {
          if (error instanceof Refused) return false
          throw error
        }
      }
    }
    const [addRow, addKey] = [inserter([...names, "tailrace_number"]), inserter(keys)]
    let number = 0
    for (const page of rows) {
      for (const row of page) {
        if (addRow(() => [...writer.encodeRow(row), number++])) continue
        report({ kind: "refused", key: row.key })
        addKey(() => writer.encodeKey(row.key))
      }
    }
    for (const page of inFlight) for (const key of page) addKey(() => writer.encodeKey(key))
    database.connection.exec(`CREATE INDEX ${EXPECTED}_key ON tailrace_expected (${identifiers(keys)})`)
  }

  /** It leaves a number only to the expected rows that the table lacks or has otherwise. */
  compare(report: Report): void {
    const { connection } = this.database
    const values = this.writer.columns.filter(({ isKey }) => !isKey)
    const listed = (side: string, names: ReadonlyArray<string>): Array<string> =>
      names.map((name) => `${side}.${identifier(name)}`)
    const valueNames = values.map(({ name }) => name)
    const isAlike = valueNames.map((name) => `stored.${identifier(name)} IS wanted.${identifier(name)} COLLATE BINARY`)
    connection.exec(`UPDATE ${EXPECTED} AS wanted SET tailrace_number = NULL
      WHERE EXISTS (SELECT 1 FROM ${this.target} stored WHERE ${[this.sameKey, ...isAlike].join(" AND ")})`)
    const select = <Row>(sql: string) => connection.prepare<Array<unknown>, Row>(sql).raw().safeIntegers()
    const next = select<Array<SqlValue>>(`SELECT ${["wanted.rowid", ...listed("wanted", this.names)]}
      FROM ${EXPECTED} wanted WHERE wanted.rowid > ? AND tailrace_number IS NOT NULL ORDER BY wanted.rowid LIMIT 1`)
    const stored = select<Array<SqlValue>>(`SELECT ${[...listed("stored", valueNames), "1"]}
      FROM ${EXPECTED} wanted JOIN ${this.target} stored ON ${this.sameKey} WHERE wanted.rowid = ?`)
    const acquit = connection.prepare(`UPDATE ${EXPECTED} SET tailrace_number = NULL WHERE rowid = ?`)
    for (let row = next.get(0); row !== undefined; row = next.get(row[0])) {
      const [rowid, ...columns] = row
      const key = keyOf(columns.splice(0, this.keys.length))
      const found = stored.get(rowid)
      const fields = values.filter(({ field }, index) => {
        const [wanted = null, held = null] = [columns[index], found?.[index]]
        if (typeof wanted === "string" && typeof held === "string") return !isSameText(field, wanted, held)
        if (field.stamped) return !isSameText(field, String(wanted), String(held))
        return Buffer.isBuffer(wanted) && Buffer.isBuffer(held) ? !wanted.equals(held) : !isSameScalar(wanted, held)
      })
      if (found === undefined) report({ kind: "missing", key })
      else if (fields.length > 0) report({ kind: "different", key, fields: fields.map(({ name }) => name) })
      else acquit.run(rowid)
    }
    const extra = select<Array<SqlValue>>(
      `SELECT ${listed("stored", this.keys)} FROM ${this.target} stored WHERE ${this.isExtra}`,
    )
    for (const key of extra.iterate()) report({ kind: "extra", key: keyOf(key) })
  }

  mend(): void {
    const { target, names, keys } = this
    const isWrong = "wanted.tailrace_number IS NOT NULL"
    // To a unique index every null is new, so the upsert would not find such a key's row.
    const hasNull = keys.map((name) => `stored.${identifier(name)} IS NULL`).join(" OR ")
    this.database.connection.exec(`DELETE FROM ${target} AS stored WHERE (${this.isExtra})
        OR ((${hasNull}) AND EXISTS (SELECT 1 FROM ${EXPECTED} wanted WHERE ${this.sameKey} AND ${isWrong}));
      INSERT INTO ${target} (${identifiers(names)})
      SELECT ${identifiers(names)} FROM ${EXPECTED} wanted WHERE ${isWrong} ${onConflict(names, keys)}`)
  }
}

const narrowed = (value: SqlValue): SqlValue =>
  typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value

const isSameScalar = (left: SqlValue, right: SqlValue): boolean => narrowed(left) === narrowed(right)

const keyOf = (values: ReadonlyArray<SqlValue>): Key =>
  values.map(narrowed).map((value): Json => (Buffer.isBuffer(value) ? value.toString("base64") : value))
