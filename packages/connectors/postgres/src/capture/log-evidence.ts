import { getOwn } from "@tailrace/documents"
import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { serverError } from "../errors.js"
import type { Column } from "../tables.js"
import type { BoundTable } from "./bound-table.js"
import type { Doubt } from "./config.js"
import { alikeType, type Layout } from "./definition.js"
import type { RelationColumn, Tuple } from "./pgoutput.js"

// DDL that is undone, or followed by more, before the catalogs are read leaves them looking harmless. The rows that were
// written in between still give it away: the log describes each with the columns and the replica identity of its time.

/** Why rows that the log gives with these columns cannot be taken for the table's present ones, if they cannot. */
export function doubtAbout(
  bound: BoundTable,
  layout: Layout,
  logged: ReadonlyArray<RelationColumn>,
  isPartition: boolean,
): Doubt | undefined {
  const { keyColumns, knownBy } = bound
  const identity = logged.flatMap(({ name, isIdentity }) => (isIdentity ? name : []))
  const column = misreadColumn(bound, layout, logged, isPartition)
  if (column !== undefined) {
    const losesRows = [...keyColumns, ...knownBy].some(
      (key) => key === column || !logged.some(({ name }) => name === key),
    )
    return { why: `the log has rows from when its column ${column} had another name or type`, losesRows }
  }
  // Without an identity a published table takes only inserts, which need none unless the state knows rows by it.
  const needed = knownBy.length > 0 ? knownBy : identity.length > 0 ? keyColumns : []
  return needed.every((name) => identity.includes(name))
    ? undefined
    : { why: "the log has rows from when it had another replica identity", losesRows: true }
}

/**
 * The log lists columns in the order of their numbers, and a new one always comes last. So a list is harmless if it is
 * the present one with columns that have been dropped since, and without some that have been added since.
 */
function misreadColumn(
  { columns }: BoundTable,
  layout: Layout,
  logged: ReadonlyArray<RelationColumn>,
  isPartition: boolean,
): string | undefined {
  const present = new Map(columns.map((column) => [column.name, column]))
  const isAlike = (left: { typeOid: number }, right: { typeOid: number }): boolean =>
    alikeType(left.typeOid) === alikeType(right.typeOid)
  const retyped = logged.find((column) => !isAlike(column, present.get(column.name) ?? column))
  if (retyped !== undefined) return retyped.name

  const names = new Set(logged.map(({ name }) => name))
  const missing = columns.filter(({ name, generated }) => generated === null && !names.has(name))
  const lastPresent = logged.findLastIndex(({ name }) => present.has(name))
  // A partition may have its columns in any order.
  const gone = isPartition ? logged.filter(({ name }) => !present.has(name)) : logged.slice(lastPresent + 1)
  const renamed = missing.find((column) => gone.some((other) => isAlike(column, other)))
  if (renamed !== undefined || isPartition) return renamed?.name

  let lastNumber = 0
  for (const [place, { name }] of logged.slice(0, lastPresent + 1).entries()) {
    const [number = 0] = (getOwn(layout.columns, name) as readonly [number] | undefined) ?? []
    if (number <= lastNumber) return (missing[0] ?? logged.slice(place).find((next) => present.has(next.name)))?.name
    lastNumber = number
  }
  return missing.find(({ number }) => number < lastNumber)?.name
}

const MAX_KNOWN_VALUES = 4096
const MAX_KNOWN_LENGTH = 64

/**
 * An enum's label can be added, used and renamed between two looks at the catalogs, and so can a composite type's field.
 * The only trace is a value in the log that the type no longer admits.
 */
export class SpelledValues {
  private readonly known = new Set<string>()
  private readonly waiting = new Map<Column, Set<string>>()
  private readonly columns: ReadonlyArray<Column>

  constructor(private readonly bound: BoundTable) {
    this.columns = bound.columns.filter(({ spellings }) => spellings !== null)
  }

  get isWaiting(): boolean {
    return this.waiting.size > 0
  }

  note(names: ReadonlyArray<string>, row: Tuple): void {
    for (const column of this.columns) {
      const text = row[names.indexOf(column.name)]
      if (typeof text !== "string" || this.known.has(`${column.number} ${text}`) || !text.isWellFormed()) continue
      this.waiting.set(column, (this.waiting.get(column) ?? new Set()).add(text))
    }
  }

  /** Has the server read the values that were noted. Call it after a look at the catalogs that saw their transactions. */
  check(database: Database): Effect.Effect<Doubt | undefined, Failure> {
    return Effect.gen(this, function* () {
      const waiting = [...this.waiting]
      this.waiting.clear()
      for (const [{ name, number, type }, texts] of waiting) {
        const code = yield* database
          .query(`SELECT count(text::${type}) FROM unnest($1::text[]) text`, [[...texts]])
          .pipe(
            Effect.as(""),
            // A domain's new constraint, or a schema that the role may not use, says nothing about labels.
            Effect.catchTag("Blocked", ({ cause }) => Effect.succeed(serverError(cause)?.code ?? "")),
          )
        if (code.startsWith("22")) {
          const why = `the log has values of its column ${name} from when that type had other labels or fields`
          return { why, losesRows: [...this.bound.keyColumns, ...this.bound.knownBy].includes(name) }
        }
        for (const text of texts)
          if (text.length <= MAX_KNOWN_LENGTH && this.known.size < MAX_KNOWN_VALUES) this.known.add(`${number} ${text}`)
      }
      return undefined
    })
  }
}
