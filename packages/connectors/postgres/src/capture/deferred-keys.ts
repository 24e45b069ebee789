import type { StateSpace } from "@tailrace/pipeline"
import type { Transaction } from "./metadata.js"
import type { RowMessage, Tuple } from "./pgoutput.js"
import type { RowFormat } from "./row-format.js"

/** The rows that one transaction has put at a key, as `describe` gives them, and whether the row that had the key before it has left. */
type Occupants = readonly [transaction: string, rows: ReadonlyArray<string>, isOriginalGone: boolean]

/**
 * Under a deferrable constraint, rows share a key for a while: `SET id = id + 1` moves 1 to 2 before it moves the old
 * 2 away. Taking a key from one row must then not take it from the other. The state has one entry for each key.
 */
export class DeferredKeys {
  constructor(private readonly space: StateSpace<Occupants>) {}

  /** Notes a change, and gives the row that is left at a key that it vacates. One with gaps must be fetched. */
  note(format: RowFormat, { before, after }: RowMessage, { lsn }: Transaction): Tuple | undefined {
    const transaction = String(lsn)
    const occupants = (row: Tuple): Occupants => {
      const stored = this.space.get(format.identify(row))
      return stored?.[0] === transaction ? stored : [transaction, [], false]
    }
    let left: Tuple | undefined
    if (before !== undefined) {
      const [, rows, wasGone] = occupants(before)
      const place = rows.indexOf(describe(format, before))
      const [others, isGone] = [rows.filter((_, index) => index !== place), wasGone || place < 0]
      this.space.set(format.identify(before), [transaction, others, isGone])
      const last = others.at(-1)
      const known = last === undefined ? [] : (JSON.parse(last) as Array<string | null | Array<string>>)
      const valueAt = (index: number): Tuple[number] => (Array.isArray(known[index]) ? undefined : known[index])
      if (last !== undefined || !isGone)
        left = before.map((value, index) => (format.keyIndexes.includes(index) ? value : valueAt(index)))
    }
    if (after === undefined) return left
    const [, rows, isGone] = occupants(after)
    this.space.set(format.identify(after), [transaction, [...rows, describe(format, after)], isGone])
    return before !== undefined && format.sameKey(before, after) ? undefined : left
  }

  /** Forgets all, as may be done between transactions. It yields after each key. */
  *clear(): Iterable<void> {
    for (const [key] of this.space.scan()) yield this.space.delete(key)
  }
}

/** A row as JSON. A redacted value is there only as its digest, in an array, and must be fetched again. */
const describe = ({ names, redaction }: RowFormat, row: Tuple): string =>
  JSON.stringify(
    row.map((text, index) =>
      text && redaction.covers(names[index] ?? "") ? [redaction.disguise(names[index] ?? "", text)] : text,
    ),
  )
