import { type Document, type Scalar, visit } from "yaml"

// Text that is copied from a web page may have characters that look like a space, or like nothing.

const SPACE = String.raw`[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]`
const INVISIBLE = new RegExp(String.raw`${SPACE}|[\u200b\u2060\ufeff]`)

const AS_INDENTATION = String.raw`(?<=(?:^|\n)[ \t-]*)${SPACE}+`
const IN_ENTRY = new RegExp(String.raw`${AS_INDENTATION}|(?<=(?:^|\n)[ \t]*[^\s:]+:)${SPACE}+`, "g")
const IN_VALUE = new RegExp(AS_INDENTATION, "g")

/** Names the first such character in a text. */
export function invisibleIn(text: string): string | undefined {
  const code = INVISIBLE.exec(text)?.[0].charCodeAt(0)
  if (code === undefined) return undefined
  const kind = code === 0xa0 || code === 0x202f ? "a no-break space" : "an invisible character"
  return `${kind} (U+${code.toString(16).toUpperCase().padStart(4, "0")})`
}

/**
 * Puts plain spaces where others stand as indentation, or after a key's colon or an item's dash. YAML reads them as
 * letters, and so finds another structure. Quoted text and blocks stay as they are, and so does every offset.
 */
export function withPlainSpaces(document: Document, text: string): string {
  if (!INVISIBLE.test(text)) return text
  const characters = text.split("")
  visit(document, {
    Scalar(role, { type, range }: Scalar) {
      if (type !== "PLAIN" || !range) return
      const [start, end] = range
      const beginsLine = /^[ \t-]*$/.test(text.slice(text.lastIndexOf("\n", start) + 1, start))
      for (const match of text.slice(start, end).matchAll(role === "key" || beginsLine ? IN_ENTRY : IN_VALUE))
        characters.fill(" ", start + match.index, start + match.index + match[0].length)
    },
  })
  return characters.join("")
}
