import type { Warning } from "@tailrace/pipeline"
import { C_MONEY } from "../money.js"
import { label } from "../sql.js"
import type { Relation } from "../tables.js"
import type { BoundTable } from "./bound-table.js"
import type { CaptureConfig, Doubt, TableProgress } from "./config.js"
import { alikeType, alteredColumns, isKeyRemade, type Layout, lostRows } from "./definition.js"
import { formatLsn, type Lsn, parseLsn } from "./lsn.js"
import { membershipOf, type Publication } from "./publication.js"

export interface Resumption {
  readonly progress: TableProgress
  /** The collection must be emptied first. */
  readonly truncates: boolean
  readonly info?: string
  readonly warning?: Warning
}

export interface Moment {
  /** Every transaction before it has been captured. */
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

/** Works out how a table goes on, from its last progress and layout, and from what else has been `found` of it. */
export function resume(
  bound: BoundTable,
  generation: string,
  last: TableProgress | undefined,
  layout: Layout,
  found: ReadonlyArray<Doubt>,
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
  const remedy = `${skipsBackfill ? "Stop skipping its backfill, and run" : "Run"} tailrace backfill ${bound.target.name}.`
  const anew = (why: string): Resumption => {
    const skips = skipsBackfill ? "none" : "all"
    const epoch = last === undefined ? 0 : last.epoch + 1
    const progress = { ...unread, generation, epoch, remembers: last?.remembers ?? false, skips } as const
    if (last === undefined) return { progress, truncates: false }
    if (!skipsBackfill) return { progress, truncates: true, info: `${name} is read again from its start, since ${why}` }
    const message = `${name} is not read again although ${why}, as its backfill is skipped`
    return { progress, truncates: false, warning: { message, remedy } }
  }
  if (last?.generation !== generation) {
    const isRaised = last?.generation.split("/")[0] !== String(bound.backfill) && last?.generation !== ""
    return anew(isRaised ? "a backfill was asked for" : "the log does not have all that happened to it")
  }
  const isUnderWay = !last.backfilled && !skipsBackfill
  if (isUnderWay && keyColumns.length === 0) return anew("it has no key to resume its backfill at")
  if (isUnderWay && last.skips !== "outdated" && last.after === null && last.rows > 0)
    return anew("its key is redacted, so the place of its backfill was not kept")

  const altered = alteredColumns(layout, table)
  const lost = lostRows(layout, table)
  const doubts: ReadonlyArray<Doubt> = [
    ...[...altered].map(([column, how]) => ({ why: `its column ${column} ${how}`, losesRows: false })),
    ...(lost === undefined ? [] : [{ why: lost, losesRows: true }]),
    ...(last.doubt ? [last.doubt] : []),
    ...found,
  ]
  const why = doubts.map((doubt) => doubt.why).join(", and ")
  const loss = doubts.some(({ losesRows }) => losesRows)
  const isRekeyed = [...keyColumns, ...knownBy].some((column) => altered.has(column))
  const after = last.order === unread.order ? last.after : null
  // Without its place, a backfill could only give the rows that it has read a second time.
  if (isUnderWay && last.skips !== "outdated" && (isRekeyed || after !== last.after))
    return anew(why || "the order of its key has changed")
  const uniqueSince = isKeyRemade(layout, table, scanColumns) ? unread.since : (last.uniqueSince ?? null)
  const same = { ...last, order: unread.order, after, backfilled: !isUnderWay, doubt: null, uniqueSince }
  if (why === "") return { progress: same, truncates: false }
  const isEmpty = last.skips === "all" && start < parseLsn(last.since)
  if (isEmpty) return anew(why)
  if (!rereadOnSchemaChange || skipsBackfill) {
    const warning = { message: `${name} needs a backfill, since ${why}`, remedy }
    return { progress: { ...same, since: unread.since, skips: "none" }, truncates: false, warning }
  }
  if (loss || keyColumns.length === 0 || isRekeyed) return anew(why)
  // The keys still hold, so each row is simply written over, and the destination is never empty.
  const info = `the rows of ${name} are read again, since ${why}`
  return { progress: { ...same, ...unread, skips: "outdated" }, truncates: false, info }
}

/** Gives a table's progress once it has these unexplained files. Only one transaction can be the last to truncate it. */
export function withUnexplained(progress: TableProgress, renewed: ReadonlyArray<Relation>, now: Lsn): TableProgress {
  const [first] = renewed
  if (first === undefined) return progress
  const why = `${label(first)} was truncated or rewritten, and the log does not show it`
  return renewed.every(({ version }) => version === first.version)
    ? { ...progress, awaited: { xid: first.version, until: formatLsn(now), why } }
    : { ...progress, doubt: { why, losesRows: true } }
}

const DEFAULTS: Partial<TableProgress> = {
  doubt: null,
  awaited: null,
  uniqueSince: null,
  redacted: "",
  moneyPlaces: C_MONEY.places,
}

/** Every table's progress is written with each commit, so it leaves out what goes without saying. */
export const withoutDefaults = (progress: TableProgress): TableProgress =>
  Object.fromEntries(
    Object.entries(progress).filter(([name, value]) => DEFAULTS[name as keyof TableProgress] !== value),
  ) as TableProgress
