/** Unquoted, these are null in any column. */
export const NULLS: ReadonlyArray<string> = ["NULL", "null", "\\N"]

/** These are null only among numbers, dates or booleans. Among text, NA may be Namibia. */
export const NULLS_AMONG_VALUES = /^(?:null|\(null\)|\\N|nil|none|#?n\/?a|n\.a\.|nan|--?|[–—])$/i

/** Words that mean nothing else, which includes how spreadsheets in other languages save a boolean. */
const SURE = [
  "true false",
  "wahr falsch",
  "vrai faux",
  "verdadero falso",
  "verdadeiro falso",
  "vero falso",
  "waar onwaar",
]
/** These make a column boolean only if both occur: N alone may be north, and F female. */
const LIKELY = ["yes no", "y n", "t f"]

export interface BooleanWord {
  readonly value: boolean
  readonly isSure: boolean
}

const WORDS = new Map(
  [...SURE, ...LIKELY].flatMap((pair) =>
    pair
      .split(" ")
      .map((word, index): [string, BooleanWord] => [word, { value: index === 0, isSure: SURE.includes(pair) }]),
  ),
)

export const booleanWord = (text: string): BooleanWord | undefined => WORDS.get(text.toLowerCase())

export const isPair = (words: ReadonlySet<string>): boolean =>
  LIKELY.some((pair) => pair.split(" ").every((word) => words.has(word)))

/** For a column that is known to be boolean. */
export const readBoolean = (text: string): boolean | undefined =>
  /^(?:1|on|ja|oui|s[ií])$/i.test(text) ? true : /^(?:0|off|nein|non)$/i.test(text) ? false : booleanWord(text)?.value
