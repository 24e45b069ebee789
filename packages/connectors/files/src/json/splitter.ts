import { type Json, parseJson } from "@tailrace/documents"
import type { Batch } from "../table.js"

export class JsonSyntaxError extends Error {
  constructor(
    message: string,
    readonly line: number,
    readonly column?: number,
  ) {
    super(message)
  }
}

/** An object's text, and the column at which it starts. */
export interface Piece {
  readonly text: string
  readonly column: number
  /** If it has been parsed already. */
  readonly value?: Json
}

/** An object may hold a whole file's rows, so it gets more room than a document. */
export const MAX_OBJECT_CHARACTERS = 64 * 1024 * 1024

/** White space, and what else stands between objects: a byte-order mark, RFC 7464's separator, Ctrl-Z. */
const FILLER = " \t\r\n\ufeff\x1e\x1a"
const [LF, CR, QUOTE, BACKSLASH, OPEN, CLOSE] = [10, 13, 34, 92, 123, 125]

/** Finds the objects in JSON text, whether they follow each other or stand in top-level arrays. */
export class Splitter {
  /** Where the line starts, counted from the start of the chunk. */
  private lineStart = 0
  private previous = 0
  /** Where the chunk's last line ends. */
  private lastFeed = -1
  private array: "outside" | "opened" | "afterItem" | "afterComma" = "outside"
  private depth = 0
  private hasLines = true
  private isInString = false
  private isEscaped = false
  /** The object that is not complete yet. */
  private open = { text: "", line: 0, column: 0 }

  constructor(private line = 1) {}

  /** Throws a `JsonSyntaxError`. */
  push(chunk: string): Batch<Piece> {
    const batch: Batch<Piece> = { rows: [], lines: [] }
    let start = 0
    this.lastFeed = chunk.lastIndexOf("\n")
    for (let at = 0; at < chunk.length; at++) {
      const code = chunk.charCodeAt(at)
      if (this.isInString) {
        if (code === LF || code === CR) throw this.fault("a string is not closed before the end of its line", at)
        this.isInString = this.isEscaped || code !== QUOTE
        this.isEscaped = !this.isEscaped && code === BACKSLASH
        continue
      }
      if (code === LF || code === CR) {
        if (code === CR || this.previous !== CR) this.line++
        this.lineStart = at + 1
      } else if (this.depth === 0) {
        const end = code === OPEN && this.hasLines && this.array === "outside" ? this.takeLine(chunk, at, batch) : at
        if (end > at) {
          at = end - 1
          this.previous = CLOSE
          continue
        }
        start = at
        this.between(chunk[at] as string, at)
      } else if (code === QUOTE) this.isInString = true
      else if (code === OPEN) this.depth++
      else if (code === CLOSE && --this.depth === 0) {
        batch.rows.push({ text: this.open.text + chunk.slice(start, at + 1), column: this.open.column })
        batch.lines.push(this.open.line)
      }
      this.previous = code
    }
    if (this.depth > 0) this.open.text += chunk.slice(start)
    if (this.depth > 0 && this.open.text.length > MAX_OBJECT_CHARACTERS) throw this.unclosed("within 64 MiB")
    this.lineStart -= chunk.length
    return batch
  }

  /** The last line, if an object starts there and has no end, as in JSON lines while one is being appended. */
  get unfinishedLine(): number | undefined {
    return this.depth > 0 && this.array === "outside" && this.open.line === this.line ? this.line : undefined
  }

  /** Throws if the text was cut short. */
  end(): void {
    if (this.depth > 0) throw this.unclosed("before the file ends")
    if (this.array !== "outside") throw this.fault("the file ends before its array is closed", 0)
  }

  /** Most files have an object on each line, whose end then needs no search. Gives that end, or else `at`. */
  private takeLine(chunk: string, at: number, batch: Batch<Piece>): number {
    const lineEnd = at < this.lastFeed ? chunk.indexOf("\n", at) : -1
    if (lineEnd < 0) return at
    const end = chunk.charCodeAt(lineEnd - 1) === CR ? lineEnd - 1 : lineEnd
    const text = chunk.slice(at, end)
    try {
      this.hasLines = chunk.charCodeAt(end - 1) === CLOSE && !text.includes("\r")
      if (this.hasLines) batch.rows.push({ text, column: at - this.lineStart + 1, value: parseJson(text) })
    } catch {
      this.hasLines = false
    }
    if (!this.hasLines) return at
    batch.lines.push(this.line)
    return end
  }

  private between(character: string, at: number): void {
    const { array } = this
    if (FILLER.includes(character)) return
    if (character === "{" && array !== "afterItem") {
      this.depth = 1
      this.open = { text: "", line: this.line, column: at - this.lineStart + 1 }
      if (array !== "outside") this.array = "afterItem"
    } else if (character === "[" && array === "outside") this.array = "opened"
    else if (character === "]" && array !== "outside") this.array = "outside"
    else if (character === "," && array === "afterItem") this.array = "afterComma"
    else {
      const expected = array === "afterItem" ? "a comma or ]" : "an object"
      throw this.fault(`${JSON.stringify(character)} stands where ${expected} should`, at)
    }
  }

  private unclosed(when: string): JsonSyntaxError {
    return new JsonSyntaxError(`the object that starts here is not closed ${when}`, this.open.line, this.open.column)
  }

  private fault(message: string, at: number): JsonSyntaxError {
    return new JsonSyntaxError(message, this.line, at - this.lineStart + 1)
  }
}
