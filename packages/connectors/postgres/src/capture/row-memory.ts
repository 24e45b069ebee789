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
 * identity is another index. Both are kept in the capture's state.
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
    const columns = Object.fromEntries(kept.map((index) => [format.names[index], row[index] ?? null]))
    this.space.set(format.identify(row), [progress.epoch, columns, isBehind ? "" : progress.since])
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
}

function characters(row: Tuple): number {
  let count = 0
  for (const value of row) count += value?.length ?? 0
  return count
}
