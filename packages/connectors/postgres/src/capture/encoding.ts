import { isUtf8 } from "node:buffer"
import { type Change, isArray, isObject, type Json } from "@tailrace/documents"
import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { literal } from "../sql.js"

// A SQL_ASCII database holds any bytes, and some code pages have bytes that stand for no character. Asked for UTF-8, the
// server fails at the first of them, and the log could never be read past it, even once the row is corrected. So their text
// is taken as it is stored, and converted here. A byte without a character becomes a lone surrogate, U+DC80 to U+DCFF,
// which no valid text has; the row is then refused by name.

/** Turns bytes from the server into text. */
export interface Encoding {
  /** What to ask the server for. */
  readonly name: string
  /** Some text may have bytes that stand for no character. */
  readonly isLossy: boolean
  decode(buffer: Buffer, start: number, end: number): string
}

export const UTF8: Encoding = {
  name: "UTF8",
  isLossy: false,
  decode: (buffer, start, end) => buffer.toString("utf8", start, end),
}

const escaped = (byte: number): string => String.fromCharCode(0xdc00 + byte)

/** The bytes that `decode` could not convert. */
const STRAY_BYTE = /(?<![\ud800-\udbff])[\udc80-\udcff]/g

const SQL_ASCII: Encoding = {
  name: "SQL_ASCII",
  isLossy: true,
  decode(buffer, start, end) {
    if (isUtf8(buffer.subarray(start, end))) return buffer.toString("utf8", start, end)
    // One line of COPY has many values, of which the others must stay readable.
    return buffer.toString("latin1", start, end).replace(/[\x80-\xff]+/g, (run) => {
      const bytes = Buffer.from(run, "latin1")
      return isUtf8(bytes) ? bytes.toString() : Array.from(bytes, escaped).join("")
    })
  },
}

const HIGH_BYTES = Array.from({ length: 128 }, (_, index) => 128 + index)

/** The server's own character for each byte, which is not always the one that other libraries give. */
const charactersOf = (
  database: Database,
  name: string,
  bytes: ReadonlyArray<number>,
): Effect.Effect<Array<string>, Failure> =>
  database.one<{ text: string }>("SELECT convert_from($1, $2) AS text", [Buffer.from(bytes), name]).pipe(
    Effect.map(({ text }) => [...text]),
    Effect.catchTag("Blocked", () => {
      if (bytes.length === 1) return Effect.succeed(bytes.map(escaped))
      const halves = [bytes.slice(0, bytes.length / 2), bytes.slice(bytes.length / 2)]
      return Effect.map(
        Effect.forEach(halves, (half) => charactersOf(database, name, half)),
        (parts) => parts.flat(),
      )
    }),
  )

/** Finding a code page's gaps leaves errors in the server's log, so it is done once. */
const codePages = new Map<string, ReadonlyArray<string>>()

export const encodingOf = (database: Database): Effect.Effect<Encoding, Failure> =>
  Effect.gen(function* () {
    const { name, width } = yield* database.one<{ name: string; width: number }>(
      "SELECT name, pg_encoding_max_length(pg_char_to_encoding(name)) AS width FROM getdatabaseencoding() name",
    )
    if (name === SQL_ASCII.name) return SQL_ASCII
    if (width > 1) return UTF8
    const characters = codePages.get(name) ?? (yield* charactersOf(database, name, HIGH_BYTES))
    codePages.set(name, characters)
    if (characters.every((character) => character.isWellFormed())) return UTF8
    const decode: Encoding["decode"] = (buffer, start, end) =>
      buffer
        .toString("latin1", start, end)
        .replace(/[\x80-\xff]/g, (byte) => characters[byte.charCodeAt(0) - 128] as string)
    return { name, isLossy: true, decode }
  })

/** As `literal`, for a text that may have stray bytes. */
export const rawLiteral = (text: string): string =>
  text.isWellFormed()
    ? literal(text)
    : `E'${text.replace(/['\\]/g, "$&$&").replace(STRAY_BYTE, (byte) => `\\x${(byte.charCodeAt(0) & 0xff).toString(16)}`)}'`

const hasStrayBytes = (value: Json): boolean =>
  typeof value === "string"
    ? !value.isWellFormed()
    : (isArray(value) || isObject(value)) && Object.values(value).some(hasStrayBytes)

/** The changes that have stray bytes, each with its fault. */
export function strayBytesIn(
  changes: ReadonlyArray<Change>,
  { name }: Encoding,
  placeOf: (change: Change) => string,
): Map<Change, Blocked> {
  const faults = new Map<Change, Blocked>()
  for (const change of changes) {
    const { collection, document } = change
    const column = Object.keys(document).find((field) => field !== "_meta" && hasStrayBytes(document[field] as Json))
    if (column === undefined) continue
    const message = `its column ${column} has bytes that are not text in ${name === SQL_ASCII.name ? "UTF-8" : name}`
    const remedy = `Correct the row at the source and run tailrace backfill ${collection}, or set such rows aside with onError: reject (for a mirror, --on-error reject).`
    faults.set(change, new Blocked({ place: placeOf(change), message, remedy }))
  }
  return faults
}
