import { isUtf8 } from "node:buffer"
import { Blocked } from "@tailrace/pipeline"
import type { Reading } from "../options.js"
import { headOf } from "./input.js"
import type { Content } from "./unpack.js"

export interface Encoding {
  readonly name: string
  /** Says so, if nothing in the file proves it. */
  readonly warning?: string
  /** What to try if some bytes are not in it. */
  readonly fallback?: string
}

const BYTE_ORDER_MARKS = {
  efbbbf: "utf-8",
  fffe0000: "utf-32le",
  "0000feff": "utf-32be",
  fffe: "utf-16le",
  feff: "utf-16be",
}
const SAMPLE_BYTES = 32 * 1024

/** A run of bytes past ASCII, in a string that has one character a byte. */
export const HIGH_BYTES = /[\x80-\xff]+/g

/** How UTF-8 starts accented letters, punctuation and emoji. Other valid runs also arise by chance. */
const TYPICAL_UTF8 = /^[\xc2-\xc5\xe2\xf0]/

/** Cuts chunks only between UTF-8's characters. */
export async function* wholeCharacters(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  let rest: Buffer = Buffer.alloc(0)
  for await (const chunk of chunks) {
    const bytes = rest.length === 0 ? chunk : Buffer.concat([rest, chunk])
    let end = bytes.length
    for (let back = 1; back <= 3 && (bytes.at(-back) ?? 0) >= 0x80; back++) {
      if ((bytes.at(-back) ?? 0) < 0xc0) continue
      end -= back
      break
    }
    rest = bytes.subarray(end)
    yield bytes.subarray(0, end)
  }
  if (rest.length > 0) yield rest
}

/** Looks at the whole file, since its first accent may be on its last line. */
export async function detectEncoding(place: string, content: Content, reading: Reading): Promise<Encoding> {
  if (reading.encoding !== undefined) return { name: reading.encoding.toLowerCase() }
  const head = await headOf(content.read(), 512)
  const marked = Object.entries(BYTE_ORDER_MARKS).find(([mark]) => head.toString("hex", 0, 4).startsWith(mark))
  const name = marked?.[1] ?? unmarkedUtf16(head)
  if (name !== undefined) return { name }
  let isValid = true
  for await (const bytes of wholeCharacters(content.read())) {
    isValid = isUtf8(bytes) || (reading.mayGrow === true && bytes.length < 4)
    if (!isValid) break
  }
  return isValid ? { name: "utf-8" } : legacyEncoding(place, content, reading)
}

/** Every other byte of ASCII in UTF-16 is zero, and even a Chinese table has ASCII between its cells. */
function unmarkedUtf16(head: Buffer): string | undefined {
  const [even = 0, odd = 0] = [0, 1].map((side) => head.filter((byte, at) => byte === 0 && at % 2 === side).length)
  if (Math.max(even, odd) < Math.max(2, head.length / 16) || Math.min(even, odd) * 4 > Math.max(even, odd))
    return undefined
  return odd > even ? "utf-16le" : "utf-16be"
}

async function legacyEncoding(place: string, content: Content, { spell }: Reading): Promise<Encoding> {
  let sample = ""
  const runs = { valid: 0, typical: 0, invalid: 0 }
  for await (const bytes of wholeCharacters(content.read())) {
    for (const line of bytes.toString("latin1").split(/[\r\n]/)) {
      const before = runs.invalid
      for (const run of line.match(HIGH_BYTES) ?? []) {
        if (!isUtf8(Buffer.from(run, "latin1"))) runs.invalid++
        else runs[TYPICAL_UTF8.test(run) ? "typical" : "valid"]++
      }
      if (runs.invalid > before && sample.length < SAMPLE_BYTES) sample += `${line}\n`
    }
  }
  const { likelyCodePages } = await import("./code-page.js")
  const candidates = likelyCodePages(Buffer.from(sample, "latin1"))
  const { name = "windows-1252", example = "" } = candidates[0] ?? {}
  // A file that mixes the two is read as UTF-8, which stops at the first place where it is not.
  if (runs.valid + runs.typical >= runs.invalid || (runs.typical > 0 && name === "windows-1252")) {
    return { name: "utf-8", fallback: candidates.length === 1 && runs.invalid > 2 ? name : "windows-1252" }
  }
  if (candidates.length === 1) {
    const warning = `it is not UTF-8, and is read as ${name}; if "${example}" is wrong, give ${spell("encoding", "NAME")}`
    return { name, warning }
  }
  const choices = candidates.map((choice) => `${spell("encoding", choice.name)} for "${choice.example}"`)
  throw new Blocked({
    place,
    message: "it is not UTF-8, and more than one code page would fit it",
    remedy: `Give one of these:\n${choices.join("\n")}`,
  })
}
