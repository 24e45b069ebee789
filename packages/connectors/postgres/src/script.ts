import type pg from "pg"

/** The data of one `COPY … FROM STDIN`. It may throw. */
export type CopyData = Iterable<string>

const COPY_DONE = Buffer.from("c\0\0\0\x04", "latin1")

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
        for (const chunk of chunks) connection.stream.write(message("d", chunk))
        connection.stream.write(COPY_DONE)
      }
    } catch (error) {
      this.fault = { error }
      connection.stream.write(message("f", "a value cannot be written\0"))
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

function message(type: string, text: string): Buffer {
  const length = Buffer.byteLength(text)
  const buffer = Buffer.allocUnsafe(length + 5)
  buffer.write(type)
  buffer.writeUInt32BE(length + 4, 1)
  buffer.write(text, 5, length === text.length ? "latin1" : "utf8")
  return buffer
}

export const runScript = (client: pg.Client, text: string, copies: ReadonlyArray<CopyData>): Promise<void> =>
  new Promise((resolve, reject) => void client.query(new Script(text, copies, resolve, reject)))
