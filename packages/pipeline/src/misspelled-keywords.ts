import { distance } from "fastest-levenshtein"

/** The keywords that change what is admitted, stored or reduced. */
const EFFECTIVE = [
  ...["reduce", "redact", "default", "type", "format", "enum", "const", "pattern", "contentEncoding"],
  ...["required", "properties", "additionalProperties", "patternProperties", "items", "prefixItems", "$ref"],
  ...["allOf", "anyOf", "oneOf", "then", "else", "uniqueItems", "multipleOf"],
  ...["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "minLength", "maxLength", "minItems", "maxItems"],
  ...["minProperties", "maxProperties"],
]

const letters = (word: string): string => [...word].sort().join("")

function isSlipOf(word: string, keyword: string): boolean {
  const [typed, meant] = [word.toLowerCase(), keyword.toLowerCase()]
  const edits = distance(typed, meant)
  return edits <= 1 || (edits === 2 && letters(typed) === letters(meant))
}

/** The keyword that `word` is one slip away from. JSON Schema ignores unknown keywords, and others are left alone. */
export const keywordMeantBy = (word: string): string | undefined =>
  EFFECTIVE.includes(word) ? undefined : EFFECTIVE.find((keyword) => isSlipOf(word, keyword))
