import { Refusal } from "./refusal.js"

/** Gives the text of some bytes, with a BOM that they begin with. Throws a `Refusal`. */
export type Decoder = (bytes: Uint8Array) => string

/** What windows-1252 has from 0x80 to 0x9f. Some releases of Node give control characters there instead. */
const WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ"

const notText = (): Refusal =>
  new Refusal(400, "the body is not text in its charset, which is UTF-8 unless Content-Type names another")

function make(charset: string): Decoder {
  const decoder = new TextDecoder(charset, { fatal: true, ignoreBOM: true })
  const isWestern = decoder.encoding === "windows-1252"
  return (bytes) => {
    try {
      const text = decoder.decode(bytes)
      return isWestern
        ? text.replace(/[\x80-\x9f]/g, (control) => WINDOWS_1252.charAt(control.charCodeAt(0) - 0x80))
        : text
    } catch {
      throw notText()
    }
  }
}

const UTF8 = make("utf-8")

/** Throws a `Refusal` for a charset that is not known. */
export function decoderFor(charset = "utf-8"): Decoder {
  try {
    return /^utf-?8$/i.test(charset) ? UTF8 : make(charset)
  } catch {
    throw notText()
  }
}
