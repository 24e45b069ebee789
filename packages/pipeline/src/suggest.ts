import { distance } from "fastest-levenshtein"

/** The candidate that `word` is most likely a misspelling of. */
function likelySpelling(word: string, candidates: Iterable<string>): string | undefined {
  const scored = [...candidates].map((name) => ({ name, edits: distance(word.toLowerCase(), name.toLowerCase()) }))
  const [best] = scored.sort((left, right) => left.edits - right.edits)
  return best !== undefined && best.edits <= Math.max(2, word.length / 3) ? best.name : undefined
}

/** A remedy that leads with the likely spelling, if there is one. */
export function suggest(word: string, candidates: Iterable<string>, otherwise: string): string {
  const spelling = likelySpelling(word, candidates)
  return spelling === undefined ? otherwise : `Did you mean "${spelling}"?`
}
