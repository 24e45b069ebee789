const PARAMETER = /^\{([^{}/]+)\}$/

const segmentsOf = (path: string): Array<string> => path.split("/").filter((segment) => segment !== "")

const isParameter = (segment: string): boolean => PARAMETER.test(segment)

export const parametersOf = (path: string): Array<string> =>
  segmentsOf(path).flatMap((segment) => PARAMETER.exec(segment)?.[1] ?? [])

export const normalized = (path: string): string => `/${segmentsOf(path).join("/")}`

/** The path with each parameter's value in its place. No two sets of values give the same. */
export const filledIn = (path: string, parameters: Readonly<Record<string, string>>): string =>
  path.replace(/\{([^{}/]+)\}/g, (_, name: string) => encodeURIComponent(parameters[name] ?? ""))

/** Why these paths cannot be served together, if they cannot. */
export function pathsFault(paths: ReadonlyArray<string>): string | undefined {
  for (const [index, path] of paths.entries()) {
    const names = parametersOf(path)
    if (/[?#]|%[\da-f]{2}/i.test(path)) return `${path} may have no query, fragment or percent-encoding`
    if (segmentsOf(path).some((segment) => /[{}]/.test(segment) && !isParameter(segment))) {
      return `a parameter must be a whole segment, as in /orders/{id}, and in ${path} it is not`
    }
    if (new Set(names).size < names.length) return `${path} has one parameter twice`
    const rival = paths.slice(0, index).find((other) => conflict(segmentsOf(other), segmentsOf(path)))
    if (rival !== undefined) return `${rival} and ${path} conflict, since a request could be meant for either`
  }
  return undefined
}

/** Some request fits both, and neither is the more exact. */
function conflict(left: ReadonlyArray<string>, right: ReadonlyArray<string>): boolean {
  const pairs = left.map((segment, index) => [segment, right[index] ?? ""] as const)
  if (left.length !== right.length || pairs.some(([a, b]) => a !== b && !isParameter(a) && !isParameter(b)))
    return false
  return (
    pairs.some(([a, b]) => isParameter(a) && !isParameter(b)) ===
    pairs.some(([a, b]) => !isParameter(a) && isParameter(b))
  )
}

/** Finds what a request's path is for. A literal segment goes before a parameter. */
export class Router<Route extends { readonly path: string }> {
  private readonly patterns: ReadonlyArray<{ route: Route; segments: Array<string>; names: Array<string | undefined> }>

  constructor(routes: ReadonlyArray<Route>) {
    this.patterns = [...routes]
      .sort((left, right) => parametersOf(left.path).length - parametersOf(right.path).length)
      .map((route) => {
        const segments = segmentsOf(route.path)
        return { route, segments, names: segments.map((segment) => PARAMETER.exec(segment)?.[1]) }
      })
  }

  /** Throws a `URIError` for bad percent-encoding. */
  find(path: string): { route: Route; parameters: Record<string, string> } | undefined {
    const given = segmentsOf(path).map(decodeURIComponent)
    const found = this.patterns.find(
      ({ segments, names }) =>
        segments.length === given.length && given.every((text, at) => names[at] !== undefined || text === segments[at]),
    )
    const named = found?.names.flatMap((name, at) => (name === undefined ? [] : [[name, given[at]]]))
    return found && { route: found.route, parameters: Object.fromEntries(named ?? []) }
  }
}
