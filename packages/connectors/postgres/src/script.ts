import type pg from "pg"
import { frame } from "./protocol.js"

/** The data of one `COPY … FROM STDIN`. It may throw. */
export type CopyData = Iterable<string>

const COPY_DONE = frame("c")

/**
 * Statements that run in one round trip, with the data of their COPYs sent along unasked. The server then works
 * through them all by itself, however busy this process is. After an error it passes over the rest of the data.
 */
class Script implements pg.Submittable {
  private fault: { readonly error: unknown } | undefined

  constructor(
    private readonly text: string,
    private readonly copies: ReadonlyArray<CopyData>,
    private readonly resolve: () => void,
    private readonly reject: (error: unknown) => void,
  ) {}

  submit(connection: pg.Connection): void {
    connection.query(this.text)
    try {
      for (const chunks of this.copies) {
        for (const chunk of chunks) connection.stream.write(frame("d", chunk))
        connection.stream.write(COPY_DONE)
      }
    } catch (error) {
      this.fault = { error }
      connection.stream.write(frame("f", "a value cannot be written\0"))
    }
  }

  handleError(error: unknown): void {
    this.reject(this.fault === undefined ? error : this.fault.error)
  }

  handleReadyForQuery(): void {
    this.resolve()
  }

  // What else pg tells a query of.
  handleCopyInResponse(): void {}
  handleCommandComplete(): void {}
  handleRowDescription(): void {}
  handleDataRow(): void {}
  handleEmptyQuery(): void {}
}

export const runScript = (client: pg.Client, text: string, copies: ReadonlyArray<CopyData>): Promise<void> =>
  new Promise((resolve, reject) => void client.query(new Script(text, copies, resolve, reject)))
