import { type Document, digestOf, isDigest, type Json } from "@tailrace/documents"
import type { Collection } from "@tailrace/pipeline"
import type { Column } from "../tables.js"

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
