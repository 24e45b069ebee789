/** Finds the plain values inside the text of arrays, ranges, multiranges and composites, as the server would. */
import type { SizedType } from "./column-fit.js"

/** Says something about a value's text, or nothing. */
export type TextCheck = (text: string) => string | undefined

/** Applies the check that `checkOf` gives for each plain type, however deep its values lie. The first answer counts. */
export function throughParts(
  type: SizedType,
  checkOf: (plain: SizedType) => TextCheck | undefined,
): TextCheck | undefined {
  const { element, bound, fields, modifier } = type
  if (element !== undefined) {
    const check = throughParts({ ...element, modifier }, checkOf)
    return check && ((text) => firstAnswer(itemsOf(text), () => check))
  }
  if (bound !== undefined) {
    const check = throughParts(bound, checkOf)
    return check && ((text) => firstAnswer(partsOf(text, "[(", ")]"), () => check))
  }
  if (fields === undefined) return checkOf(type)
  const checks = fields.map((field) => throughParts(field, checkOf))
  return checks.some(Boolean) ? (text) => firstAnswer(partsOf(text, "(", ")"), (at) => checks[at]) : undefined
}

function firstAnswer(
  parts: Iterable<string | null>,
  checkAt: (at: number) => TextCheck | undefined,
): string | undefined {
  let at = 0
  for (const part of parts) {
    const check = checkAt(at++)
    const answer = part === null ? undefined : check?.(part)
    if (answer !== undefined) return answer
  }
  return undefined
}

const ITEM = /"((?:[^"\\]+|\\.)*)"?|((?:[^{},"\\]+|\\.)+)/gs

function* itemsOf(text: string): Iterable<string | null> {
  for (const [, quoted, bare = ""] of text.slice(text.indexOf("{")).matchAll(ITEM)) {
    const item = quoted ?? bare.trim()
    yield quoted === undefined && /^(?:null)?$/i.test(item) ? null : item.replace(/\\(.)/gs, "$1")
  }
}

/** The comma-separated parts between each opening and closing bracket. One with no text at all is null. */
function* partsOf(text: string, opening: string, closing: string): Iterable<string | null> {
  let part: string | null = null
  let [isInside, isQuoted] = [false, false]
  for (let at = 0; at < text.length; at++) {
    const character = text[at] as string
    if (!isInside) isInside = opening.includes(character)
    else if (character === "\\" || (isQuoted && character === '"' && text[at + 1] === '"'))
      part = (part ?? "") + (text[++at] ?? "")
    else if (character === '"') [part, isQuoted] = [part ?? "", !isQuoted]
    else if (isQuoted || !(character === "," || closing.includes(character))) part = (part ?? "") + character
    else {
      yield part
      part = null
      isInside = character === ","
    }
  }
}
