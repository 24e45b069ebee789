import { isAscii, isUtf8 } from "node:buffer"
import { Blocked } from "@tailrace/pipeline"
import type { Reading } from "../options.js"
import { countLineEnds, MAX_ROW_CHARACTERS, placeIn } from "../table.js"
import { detectEncoding, type Encoding, HIGH_BYTES, wholeCharacters } from "./encoding.js"
import type { Input } from "./input.js"
import { unpack } from "./unpack.js"

/** A file's characters, which can be read any number of times. */
export interface Text {
  readonly name: string
  readonly encoding: Encoding
  readonly isCompressed: boolean
  /** Its start, to tell its dialect by. */
  readonly sample: string
  /** The sample is all of it. */
  readonly isShort: boolean
  read(onRead?: (share: number) => void): AsyncIterable<string>
}

const SAMPLE_CHARACTERS = 128 * 1024
/** Where lines are long, the sample goes on until it has a header and some rows. */
const SAMPLE_LINES = 4

/** Gives text until it meets bytes that are not in its encoding, and then `undefined`. */
type Decoder = (chunks: AsyncIterable<Buffer>) => AsyncIterable<string | undefined>

export async function openText(input: Input, reading: Reading): Promise<Text> {
  const { name } = input
  const content = await unpack(input)
  const encoding = await detectEncoding(name, content, reading)
  const decode = await decoderFor(encoding.name, reading)

  // Lines are counted only once there is a fault to place.
  const fault = async (): Promise<Blocked> => {
    let [line, column, endsInReturn] = [1, 1, false]
    for await (const text of decode(content.read())) {
      if (text === undefined) break
      line += countLineEnds(text) - Number(endsInReturn && text.startsWith("\n"))
      const lastEnd = Math.max(text.lastIndexOf("\n"), text.lastIndexOf("\r"))
      column = lastEnd < 0 ? column + text.length : text.length - lastEnd
      if (text !== "") endsInReturn = text.endsWith("\r")
    }
    const mixed = reading.spell("encoding", `utf-8+${encoding.fallback ?? "windows-1252"}`)
    const ifMixed =
      encoding.name === "utf-8"
        ? `, or ${mixed} if it mixes two`
        : `, or ${reading.spell("encoding", "latin1")}, which takes any byte`
    const remedy = `Give ${reading.spell("encoding", "NAME")} with the file's encoding${ifMixed}.`
    return new Blocked({
      place: placeIn(name, line, column),
      message: `the bytes here are not ${encoding.name}`,
      remedy,
    })
  }
  async function* read(onRead?: (share: number) => void): AsyncIterable<string> {
    let isAtStart = true
    for await (const decoded of decode(content.read(onRead))) {
      if (decoded === undefined) throw await fault()
      const text: string = isAtStart ? decoded.replace(/^\ufeff+/, "") : decoded
      isAtStart &&= text === ""
      yield text
    }
  }

  let [sample, lines, isShort] = ["", 0, true]
  for await (const text of read()) {
    sample += text
    lines += countLineEnds(text)
    isShort = sample.length <= (lines < SAMPLE_LINES ? MAX_ROW_CHARACTERS : SAMPLE_CHARACTERS)
    if (!isShort) break
  }
  return { name, encoding, isCompressed: content.isCompressed, sample, isShort, read }
}

async function decoderFor(name: string, { spell, mayGrow = false }: Reading): Promise<Decoder> {
  if (/^utf-?8$/.test(name)) return (chunks) => decodeUtf8(chunks, mayGrow)
  const { default: iconv } = await import("iconv-lite")
  const legacy = name.replace(/^utf-?8\+/, "")
  if (!iconv.encodingExists(legacy)) {
    const remedy = "Give a name such as utf-16le, windows-1252 or shift_jis."
    throw new Blocked({ place: spell("encoding", name), message: "no encoding has this name", remedy })
  }
  const isUnicode = /^(?:utf|ucs)/.test(legacy)
  async function* checked(text: string): AsyncIterable<string | undefined> {
    const bad = isUnicode ? -1 : text.indexOf("\ufffd")
    yield* bad < 0 ? [text] : [text.slice(0, bad), undefined]
  }
  const either = (run: string): string => {
    const bytes = Buffer.from(run, "latin1")
    return isUtf8(bytes) ? bytes.toString() : iconv.decode(bytes, legacy)
  }
  if (legacy !== name) {
    return async function* (chunks) {
      for await (const bytes of wholeCharacters(chunks))
        yield* checked(bytes.toString("latin1").replace(HIGH_BYTES, either))
    }
  }
  return async function* (chunks) {
    const decoder = iconv.getDecoder(legacy)
    let length = 0
    for await (const bytes of chunks) {
      length += bytes.length
      yield* checked(decoder.write(bytes))
    }
    yield* checked(decoder.end() ?? "")
    // The decoder would drop half of a unit without a word.
    if (isUnicode && length % 2 === 1 && !mayGrow) yield undefined
  }
}

async function* decodeUtf8(chunks: AsyncIterable<Buffer>, mayGrow: boolean): AsyncIterable<string | undefined> {
  let isCutShort = false
  for await (const bytes of wholeCharacters(chunks)) {
    if (isCutShort) yield undefined
    if (isAscii(bytes)) yield bytes.toString("latin1")
    else if (isUtf8(bytes)) yield bytes.toString()
    else if (mayGrow && bytes.length < 4) isCutShort = true
    else {
      const mended = Buffer.from(bytes.toString())
      const firstBad = bytes.findIndex((byte, at) => byte !== mended[at])
      yield* [bytes.toString("utf8", 0, firstBad < 0 ? bytes.length : firstBad), undefined]
    }
  }
}
