/** Tells a header from a first record, by comparing each of its cells with the cells below. */
import { booleanWord, NULLS_AMONG_VALUES } from "../types/words.js"
import { isEmpty, type Row, valueKind } from "./cells.js"

const COMPARED_ROWS = 20

/** What one column says of its first cell. `hint` is a likeness that a name could have too. */
type Vote = "name" | "data" | "hint" | undefined

/** `plain`: only a person could say that this row is a header. `possible`: it is worth a warning. */
export function likenessToData(row: Row, below: ReadonlyArray<Row>): "plain" | "possible" | "unlike" {
  // A file that is several exports joined together repeats its header.
  const others = below.slice(0, COMPARED_ROWS).filter((other) => other.some((cell, at) => cell !== row[at]))
  if (numbersColumns(row, others)) return "unlike"
  const votes = row.map((cell, at) => {
    const cells = others
      .map((other) => other[at]?.trim() ?? "")
      .filter((text) => text && !NULLS_AMONG_VALUES.test(text))
    return isEmpty(cell) ? undefined : voteOn((cell as string).trim(), cells)
  })
  const count = (vote: Vote): number => votes.filter((found) => found === vote).length
  if (count("name") === 0) return count("data") > 0 ? "plain" : count("hint") > 0 ? "possible" : "unlike"
  return count("data") > 0 ? "possible" : "unlike"
}

/** A data frame without names numbers its columns. The values below them are not all whole numbers. */
function numbersColumns(row: Row, [next = []]: ReadonlyArray<Row>): boolean {
  const numbered = row.flatMap((cell, at) => (valueKind(cell) === undefined ? [] : [{ cell, below: next[at] }]))
  const start = numbered[0]?.cell === "1" ? 1 : 0
  const isCounting = numbered.length > 3 && numbered.every(({ cell }, index) => cell === String(start + index))
  return isCounting && numbered.some(({ below }) => /[^\d\s-]/.test(below ?? ""))
}

const isYear = (text: string): boolean => /^(?:19|20)\d\d$/.test(text)

const kindOf = (text: string): string | undefined =>
  valueKind(text) ?? (booleanWord(text)?.isSure ? "boolean" : undefined)

/** What codes, amounts and addresses have in common within a column: `A17` and `B4`, or `$5.00` and `$12.50`. */
function patternOf(text: string): string | undefined {
  if (/^[^\s@]+@[^\s@]+$/.test(text)) return "email"
  if (/^\w+:\/\//.test(text)) return "url"
  if (/^[\da-f-]{16,}$/i.test(text)) return "hex"
  return /\d/.test(text) ? text.replace(/\p{L}+/gu, "a").replace(/\d+/g, "0") : undefined
}

function voteOn(cell: string, below: ReadonlyArray<string>): Vote {
  const own = kindOf(cell)
  if (below.length === 0) return own === undefined ? undefined : isYear(cell) ? "hint" : "data"
  const most = (test: (text: string) => boolean): boolean => below.filter(test).length * 2 > below.length
  // Years often name columns, but not columns of years.
  if (isYear(cell)) return below.every(isYear) ? "data" : undefined
  if (own !== undefined && most((text) => kindOf(text) === own)) return "data"
  if (most((text) => kindOf(text) !== undefined)) return NULLS_AMONG_VALUES.test(cell) ? undefined : "name"
  const pattern = patternOf(cell)
  if (own !== undefined || below.includes(cell) || (pattern && most((text) => patternOf(text) === pattern)))
    return "hint"
  return pattern === undefined && most((text) => patternOf(text) !== undefined) ? "name" : undefined
}
