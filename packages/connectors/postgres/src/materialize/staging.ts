import { type Failure, messageOf, Refused } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { postgresFailure, serverError } from "../errors.js"
import { type CopyData, runScript } from "../script.js"
import { identifiers } from "../sql.js"

const CHUNK_CHARACTERS = 64 * 1024

/** Statements that end in a COPY, and its data. */
export interface Copy {
  readonly text: string
  readonly data: CopyData
}

/** A temporary table with some of a destination table's columns, which COPY fills and each commit empties. */
export class StagingTable<Item> {
  private exists = false
  private isFilled = false

  constructor(
    private readonly database: Database,
    readonly name: string,
    private readonly like: { readonly table: string; readonly columns: ReadonlyArray<string> },
    /** Gives an item's line, without its end. */
    private readonly encode: (item: Item) => string,
    /** Names an item in a message. */
    private readonly placeOf: (item: Item) => string,
  ) {}

  /** Replaces what it holds. Call it inside a transaction. */
  fill(items: ReadonlyArray<Item>): Effect.Effect<void, Failure> {
    return Effect.tryPromise({
      try: () => {
        const { text, data } = this.filling(items)
        return runScript(this.database.client, text, [data])
      },
      catch: (error) => this.failure(error, items),
    })
  }

  /** As `fill`, for a caller that runs it. */
  filling(items: ReadonlyArray<Item>): Copy {
    const { name, like } = this
    const columns = `SELECT ${identifiers(like.columns)} FROM ${like.table}`
    const statements = [
      ...(this.exists
        ? []
        : [`CREATE TEMP TABLE IF NOT EXISTS ${name} ON COMMIT DELETE ROWS AS ${columns} WITH NO DATA`]),
      ...(this.isFilled ? [`TRUNCATE ${name}`] : []),
      `COPY ${name} FROM STDIN`,
    ]
    this.exists = true
    this.isFilled = true
    return { text: statements.join("; "), data: this.chunks(items) }
  }

  /** Copies past this table, into the destination itself. */
  bypassing(items: ReadonlyArray<Item>): Copy {
    return { text: `COPY ${this.like.table} (${identifiers(this.like.columns)}) FROM STDIN`, data: this.chunks(items) }
  }

  /** An item's values as SQL literals, which the server reads as it would COPY's fields. */
  literalsOf(item: Item): Array<string> {
    return this.lineOf(item)
      .split("\t")
      .map((field) => (field === "\\N" ? "NULL" : `E'${field.replaceAll("'", "''")}'`))
  }

  /** Going back to a savepoint may have undone its creation. */
  rolledBack(): void {
    this.exists = false
  }

  committed(): void {
    this.isFilled = false
  }

  private *chunks(items: ReadonlyArray<Item>): CopyData {
    let chunk = ""
    for (const item of items) {
      chunk += `${this.lineOf(item)}\n`
      if (chunk.length < CHUNK_CHARACTERS) continue
      yield chunk
      chunk = ""
    }
    if (chunk !== "") yield chunk
  }

  private lineOf(item: Item): string {
    try {
      return this.encode(item)
    } catch (cause) {
      const remedy = "Exclude the field or give its column another type, and run again. Nothing was skipped."
      throw new Refused({ place: this.placeOf(item), message: messageOf(cause), remedy, cause })
    }
  }

  private failure(error: unknown, items: ReadonlyArray<Item>): Failure {
    const [, line, column] = /COPY \w+, line (\d+)(, column [^:]+)?/.exec(serverError(error)?.where ?? "") ?? []
    const item = items[Number(line) - 1]
    return postgresFailure(item === undefined ? this.database.place : this.placeOf(item) + (column ?? ""), error)
  }
}
