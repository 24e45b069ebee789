import { label } from "../sql.js"
import { identityOf } from "../tables.js"
import type { CaptureConfig, TableProgress } from "./config.js"
import { alteredColumns, gainedRows, type Layout, lostRows } from "./definition.js"
import { formatLsn, type Lsn, parseLsn } from "./lsn.js"
import type { BoundTable } from "./prerequisites.js"
import { membershipOf, type Publication } from "./publication.js"

export interface Resumption {
  readonly progress: TableProgress
  /** The collection must be emptied first. */
  readonly truncates: boolean
  readonly info?: string
  readonly warning?: string
}

export interface Moment {
  /** Where the log is read from. */
  readonly start: Lsn
  /** A position after the tables were described and published. */
  readonly now: Lsn
}

/**
 * What a table's progress holds good for. Where the replica identity lacks the key, the state knows rows by that
 * identity, and under another it would miss them or take one for the other.
 */
export function generationOf({ backfill, table, keyColumns }: BoundTable, publication: Publication): string {
  const identity = identityOf(table) ?? "all"
  const hasKey = identity === "all" || keyColumns.every((name) => identity.includes(name))
  const knownBy = hasKey ? [] : table.columns.filter(({ name }) => identity.includes(name)).map(({ number }) => number)
  return [backfill, table.oid, String(membershipOf(publication, table)?.entry), ...knownBy].join("/")
}

/** Works out how a table goes on, from its last progress and layout. */
export function resume(
  bound: BoundTable,
  generation: string,
  last: TableProgress | undefined,
  layout: Layout,
  { start, now }: Moment,
  { rereadOnSchemaChange }: CaptureConfig,
): Resumption {
  const { table, skipsBackfill, scanColumns, keyColumns } = bound
  const name = label(table)
  const order = scanColumns.map((key) => {
    const column = table.columns.find((column) => column.name === key)
    return `${key} ${column?.typeOid} ${column?.collation}`
  })
  const unread = { order: order.join(), backfilled: skipsBackfill, after: null, rows: 0, since: formatLsn(now) }
  const anew = (why: string): Resumption => {
    const skips = skipsBackfill ? "none" : "all"
    const epoch = last === undefined ? 0 : last.epoch + 1
    const progress = { ...unread, generation, epoch, remembers: last?.remembers ?? false, skips } as const
    if (last === undefined) return { progress, truncates: false }
    return skipsBackfill
      ? { progress, truncates: false, warning: `${name} is not read again although ${why}, as its backfill is skipped` }
      : { progress, truncates: true, info: `${name} is read again from its start, since ${why}` }
  }
  if (last?.generation !== generation) {
    const isRaised = last?.generation.split("/")[0] !== String(bound.backfill) && last?.generation !== ""
    return anew(isRaised ? "a backfill was asked for" : "the log does not have all that happened to it")
  }
  const isUnderWay = !last.backfilled && !skipsBackfill
  if (isUnderWay && keyColumns.length === 0) return anew("it has no key to resume its backfill at")

  const altered = alteredColumns(layout, table)
  const changes = [...altered].map(([column, how]) => `its column ${column} ${how}`)
  const loss = lostRows(layout, table, bound.viaRoot)
  const why = [...changes, ...gainedRows(layout, table), ...(loss ? [loss] : [])].join(", and ")
  const after = last.order === unread.order ? last.after : null
  const same = { ...last, order: unread.order, after, backfilled: !isUnderWay }
  if (why === "") return { progress: same, truncates: false }
  const isEmpty = last.skips === "all" && start < parseLsn(last.since)
  if (isEmpty) return anew(why)
  if (!rereadOnSchemaChange || skipsBackfill) {
    const warning = `${name} needs a backfill, since ${why}: run tailrace backfill for ${bound.target.name}`
    return { progress: { ...same, since: unread.since, skips: "none" }, truncates: false, warning }
  }
  if (loss || keyColumns.length === 0 || keyColumns.some((key) => altered.has(key))) return anew(why)
  // The keys still hold, so each row is simply written over, and the destination is never empty.
  const info = `the rows of ${name} are read again, since ${why}`
  return { progress: { ...last, ...unread, skips: "outdated" }, truncates: false, info }
}
