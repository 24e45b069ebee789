import { pipeline, Readable } from "node:stream"
import { createGunzip } from "node:zlib"
import { Blocked, errorCode, messageOf } from "@tailrace/pipeline"
import { headOf, type Input } from "./input.js"

const SAVE_AS_CSV = "Save it as CSV or JSON lines."
const UNPACK = "Unpack it first, or compress it with gzip."

/** What people mistake for a text file, by how it starts. */
const NOT_TEXT: ReadonlyArray<readonly [start: RegExp, what: string, remedy: string]> = [
  [/^504b0304/, "a zip archive or a workbook", "Unpack the archive, or save the sheet as CSV."],
  [/^d0cf11e0/, "an Excel workbook", SAVE_AS_CSV],
  [/^5041523115/, "a Parquet file", SAVE_AS_CSV],
  [/^4f626a01/, "an Avro file", SAVE_AS_CSV],
  [/^255044462d/, "a PDF", SAVE_AS_CSV],
  [/^53514c69746520666f726d6174/, "a SQLite database", SAVE_AS_CSV],
  [/^28b52ffd/, "compressed with zstd", UNPACK],
  [/^fd377a58/, "compressed with xz", UNPACK],
  [/^425a683.314159/, "compressed with bzip2", UNPACK],
]

/** A file's content, which is unzipped if need be. */
export interface Content {
  readonly isCompressed: boolean
  /** `onRead` hears what share of the file has been read. */
  read(onRead?: (share: number) => void): AsyncIterable<Buffer>
}

export const isGzip = async (input: Input): Promise<boolean> =>
  (await headOf(input.read(), 2)).toString("hex") === "1f8b"

/** Goes by the first bytes, since names and headers often lie. */
export async function unpack(input: Input): Promise<Content> {
  async function* raw(onRead?: (share: number) => void): AsyncIterable<Buffer> {
    let done = 0
    for await (const chunk of input.read()) {
      done += chunk.length
      onRead?.(done / input.size)
      yield chunk
    }
  }
  const isCompressed = await isGzip(input)
  const read: Content["read"] = isCompressed ? (onRead) => gunzip(input.name, raw(onRead)) : raw
  const start = (await headOf(read(), 16)).toString("hex")
  const [, what, remedy] = NOT_TEXT.find(([pattern]) => pattern.test(start)) ?? []
  if (remedy !== undefined) throw new Blocked({ place: input.name, message: `it is ${what}, not text`, remedy })
  return { isCompressed, read }
}

async function* gunzip(place: string, chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  try {
    // A failure on either side also ends the iteration, which is where it is handled.
    yield* pipeline(Readable.from(chunks), createGunzip({ chunkSize: 64 * 1024 }), () => {})
  } catch (cause) {
    if (!errorCode(cause).startsWith("Z_")) throw cause
    const message = `its gzip data is damaged or cut short (${messageOf(cause)})`
    throw new Blocked({ place, message, remedy: "Fetch or compress the file again.", cause })
  }
}
