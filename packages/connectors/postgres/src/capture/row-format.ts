import { isDigest, locate, type MutableObject, setOwn } from "@tailrace/documents"
import { Blocked, messageOf } from "@tailrace/pipeline"
import { label } from "../sql.js"
import { type Column, identityOf } from "../tables.js"
import type { TypeCatalog } from "../types.js"
import { type Decoder, decoderFor } from "../values.js"
import type { BoundTable } from "./bound-table.js"
import type { RelationColumn, Tuple } from "./pgoutput.js"
import type { Redaction } from "./redaction.js"

/** Whether the log's columns are those that the catalogs gave at setup. */
export function matchesCatalog({ columns }: BoundTable, logged: ReadonlyArray<RelationColumn>): boolean {
  const spell = ({ name, typeOid, typeModifier }: Omit<RelationColumn, "isIdentity">): string =>
    `${typeOid} ${typeModifier} ${name}`
  const [present, given] = [new Set(columns.map(spell)), new Set(logged.map(spell))]
  return (
    [...given].every((column) => present.has(column)) &&
    columns.every((column) => column.generated !== null || given.has(spell(column)))
  )
}

/** Reads the tuples of one table while it has one list of columns. The backfill and the log share it. */
export class RowFormat {
  readonly names: ReadonlyArray<string>
  readonly keyIndexes: ReadonlyArray<number>
  /** The columns by which an old row is recognized: the key, if old rows carry it, else the replica identity. */
  readonly identityIndexes: ReadonlyArray<number>
  readonly identityIsKey: boolean
  /** Old rows are whole, so an unchanged TOASTed value can be taken from them. */
  readonly hasWholeOldRows: boolean
  /** The table's generated columns that these tuples lack. */
  readonly unlogged: ReadonlyArray<Column>
  /** The table has had other columns since. */
  readonly isOutdated: boolean
  private readonly decoders: ReadonlyArray<Decoder>
  private readonly allIndexes: ReadonlyArray<number>
  private build: Builder | undefined

  constructor(
    private readonly bound: BoundTable,
    columns: ReadonlyArray<RelationColumn>,
    types: TypeCatalog,
    readonly redaction: Redaction,
    isInDoubt: boolean,
  ) {
    const { shape } = bound.target.writeSchema
    this.names = columns.map((column) => column.name)
    this.decoders = columns.map(({ name, typeOid }) => {
      const decode = decoderFor(types.get(typeOid), locate(shape, [name]).shape)
      return redaction.covers(name) ? (text) => (isDigest(text) ? text : decode(text)) : decode
    })
    this.allIndexes = [...columns.keys()]
    this.keyIndexes = bound.keyColumns.map((name) => this.indexOf(name))
    const identity = this.allIndexes.filter((index) => columns[index]?.isIdentity)
    // A partition may have its columns in another order than its root, and more of them in its identity.
    const knownBy = bound.knownBy.map((name) => this.names.indexOf(name))
    const isKnownAsRoot = knownBy.length > 0 && knownBy.every((index) => identity.includes(index))
    const hasKey = identity.length === 0 || this.keyIndexes.every((index) => identity.includes(index))
    this.identityIsKey = hasKey && !isKnownAsRoot
    if (isKnownAsRoot) this.identityIndexes = knownBy
    else this.identityIndexes = hasKey && this.keyIndexes.length > 0 ? this.keyIndexes : identity
    // The log marks the root's identity, but it is each partition's own that decides what an old row has.
    this.hasWholeOldRows =
      identity.length === columns.length && bound.table.partitions.every((leaf) => identityOf(leaf) === "all")
    this.unlogged = bound.columns.filter(({ name, generated }) => generated !== null && !this.names.includes(name))
    this.isOutdated = isInDoubt || !matchesCatalog(bound, columns)
  }

  indexOf(name: string): number {
    if (this.names.includes(name)) return this.names.indexOf(name)
    const remedy = `Run tailrace backfill for ${this.bound.target.name}, which passes over that part of the log.`
    throw new Blocked({ place: label(this.bound.table), message: `its key column "${name}" is not in the log`, remedy })
  }

  identify(tuple: Tuple): string {
    return JSON.stringify(
      this.identityIndexes.map((index) => this.redaction.disguise(this.names[index] as string, tuple[index])),
    )
  }

  /** A value as the state may keep it: a redacted key's as its digest, and any other redacted one not at all. */
  storable(tuple: Tuple, index: number): Tuple[number] {
    const [name, text] = [this.names[index] as string, tuple[index]]
    if (typeof text !== "string" || !this.redaction.covers(name)) return text
    return this.keyIndexes.includes(index)
      ? this.redaction.keyDigest(name, (this.decoders[index] as Decoder)(text))
      : undefined
  }

  sameKey(left: Tuple, right: Tuple): boolean {
    return this.keyIndexes.every(
      (index) => left[index] === right[index] || (isDigest(left[index]) && left[index] === this.storable(right, index)),
    )
  }

  document(tuple: Tuple, indexes = this.allIndexes): MutableObject {
    try {
      this.build ??= compileBuilder(this.names, this.decoders)
      if (indexes === this.allIndexes) return this.build(tuple)
    } catch {
      // The way below names the column.
    }
    const document: MutableObject = {}
    for (const index of indexes) this.set(document, index, tuple[index])
    return document
  }

  /** In an old row that is not whole, NULL only means that the log left the column out. */
  oldDocument(tuple: Tuple): MutableObject {
    const isKnown = (index: number): boolean => this.hasWholeOldRows || typeof tuple[index] === "string"
    return this.document(tuple, this.allIndexes.filter(isKnown))
  }

  set(document: MutableObject, index: number, text: Tuple[number]): void {
    const name = this.names[index] as string
    try {
      setOwn(document, name, typeof text === "string" ? (this.decoders[index] as Decoder)(text) : null)
    } catch (cause) {
      const place = `${label(this.bound.table)}, column ${name}`
      const remedy = "Declare the field as a string, to capture it as text."
      throw new Blocked({ place, message: messageOf(cause), remedy, cause })
    }
  }
}

type Builder = (tuple: Tuple) => MutableObject

/** An object literal makes a row at a third of the cost of setting its columns one by one. */
function compileBuilder(names: ReadonlyArray<string>, decoders: ReadonlyArray<Decoder>): Builder {
  const properties = names.map((name, at) => {
    const key = name === "__proto__" ? '["__proto__"]' : JSON.stringify(name)
    return `${key}: typeof tuple[${at}] === "string" ? decode${at}(tuple[${at}]) : null`
  })
  return new Function(...decoders.map((_, at) => `decode${at}`), `return (tuple) => ({ ${properties.join(", ")} })`)(
    ...decoders,
  )
}
