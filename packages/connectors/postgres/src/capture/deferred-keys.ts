import type { StateSpace } from "@tailrace/pipeline"
import type { Transaction } from "./metadata.js"
import type { RowMessage, Tuple } from "./pgoutput.js"
import type { RowFormat } from "./row-format.js"

/** The rows that one transaction has put at a key, and whether the row that had the key before it has left. */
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
      const place = rows.indexOf(JSON.stringify(before))
      const [others, isGone] = [rows.filter((_, index) => index !== place), wasGone || place < 0]
      this.space.set(format.identify(before), [transaction, others, isGone])
      const last = others.at(-1)
      if (last !== undefined) left = JSON.parse(last) as Tuple
      else if (!isGone) left = before.map((value, index) => (format.keyIndexes.includes(index) ? value : undefined))
    }
    if (after === undefined) return left
    const [, rows, isGone] = occupants(after)
    this.space.set(format.identify(after), [transaction, [...rows, JSON.stringify(after)], isGone])
    return before !== undefined && format.sameKey(before, after) ? undefined : left
  }
}
