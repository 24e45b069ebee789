import { createHash } from "node:crypto"
import { getOwn } from "@tailrace/documents"
import type { State, StateSpace } from "@tailrace/pipeline"
import { label } from "../sql.js"
import { type Column, candidateKeys, type Partition, type Relation, type Table } from "../tables.js"

const digest = (value: unknown): string => createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, 16)

/** A digest of all that discovery makes a table's collection and its copy from. */
export const definitionOf = (table: Table): string =>
  digest([
    table.columns.map(({ name, typeOid, typeModifier, notNull }) => [name, typeOid, typeModifier, notNull]),
    candidateKeys(table)[0]?.columns,
  ])

/** A digest of all that a running capture has taken for granted about a table. */
export const assumptionsOf = (table: Table): string =>
  digest([
    table.columns.map((column) => [column.name, column.version, column.generated]),
    [table, ...table.partitions].map((part) => [part.oid, part.logged, part.replicaIdentity, part.uniqueIndexes]),
    [...table.partitions, ...table.foreignPartitions].map(({ links }) => links),
    table.children,
  ])

type ColumnRecord = readonly [
  number: number,
  typeOid: number,
  version: string,
  generated: string | null,
  spellings: Column["spellings"],
]

const recordOf = (c: Column): ColumnRecord => [c.number, c.typeOid, c.version, c.generated, c.spellings]

/** What the state keeps of a table's definition. The log says nothing of DDL, so this is how that is found out. */
export type Layout = {
  /** Those that were dropped stay, since a destination may still have their values. */
  readonly columns: { readonly [name: string]: ColumnRecord }
  /** The file of the table and of each partition, by oid. */
  readonly files: { readonly [oid: string]: number }
  /** The rest is missing from what the first release stored. */
  readonly links?: Partition["links"]
  readonly lastNumber?: number
  /** By their columns' numbers: the ids of its unique indexes. */
  readonly keys?: { readonly [numbers: string]: number }
  /** Never stored: some of `files` stand for the copies that VACUUM FULL or CLUSTER has made of them. */
  readonly wasCompacted?: boolean
}

const layoutOf = (table: Table, last?: Layout): Layout => ({
  columns: {
    ...last?.columns,
    ...Object.fromEntries(table.columns.map((column) => [column.name, recordOf(column)])),
  },
  files: Object.fromEntries([table, ...table.partitions].map(({ oid, file }) => [oid, file])),
  links: Object.fromEntries(table.partitions.flatMap(({ links }) => Object.entries(links))),
  lastNumber: table.lastNumber,
  keys: Object.fromEntries(table.uniqueIndexes.toReversed().map(({ columns, id }) => [numbersOf(table, columns), id])),
})

const numbersOf = ({ columns }: Table, names: ReadonlyArray<string>): string =>
  columns.flatMap(({ name, number }) => (names.includes(name) ? number : [])).join()

/** The index that makes these columns unique is another than before, so for a while they may not have been. */
export function isKeyRemade(last: Layout, table: Table, names: ReadonlyArray<string>): boolean {
  const before = last.keys?.[numbersOf(table, names)]
  return before !== undefined && !table.uniqueIndexes.some(({ id }) => id === before)
}

/** A table's layout as it was last seen. It is apart from the checkpoint, which is written with every commit. */
export class StoredLayout {
  last: Layout
  private readonly space: StateSpace<Layout>
  private readonly id: string

  constructor(state: State, { id, table }: { readonly id: string; readonly table: Table }) {
    this.id = id
    this.space = state.space("layouts")
    this.last = this.space.get(id) ?? layoutOf(table)
  }

  update(table: Table): void {
    this.last = layoutOf(table, this.last)
    if (JSON.stringify(this.last) !== JSON.stringify(this.space.get(this.id))) this.space.set(this.id, this.last)
  }
}

const [TEXT, VARCHAR] = [25, 1043]

/** Changing a column between `text` and `varchar` changes neither its values nor their order. */
export const alikeType = (oid: number): number => (oid === VARCHAR ? TEXT : oid)

/** The columns in which DDL may have given rows other values than those captured, each with how. */
export function alteredColumns(last: Layout, table: Table): Map<string, string> {
  const wasRewritten = withNewFiles(last, table).length > 0
  const lastNumber = last.lastNumber ?? Math.max(0, ...Object.values(last.columns).map(([number]) => number))
  const added = table.columns.filter(({ number }) => number > lastNumber)
  const alteration = (column: Column): string | undefined => {
    const before = getOwn(last.columns, column.name) as ColumnRecord | undefined
    if (before === undefined) {
      if (column.number <= lastNumber) return "is another's new name"
      // The log knows columns by name alone, and one that came and went before it may have had the same.
      if (column.number - lastNumber > added.indexOf(column) + 1) return "was added after another that is gone again"
      // Any new file has the default in its rows, and the catalog then forgets that there was one.
      const hasNewFile = wasRewritten || last.wasCompacted
      const mayHaveValues = column.addedWithDefault || column.generated !== null || hasNewFile || table.partitioned
      return mayHaveValues ? "was added, with values for the older rows" : undefined
    }
    const [number, typeOid, version, generated, spellings] = before
    if (number !== column.number) return "was replaced"
    if (alikeType(typeOid) !== alikeType(column.typeOid)) return `is now of type ${column.type}`
    if (Object.entries(column.spellings ?? {}).some(([oid, text]) => (spellings?.[oid] ?? text) !== text))
      return "has a type whose labels or fields have changed"
    const isRecomputed = column.generated !== generated
    return isRecomputed || (wasRewritten && version !== column.version) ? "was rewritten" : undefined
  }
  return new Map(table.columns.flatMap((column) => [alteration(column) ?? []].flat().map((how) => [column.name, how])))
}

/** The table, or those of its partitions, that have been truncated or rewritten. A first file is named by its table's oid. */
export const withNewFiles = ({ files }: Layout, table: Table): Array<Relation> =>
  (table.partitioned ? table.partitions : [table]).filter(({ oid, file }) => (files[oid] ?? oid) !== file)

/** How partitions may have taken rows away without a trace in the log, if they may have. */
export function lostRows({ files, links = {} }: Layout, { oid, partitions }: Table): string | undefined {
  const known = partitions.filter((partition) => files[partition.oid] !== undefined)
  if (known.length < Object.keys(files).filter((other) => Number(other) !== oid).length)
    return "a partition was dropped or detached"
  const moved = known.find((leaf) => Object.entries(leaf.links).some(([child, xid]) => (links[child] ?? xid) !== xid))
  return moved && `its partition ${label(moved)} was detached and attached again`
}
