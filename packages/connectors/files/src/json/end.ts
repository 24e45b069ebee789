import { DocumentError, isObject, parseJson } from "@tailrace/documents"
import type { Text } from "../bytes/text.js"
import { isErrorProperty } from "../failed-export.js"

/** A longer last line is not taken for an error message. */
const TAIL_CHARACTERS = 16 * 1024

/** The last of some JSON lines, if it reports an error and has none of the `names` that the first objects have. */
export async function errorAtEnd(text: Text, names: ReadonlyArray<string>): Promise<string | undefined> {
  let tail = ""
  for await (const chunk of text.read()) tail = (tail + chunk.slice(-TAIL_CHARACTERS)).slice(-TAIL_CHARACTERS)
  const line =
    tail
      .trimEnd()
      .split(/[\r\n]/)
      .at(-1) ?? ""
  try {
    const last = parseJson(line)
    const found = isObject(last) ? Object.keys(last) : []
    return found.some(isErrorProperty) && !found.some((name) => names.includes(name)) ? line : undefined
  } catch (error) {
    if (error instanceof DocumentError) return undefined
    throw error
  }
}
