import { Decimal, isNumeric } from "./decimal.js"
import type { Json } from "./json.js"
import { stringifyJson } from "./json-text.js"
import type { Key } from "./key.js"

const END = "\u0001"
const EXPONENT_BIAS = 500_000

/** A text whose UTF-8 bytes sort as the key does, for ordered scans of stored state. Keys are made of scalars. */
export const sortableKey = (key: Key): string => key.map(sortablePart).join("")

function sortablePart(part: Json): string {
  if (part === null) return "1"
  if (typeof part === "boolean") return part ? "3" : "2"
  if (isNumeric(part)) return sortableNumber(Decimal.from(part))
  return typeof part === "string" ? `7${sortableString(part)}` : `8${sortableString(stringifyJson(part))}`
}

function sortableNumber({ units, scale }: Decimal): string {
  if (units === 0n) return "5"
  const digits = (units < 0n ? -units : units).toString()
  const magnitude = String(EXPONENT_BIAS + digits.length - scale) + digits.replace(/0+$/, "")
  if (units > 0n) return `6${magnitude}${END}`
  return `4${magnitude.replace(/\d/g, (digit) => String(9 - Number(digit)))}~`
}

/** Escapes what would sort at or below the terminator, and lone surrogates, which UTF-8 cannot hold. */
function sortableString(text: string): string {
  const escaped = text.replace(/[\p{Cc}\p{Cs}\ud7ff]/gu, (character) => {
    const code = character.charCodeAt(0)
    if (code >= 0xd7ff) return `\ud7ff${code.toString(16)}`
    return code <= 2 ? `\u0002${code}` : character
  })
  return escaped + END
}
