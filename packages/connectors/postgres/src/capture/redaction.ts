import { type Document, digestOf, getOwn, isDigest, type Json } from "@tailrace/documents"
import { Blocked, type Collection } from "@tailrace/pipeline"
import { label } from "../sql.js"
import type { Column } from "../tables.js"
import type { BoundTable } from "./bound-table.js"
import type { Layout } from "./definition.js"

/** The columns that a table's collection redacts. The runtime redacts documents; this keeps them out of all else. */
export class Redaction {
  private readonly names: ReadonlySet<string>
  /** Changes with the columns and the salt. It is empty if nothing is redacted. */
  readonly signature: string
  /** For a row or a part of one. */
  readonly redact: (document: Document) => Document

  constructor(
    { writeSchema }: Collection,
    columns: ReadonlyArray<Column>,
    private readonly salt: string,
  ) {
    const redactor = writeSchema.strictRedactor(salt)
    const names = redactor ? columns.flatMap(({ name }) => (writeSchema.redacts(name) ? name : [])) : []
    this.names = new Set(names)
    this.signature = names.length === 0 ? "" : String(digestOf(names, salt)).slice(-16)
    this.redact = redactor ?? ((document) => document)
  }

  covers(name: string): boolean {
    return this.names.has(name)
  }

  /** Throws if a redacted column has been given a name that is not redacted. */
  refuseRenamed({ table, columns, target }: BoundTable, layout: Layout): void {
    for (const [former, [number]] of Object.entries(layout.columns)) {
      const column = columns.find((each) => each.number === number)
      if (column === undefined || column.name === former || this.covers(column.name)) continue
      if (!target.writeSchema.redacts(former)) continue
      throw new Blocked({
        place: label(table),
        message: `its redacted column ${former} is now named ${column.name}, which is not redacted`,
        remedy: `Redact ${column.name} in the schema of ${target.name} too, or give the column its name back.`,
      })
    }
  }

  /** Whether a column of the log that is not redacted by its name may be a redacted one under another name. */
  mayExpose({ columns, target }: BoundTable, layout: Layout, name: string, isInDoubt: boolean): boolean {
    if (this.names.size === 0 || target.writeSchema.redacts(name)) return false
    const [number] = (getOwn(layout.columns, name) as Layout["columns"][string] | undefined) ?? []
    if (number === undefined) return isInDoubt
    return columns.some((column) => column.number === number && this.covers(column.name))
  }

  /** What the state knows a value by. */
  disguise<Text extends string | null | undefined>(name: string, text: Text): Text {
    return typeof text === "string" && this.covers(name) ? (digestOf(text, this.salt) as Text) : text
  }

  /** For a column of the key: the digest that its collection has for a value, which serves as well in a delete. */
  keyDigest(name: string, value: Json): string | undefined {
    const redacted = this.redact({ [name]: value })[name]
    return isDigest(redacted) ? String(redacted) : undefined
  }
}
