import { type Document, type Scalar, visit } from "yaml"

const INVISIBLE = String.raw`[\u00a0\u1680\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff]`

const ANYWHERE = new RegExp(INVISIBLE)
/** As indentation, or where YAML wants a space after a colon or a dash. */
const IN_KEY = new RegExp(`(?:^-?|:)${INVISIBLE}|${INVISIBLE}$`)
const IN_VALUE = new RegExp(String.raw`^(?:-|[\w$/.-]+:)${INVISIBLE}|\n[ \t]*${INVISIBLE}`)

/** Names the first character in a text that looks like a space or like nothing, as text copied from a web page may have. */
export function invisibleIn(text: string): string | undefined {
  const code = ANYWHERE.exec(text)?.[0].charCodeAt(0)
  if (code === undefined) return undefined
  const kind = code === 0xa0 || code === 0x202f ? "a no-break space" : "an invisible character"
  return `${kind} (U+${code.toString(16).toUpperCase().padStart(4, "0")})`
}

/** Where such a character stands in for a space. YAML reads it as a letter, and so finds another structure. */
export function misleadingSpace(document: Document, text: string): number | undefined {
  let found: number | undefined
  visit(document, {
    Scalar(role, { type, range }: Scalar) {
      if (type !== "PLAIN" || !range) return undefined
      const match = (role === "key" ? IN_KEY : IN_VALUE).exec(text.slice(range[0], range[1]))
      if (match === null) return undefined
      found = range[0] + match.index + match[0].length - 1
      return visit.BREAK
    },
  })
  return found
}
