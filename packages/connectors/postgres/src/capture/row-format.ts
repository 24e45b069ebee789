import { type Document, locate, type MutableObject, setOwn } from "@tailrace/documents"
import { Blocked, messageOf } from "@tailrace/pipeline"
import { label } from "../sql.js"
import type { TypeCatalog } from "../types.js"
import { type Decoder, decoderFor } from "../values.js"
import type { RelationColumn, Tuple } from "./pgoutput.js"
import type { BoundTable } from "./prerequisites.js"

/** Reads the tuples of one table while it has one list of columns. The backfill and the log share it. */
export class RowFormat {
  readonly names: ReadonlyArray<string>
  readonly keyIndexes: ReadonlyArray<number>
  /** The columns by which an old row is recognized: the key, if old rows carry it, else the replica identity. */
  readonly identityIndexes: ReadonlyArray<number>
  readonly identityIsKey: boolean
  /** Old rows are whole, so an unchanged TOASTed value can be taken from them. */
  readonly hasWholeOldRows: boolean
  private readonly decoders: ReadonlyArray<Decoder>
  private readonly allIndexes: ReadonlyArray<number>

  constructor(
    private readonly bound: BoundTable,
    columns: ReadonlyArray<RelationColumn>,
    types: TypeCatalog,
  ) {
    const { shape } = bound.target.writeSchema
    this.names = columns.map((column) => column.name)
    this.decoders = columns.map(({ name, typeOid }) => decoderFor(types.get(typeOid), locate(shape, [name]).shape))
    this.allIndexes = [...columns.keys()]
    this.keyIndexes = bound.keyColumns.map((name) => this.indexOf(name))
    const identity = this.allIndexes.filter((index) => columns[index]?.isIdentity)
    this.identityIsKey = identity.length === 0 || this.keyIndexes.every((index) => identity.includes(index))
    this.identityIndexes = this.identityIsKey ? this.keyIndexes : identity
    this.hasWholeOldRows = identity.length === columns.length
  }

  indexOf(name: string): number {
    if (this.names.includes(name)) return this.names.indexOf(name)
    const remedy = "Capture the table into a new collection with its new key."
    throw new Blocked({ place: label(this.bound.table), message: `its key column "${name}" is not in the log`, remedy })
  }

  identify(tuple: Tuple): string {
    return JSON.stringify(this.identityIndexes.map((index) => tuple[index]))
  }

  sameKey(left: Tuple, right: Tuple): boolean {
    return this.keyIndexes.every((index) => left[index] === right[index])
  }

  document(tuple: Tuple, indexes = this.allIndexes): Document {
    const document: MutableObject = {}
    for (const index of indexes) {
      const text = tuple[index]
      const name = this.names[index] as string
      try {
        setOwn(document, name, typeof text === "string" ? (this.decoders[index] as Decoder)(text) : null)
      } catch (cause) {
        const remedy = "Declare the field as a string, to capture it as text."
        throw new Blocked({
          place: `${label(this.bound.table)}, column ${name}`,
          message: messageOf(cause),
          remedy,
          cause,
        })
      }
    }
    return document
  }
}
