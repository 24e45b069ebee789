import { parsePointer } from "@tailrace/documents"
import type { CaptureBinding } from "@tailrace/pipeline"
import { parseTableName, qualified } from "../sql.js"
import { type Column, candidateKeys, identityOf, type Table } from "../tables.js"
import type { CaptureConfig, CaptureResource } from "./config.js"
import { membershipOf, type Publication } from "./publication.js"

/** The key of a collection that holds a table's changes one by one, by their places in the log. */
export const EVENT_KEY = [0, 1, 2].map((index) => `/_meta/source/loc/${index}`)

/** A binding whose table is fit to capture. */
export interface BoundTable extends CaptureBinding<CaptureResource> {
  /** Its entry in the checkpoint. */
  readonly id: string
  readonly table: Table
  /** The columns and the rows that the publication lets through. */
  readonly columns: ReadonlyArray<Column>
  readonly rowFilter: string | null
  /** The publication names it, rather than its schema or all tables. */
  readonly isListed: boolean
  /** The collection's key. It is empty where that is `EVENT_KEY`, as for a table without a key. */
  readonly keyColumns: ReadonlyArray<string>
  /** A unique index within that key, in whose order the backfill reads. */
  readonly scanColumns: ReadonlyArray<string>
  /** Where the replica identity lacks the key: its columns, by which the capture's state knows rows. Otherwise empty. */
  readonly knownBy: ReadonlyArray<string>
  readonly hasDeferrableKey: boolean
  readonly skipsBackfill: boolean
}

/** Whether an entry of `skipBackfills` names the table. */
export function names(pattern: string, resource: CaptureResource): boolean {
  const { schema = "public", table } = parseTableName(pattern)
  return (schema === "*" || schema === resource.schema) && (table === "*" || table === resource.table)
}

export function bind(
  binding: CaptureBinding<CaptureResource>,
  table: Table,
  config: CaptureConfig,
  publication: Publication,
): BoundTable {
  const { target, resource } = binding
  const { columnList = null, rowFilter = null, isListed = true } = membershipOf(publication, table) ?? {}
  const isEventLog = target.key.join() === EVENT_KEY.join()
  const keyColumns = isEventLog ? [] : target.key.map((pointer) => parsePointer(pointer).join("/"))
  const index = candidateKeys(table).find(({ columns }) => columns.every((name) => keyColumns.includes(name)))
  const identity = identityOf(table) ?? "all"
  const lacksKey = identity !== "all" && keyColumns.some((name) => !identity.includes(name))
  return {
    ...binding,
    id: `${qualified(table)} into ${target.name}`,
    table,
    columns: table.columns.filter(({ name }) => columnList?.includes(name) ?? true),
    rowFilter,
    isListed,
    keyColumns,
    scanColumns: index?.columns ?? [],
    knownBy: lacksKey ? table.columns.flatMap(({ name }) => (identity.includes(name) ? name : [])) : [],
    hasDeferrableKey: index?.deferrable ?? false,
    skipsBackfill: resource.skipBackfill ?? config.skipBackfills.some((name) => names(name, resource)),
  }
}
