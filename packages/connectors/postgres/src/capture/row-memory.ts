import type { StateSpace } from "@tailrace/pipeline"
import type { TableProgress } from "./config.js"
import type { Tuple } from "./pgoutput.js"
import type { RowFormat } from "./row-format.js"

/** Postgres moves values out of line only from rows of about 2 kB. Half of that allows for text being denser. */
const LARGE_ROW_CHARACTERS = 1000

/** One from an earlier epoch counts for nothing. `since` tells whether DDL may have rewritten its values. */
export type Remembered = readonly [epoch: number, columns: { readonly [name: string]: string | null }, since: string]

/**
 * What the log may later leave out of a row: its unchanged TOASTed values, and its old key where the replica
 * identity is another index. Both are kept in the capture's state, save redacted values, which are fetched again.
 */
export class RowMemory {
  constructor(
    private readonly space: StateSpace<Remembered>,
    private readonly owner: { progress: TableProgress },
  ) {}

  /** `isBehind`: the row may be older than the table's last DDL. */
  keep(format: RowFormat, row: Tuple, isBehind: boolean): void {
    const isLarge = !format.hasWholeOldRows && characters(row) >= LARGE_ROW_CHARACTERS
    if (format.identityIsKey && !isLarge) {
      this.forget(format, row)
      return
    }
    const { progress } = this.owner
    const kept = isLarge ? [...row.keys()] : format.keyIndexes
    this.space.set(format.identify(row), [
      progress.epoch,
      storedColumns(format, row, kept),
      isBehind ? "" : progress.since,
    ])
    if (!progress.remembers) this.owner.progress = { ...progress, remembers: true }
  }

  forget(format: RowFormat, row: Tuple): void {
    if (this.owner.progress.remembers) this.space.delete(format.identify(row))
  }

  /** With `evenIfOld`, it also gives what was kept before the table's last DDL. */
  recall(format: RowFormat, row: Tuple, evenIfOld: boolean): Tuple | undefined {
    const { progress } = this.owner
    const [epoch, columns = {}, since] = (progress.remembers && this.space.get(format.identify(row))) || []
    if (epoch !== progress.epoch || (since !== progress.since && !evenIfOld)) return undefined
    return format.names.map((name) => (Object.hasOwn(columns, name) ? columns[name] : undefined))
  }

  /** Takes the values that are now redacted out of what was kept before. It yields after each row. */
  *conceal(format: RowFormat): Iterable<void> {
    for (const [identity, [epoch, columns, since]] of this.space.scan()) {
      const row: Tuple = format.names.map((name) => (Object.hasOwn(columns, name) ? columns[name] : undefined))
      const named = [...row]
      for (const [place, text] of (JSON.parse(identity) as Tuple).entries())
        named[format.identityIndexes[place] ?? -1] = text
      this.space.delete(identity)
      this.space.set(format.identify(named), [epoch, storedColumns(format, row, [...row.keys()]), since])
      yield
    }
  }
}

const storedColumns = (format: RowFormat, row: Tuple, indexes: ReadonlyArray<number>): Remembered[1] =>
  Object.fromEntries(
    indexes.flatMap((index) => {
      const text = format.storable(row, index)
      return text === undefined ? [] : [[format.names[index], text]]
    }),
  )

export function characters(row: Tuple): number {
  let count = 0
  for (const value of row) count += value?.length ?? 0
  return count
}
