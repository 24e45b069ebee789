const NUMBER = /^-?\d+(?:\.\d+)?$/

const folded = (text: string): string =>
  NUMBER.test(text)
    ? text.replace(/(\.\d*[1-9])0+$|\.0+$/, "$1").replace(/^-0$/, "0")
    : text.normalize("NFKD").replace(/\p{M}/gu, "").toUpperCase().trimEnd()

/**
 * Whether the server may hold two cursor values equal, as it does 1.0 and 1.00, or text under a collation that ignores
 * case or accents. A wrong yes only puts a checkpoint off.
 */
export const mayTie = (left: string, right: string): boolean => left === right || folded(left) === folded(right)
