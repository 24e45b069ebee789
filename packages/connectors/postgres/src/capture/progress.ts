import { label } from "../sql.js"
import type { BoundTable } from "./bound-table.js"
import type { CaptureConfig, TableProgress } from "./config.js"
import { alikeType, alteredColumns, gainedRows, type Layout, lostRows } from "./definition.js"
import { formatLsn, type Lsn, parseLsn } from "./lsn.js"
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
export function generationOf({ backfill, table, knownBy }: BoundTable, publication: Publication): string {
  const identity = table.columns.filter(({ name }) => knownBy.includes(name)).map(({ number }) => number)
  return [backfill, table.oid, String(membershipOf(publication, table)?.entry), ...identity].join("/")
}

/** A backfill that is about to begin. */
export function unreadAt(now: Lsn): Pick<TableProgress, "backfilled" | "after" | "rows" | "began" | "since"> {
  return { backfilled: false, after: null, rows: 0, began: formatLsn(now), since: formatLsn(now) }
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
  const { table, skipsBackfill, scanColumns, keyColumns, knownBy } = bound
  const name = label(table)
  const order = scanColumns.map((key) => {
    const column = table.columns.find((column) => column.name === key)
    return `${key} ${alikeType(column?.typeOid ?? 0)} ${column?.collation}`
  })
  const unread = { ...unreadAt(now), order: order.join(), backfilled: skipsBackfill }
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
  const isRekeyed = [...keyColumns, ...knownBy].some((column) => altered.has(column))
  const after = last.order === unread.order ? last.after : null
  // Without its place, a backfill could only give the rows that it has read a second time.
  if (isUnderWay && last.skips !== "outdated" && (isRekeyed || after !== last.after))
    return anew(why || "the order of its key has changed")
  const same = { ...last, order: unread.order, after, backfilled: !isUnderWay }
  if (why === "") return { progress: same, truncates: false }
  const isEmpty = last.skips === "all" && start < parseLsn(last.since)
  if (isEmpty) return anew(why)
  if (!rereadOnSchemaChange || skipsBackfill) {
    const warning = `${name} needs a backfill, since ${why}: run tailrace backfill for ${bound.target.name}`
    return { progress: { ...same, since: unread.since, skips: "none" }, truncates: false, warning }
  }
  if (loss || keyColumns.length === 0 || isRekeyed) return anew(why)
  // The keys still hold, so each row is simply written over, and the destination is never empty.
  const info = `the rows of ${name} are read again, since ${why}`
  return { progress: { ...last, ...unread, skips: "outdated" }, truncates: false, info }
}
