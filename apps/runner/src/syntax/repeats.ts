const TYPES = "--types"

/** Each column's warning prints a `--types` of its own, so several count as one list. */
export function joinTypes(args: ReadonlyArray<string>): ReadonlyArray<string> {
  const lists: Array<string> = []
  const others: Array<string> = []
  let first: number | undefined
  for (let at = 0; at < args.length; at++) {
    const word = args[at] as string
    const list = word === TYPES ? args[++at] : word.startsWith(`${TYPES}=`) ? word.slice(TYPES.length + 1) : undefined
    if (list === undefined) others.push(word)
    else {
      first ??= others.length
      lists.push(list)
    }
  }
  return lists.length < 2 ? args : [...others.slice(0, first), TYPES, lists.join(","), ...others.slice(first)]
}
