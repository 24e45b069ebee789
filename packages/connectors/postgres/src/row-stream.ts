import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import pg from "pg"
import { AS_TEXT, type Database, type TextRow } from "./connection.js"
import { postgresFailure } from "./errors.js"

const MAX_BUFFERED_CHARACTERS = 512 * 1024

/**
 * One query's result, read in bounded memory: the socket is paused while rows wait. That takes no cursor, which
 * Redshift would fill on its leader node first. To give it up early, close its connection.
 */
export class RowStream {
  /** Known once there is a row. */
  fields: ReadonlyArray<pg.FieldDef> = []
  private readonly arrived = Effect.unsafeMakeLatch()
  private rows: Array<TextRow> = []
  private characters = 0
  private hasEnded = false
  private failure: Failure | undefined

  constructor(
    private readonly database: Database,
    text: string,
    values: ReadonlyArray<string> = [],
  ) {
    // The extended protocol admits one statement only, so all rows have the same fields.
    const config = { text, values: [...values], rowMode: "array", types: AS_TEXT, queryMode: "extended" }
    const query = database.client.query(new pg.Query(config))
    query.on("row", (row: TextRow, result) => {
      this.fields = result?.fields ?? []
      this.rows.push(row)
      for (const value of row) this.characters += (value?.length ?? 0) + 16
      if (this.characters < MAX_BUFFERED_CHARACTERS) return
      database.client.connection.stream.pause()
      this.arrived.unsafeOpen()
    })
    query.on("error", (error) => {
      this.failure = postgresFailure(database.place, error)
      database.client.connection.stream.resume()
      this.arrived.unsafeOpen()
    })
    query.on("end", () => {
      this.hasEnded = true
      this.arrived.unsafeOpen()
    })
  }

  readonly next: Effect.Effect<{ rows: Array<TextRow>; characters: number; isLast: boolean }, Failure> = Effect.suspend(
    () => {
      if (this.failure !== undefined) return Effect.fail(this.failure)
      if (!this.hasEnded && this.characters < MAX_BUFFERED_CHARACTERS) {
        this.arrived.unsafeClose()
        return Effect.zipRight(this.arrived.await, this.next)
      }
      const { rows, characters } = this
      this.rows = []
      this.characters = 0
      this.database.client.connection.stream.resume()
      return Effect.succeed({ rows, characters, isLast: this.hasEnded })
    },
  )
}
