import { type Key, parseJson } from "@tailrace/documents"
import {
  type Difference,
  deletionMark,
  type Expectation,
  type Failure,
  isSameText,
  Refused,
  type Row,
  storeOrReject,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { identifier, identifiers } from "../sql.js"
import { isNullable, operand, writtenRows } from "../tables.js"
import type { TableBinding } from "./config.js"
import { storedName } from "./names.js"
import { isAboutOneRow } from "./session.js"
import { type Counts, type Statements, write } from "./statements.js"
import type { TableWriter } from "./table-writer.js"

type Report = (difference: Difference) => void

interface Suspect {
  /** The expected row's `ctid`, which an extra row lacks. A column for it would be one too many in the widest table. */
  readonly place: string | null
  readonly key: string
  /** The text of each column outside the key. A missing row has no `found`. */
  readonly expected: Array<string | null> | null
  readonly found: Array<string | null> | null
}

/** What would mend a table, and how many rows that must change. */
export interface Repair extends Statements, Counts {}

const SUSPECTS_PER_FETCH = 200

/** Compares one table with its expected rows, which are copied into a temporary table with the same column types. */
export class TableComparison {
  private readonly target: string
  private readonly expected: string
  /** The keys that are not to be judged. */
  private readonly excused: string

  constructor(
    private readonly database: Database,
    private readonly binding: TableBinding,
    private readonly writer: TableWriter,
  ) {
    this.target = writtenRows(writer.table)
    this.excused = `${writer.layout.staged}_excused`
    this.expected = `${writer.layout.staged}_expected`
  }

  /** Gives the statements that would mend the table. */
  run(expectation: Expectation, report: Report): Effect.Effect<Repair, Failure> {
    return Effect.gen(this, function* () {
      const { database, target, expected, excused } = this
      const { layout } = this.writer
      yield* this.fill(expectation, report)
      const wrong = `${layout.staged}_wrong`
      yield* database.execute(`ANALYZE ${expected}, ${excused}; CREATE TEMP TABLE ${wrong} (LIKE ${expected});
        DECLARE suspects NO SCROLL CURSOR FOR ${this.suspects}`)
      let [removed, written] = [0, 0]
      for (;;) {
        const page = yield* database.query<Suspect>(`FETCH ${SUSPECTS_PER_FETCH} FROM suspects`)
        if (page.length === 0) break
        const places: Array<string> = []
        for (const suspect of page) {
          const difference = this.judge(suspect)
          if (difference === undefined) continue
          report(difference)
          if (suspect.place === null) removed++
          else places.push(suspect.place)
        }
        written += places.length
        if (places.length > 0)
          yield* database.query(`INSERT INTO ${wrong} SELECT * FROM ${expected} WHERE ctid = ANY($1::tid[])`, [places])
      }
      yield* database.execute("CLOSE suspects")
      return {
        removed,
        written,
        removals: removed > 0 ? [`DELETE FROM ${target} stored WHERE ${this.isExtra}`] : [],
        ...(written > 0 ? write({ ...layout, staged: wrong }) : { upserts: [] }),
      }
    })
  }

  private fill({ rows, inFlight }: Expectation, report: Report): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const { database, writer, expected, excused } = this
      const create = (name: string, columns: ReadonlyArray<string>): string =>
        `CREATE TEMP TABLE ${name} AS SELECT ${identifiers(columns)} FROM ${this.target} WITH NO DATA`
      const compared = writer.columns.map(({ name }) => name)
      yield* database.execute(`${create(expected, compared)}; ${create(excused, writer.layout.keys)}`)
      const attempt = (copy: Effect.Effect<void, Failure>, insert: string): Effect.Effect<void, Failure> =>
        database.execute("SAVEPOINT attempt").pipe(
          Effect.zipRight(copy),
          Effect.zipRight(database.execute(`INSERT INTO ${insert}; RELEASE attempt`)),
          Effect.catchIf(isAboutOneRow, ({ message }) => {
            writer.rolledBack()
            const undo = database.execute("ROLLBACK TO attempt; RELEASE attempt")
            return Effect.zipRight(undo, new Refused({ message, remedy: "" }))
          }),
        )
      const addRows = (some: ReadonlyArray<Row>): Effect.Effect<void, Failure> =>
        attempt(writer.stagedRows.fill(some), `${expected} TABLE ${writer.stagedRows.name}`)
      const addKeys = (some: ReadonlyArray<Row>): Effect.Effect<void, Failure> =>
        attempt(writer.stagedKeys.fill(some.map(({ key }) => key)), `${excused} TABLE ${writer.stagedKeys.name}`)
      const sift = (
        page: ReadonlyArray<Row>,
        add: typeof addRows,
        refuse: (row: Row) => void,
      ): Effect.Effect<void, Failure> =>
        storeOrReject(
          [{ binding: 0, truncate: false, rows: page }],
          ([write]) => add(write?.rows ?? []),
          (_, row) => refuse(row),
        )
      // A key that the table could not hold is not in it, and so needs no excuse.
      const excuse = (page: ReadonlyArray<Key>): Effect.Effect<void, Failure> =>
        page.length === 0
          ? Effect.void
          : sift(
              page.map((key) => ({ key, document: {}, deleted: true })),
              addKeys,
              () => {},
            )

      for (const page of rows) {
        const refused: Array<Key> = []
        yield* sift(page, addRows, ({ key }) => refused.push(key))
        for (const key of refused) report({ kind: "refused", key })
        yield* excuse(refused)
      }
      for (const page of inFlight) yield* excuse(page)
    })
  }

  /** Arrays are equal where both hold null, and unlike IS NOT DISTINCT FROM they can be joined by hashing. */
  private get sameKey(): string {
    const { table, layout } = this.writer
    return layout.keys
      .map((name) => {
        const [stored, wanted] = [operand(table, name, "stored."), operand(table, name, "wanted.")]
        return isNullable(table, name) ? `ARRAY[${stored}] = ARRAY[${wanted}]` : `${stored} = ${wanted}`
      })
      .join(" AND ")
  }

  private get isExtra(): string {
    const mark = deletionMark(this.binding)
    const isLive = mark ? `stored.${identifier(storedName(mark.field))}::text IS DISTINCT FROM 'd'` : "true"
    const isNotIn = (table: string): string => `NOT EXISTS (SELECT FROM ${table} wanted WHERE ${this.sameKey})`
    return `${isLive} AND ${isNotIn(this.expected)} AND ${isNotIn(this.excused)}`
  }

  /** Columns are compared by their text, since not every type has an equality. */
  private get suspects(): string {
    const { keys } = this.writer.layout
    const values = this.writer.columns.flatMap(({ name, isKey }) => (isKey ? [] : name))
    const texts = (side: string): string =>
      `ARRAY[${values.map((name) => `${side}.${identifier(name)}::text COLLATE "C"`).join(", ")}]::text[]`
    const key = (side: string): string => `json_build_array(${identifiers(keys, `${side}.`)})::text`
    return `SELECT wanted.ctid AS place, ${key("wanted")} AS key, ${texts("wanted")} AS expected,
        CASE WHEN stored.tableoid IS NOT NULL THEN ${texts("stored")} END AS found
      FROM ${this.expected} wanted LEFT JOIN ${this.target} stored ON ${this.sameKey}
      WHERE stored.tableoid IS NULL OR ${texts("wanted")} <> ${texts("stored")}
      UNION ALL SELECT NULL, ${key("stored")}, NULL, NULL FROM ${this.target} stored WHERE ${this.isExtra}`
  }

  private judge({ expected, found, ...suspect }: Suspect): Difference | undefined {
    const key = parseJson(suspect.key) as Key
    if (expected === null || found === null) return { kind: expected === null ? "extra" : "missing", key }
    const fields = this.writer.columns
      .filter(({ isKey }) => !isKey)
      .filter(({ field }, index) => !isSameText(field, expected[index] ?? null, found[index] ?? null))
      .map(({ name }) => name)
    return fields.length === 0 ? undefined : { kind: "different", key, fields }
  }
}
