import { isUtf8 } from "node:buffer"
import {
  DocumentError,
  getOwn,
  isArray,
  type Json,
  type JsonObject,
  type MutableObject,
  parseJson,
  setOwn,
} from "@tailrace/documents"
import { decoderFor } from "./charsets.js"
import { Refusal } from "./refusal.js"

/** The values in a body. */
export interface Payload {
  readonly values: ReadonlyArray<Json>
  /** Names a value in a message. Left out if the body is that one value. */
  readonly placeOf?: (index: number) => string
}

/** Goes by the content, since senders label JSON as text, and `curl -d` labels it a form. Throws a `Refusal`. */
export function parsePayload(body: Buffer, contentType = ""): Payload {
  if (/^multipart\//i.test(contentType))
    throw new Refusal(415, "multipart bodies are not taken; send JSON or a URL-encoded form")
  const charset = /charset\s*=\s*"?([\w.:-]+)/i.exec(contentType)?.[1]
  const isForm = /^application\/x-www-form-urlencoded/i.test(contentType)
  // PayPal and HTML forms name their charset in a field.
  const ownCharset = isForm
    ? /(?:^|&)(?:charset|_charset_)=([\w-]+)(?:&|$)/.exec(body.toString("latin1"))?.[1]
    : undefined
  const decode = decoderFor(charset ?? (ownCharset !== undefined && !isUtf8Form(body) ? ownCharset : undefined))
  const text = decode(body).replace(/^\ufeff/, "")
  if (text.trim() === "") throw new Refusal(400, "the body is empty")
  if (!isForm || /^\s*[{[]/.test(text)) return parseValues(text)
  // A multi-byte character may be escaped only in part, so the escapes are undone before the bytes are decoded.
  const form = /^utf-?16/i.test(charset ?? "")
    ? parseForm(text)
    : parseForm(body.toString("latin1").replace(/^\xef\xbb\xbf/, ""), (part) => decode(unescaped(part)))
  // GitHub and Slack wrap their JSON in a form's one field.
  const { payload } = form
  const isWrapped = Object.keys(form).length === 1 && typeof payload === "string" && /^\s*[{[]/.test(payload)
  return isWrapped ? parseValues(payload) : { values: [form] }
}

/** A field named `charset` may be any data, so it counts only for a form that is not UTF-8. */
const isUtf8Form = (body: Buffer): boolean =>
  isUtf8(Buffer.from(body.toString("latin1").replace(ESCAPE, byteOf), "latin1"))

const ESCAPE = /%([\da-f]{2})/gi
const byteOf = (_: string, digits: string): string => String.fromCharCode(Number.parseInt(digits, 16))

function unescaped(part: string): Buffer {
  if (/%(?![\da-f]{2})/i.test(part)) throw new Refusal(400, "the form has a percent sign that begins no escape")
  return Buffer.from(part.replace(ESCAPE, byteOf), "latin1")
}

/** A name that is given more than once gets a list. By default it throws a `URIError` for bad percent-encoding. */
export function parseForm(text: string, decode: (part: string) => string = decodeURIComponent): JsonObject {
  const form: MutableObject = {}
  for (const pair of text.split("&")) {
    if (pair === "") continue
    const [name = "", value = ""] = (/^([^=]*)=?(.*)$/s.exec(pair) ?? [])
      .slice(1)
      .map((part) => decode(part.replaceAll("+", " ")))
    const known = getOwn(form, name)
    if (Array.isArray(known)) known.push(value)
    else setOwn(form, name, known === undefined ? value : [known, value])
  }
  return form
}

function attempt(text: string): Json | DocumentError {
  try {
    return parseJson(text)
  } catch (error) {
    if (error instanceof DocumentError) return error
    throw error
  }
}

function parseValues(text: string): Payload {
  const whole = attempt(text)
  if (!(whole instanceof DocumentError)) {
    return isArray(whole) ? { values: whole, placeOf: (index) => `item ${index}` } : { values: [whole] }
  }
  const values: Array<Json> = []
  const numbers: Array<number> = []
  for (const [index, line] of text.split("\n").entries()) {
    if (line.trim() === "") continue
    const value = attempt(line)
    // If not even the first line stands alone, these are no JSON lines.
    if (value instanceof DocumentError)
      throw values.length === 0 ? badJson(text, whole, 1) : badJson(line, value, index + 1)
    values.push(value)
    numbers.push(index + 1)
  }
  return { values, placeOf: (index) => `line ${numbers[index]}` }
}

function badJson(text: string, error: DocumentError, firstLine: number): Refusal {
  const position = faultPosition(text, error.message)
  const lines = text.slice(0, position ?? 0).split("\n")
  const column = position === undefined ? "" : `, column ${(lines.at(-1) ?? "").length + 1}`
  const place = `line ${firstLine + lines.length - 1}${column}`
  return new Refusal(400, "the body is not valid JSON", {
    place,
    detail: error.message.replace(/^is not valid JSON: /, ""),
  })
}

const MAX_SEARCHED = 256 * 1024

/** For an unexpected token `JSON.parse` gives no position, which is then the end of the shortest prefix that has one. */
function faultPosition(text: string, message: string): number | undefined {
  const given = /in JSON at position (\d+)|after JSON at position (\d+)/.exec(message)
  if (given !== null) return Number(given[1] ?? given[2])
  if (message.includes("Unexpected end")) return text.length
  if (!message.includes("Unexpected token") || text.length > MAX_SEARCHED) return undefined
  let [low, high] = [0, text.length]
  while (high - low > 1) {
    const middle = (low + high) >> 1
    const result = attempt(text.slice(0, middle))
    if (result instanceof DocumentError && result.message.includes("Unexpected token")) high = middle
    else low = middle
  }
  return low
}
