import { Readable } from "node:stream"
import { pipeline } from "node:stream/promises"
import { type Failure, messageOf, Refused } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { from as copyFrom } from "pg-copy-streams"
import type { Database } from "../connection.js"
import { postgresFailure, serverError } from "../errors.js"
import { identifiers } from "../sql.js"

const CHUNK_CHARACTERS = 64 * 1024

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
    return Effect.gen(this, function* () {
      const { database, name, like } = this
      if (!this.exists) {
        const columns = `SELECT ${identifiers(like.columns)} FROM ${like.table}`
        yield* database.execute(
          `CREATE TEMP TABLE IF NOT EXISTS ${name} ON COMMIT DELETE ROWS AS ${columns} WITH NO DATA`,
        )
      }
      if (this.isFilled) yield* database.execute(`TRUNCATE ${name}`)
      this.exists = true
      this.isFilled = true
      yield* Effect.tryPromise({
        try: () =>
          pipeline(Readable.from(this.chunks(items)), database.client.query(copyFrom(`COPY ${name} FROM STDIN`))),
        catch: (error) => this.failure(error, items),
      })
    })
  }

  /** Going back to a savepoint may have undone its creation. */
  rolledBack(): void {
    this.exists = false
  }

  committed(): void {
    this.isFilled = false
  }

  private *chunks(items: ReadonlyArray<Item>): Iterable<Buffer> {
    let chunk = ""
    for (const item of items) {
      try {
        chunk += `${this.encode(item)}\n`
      } catch (cause) {
        const remedy = "Exclude the field or give its column another type, and run again. Nothing was skipped."
        throw new Refused({ place: this.placeOf(item), message: messageOf(cause), remedy, cause })
      }
      if (chunk.length < CHUNK_CHARACTERS) continue
      yield Buffer.from(chunk)
      chunk = ""
    }
    if (chunk !== "") yield Buffer.from(chunk)
  }

  private failure(error: unknown, items: ReadonlyArray<Item>): Failure {
    const [, line, column] = /COPY \w+, line (\d+)(, column [^:]+)?/.exec(serverError(error)?.where ?? "") ?? []
    const item = items[Number(line) - 1]
    return postgresFailure(item === undefined ? this.database.place : this.placeOf(item) + (column ?? ""), error)
  }
}
