/** Flow publishes some connectors under more names, most of them one for each service that hosts the database. */
const OTHER_NAMES: ReadonlyArray<readonly [name: RegExp, ours: string]> = [
  [/^(source|materialize)-(?:(?:[a-z\d]+-)*postgres(?:ql)?|alloydb|timescaledb)(-batch)?$/, "$1-postgres$2"],
  [/^source-google-sheets-native$/, "source-google-sheets"],
  [/^materialize-opensearch$/, "materialize-elasticsearch"],
]

/** The built-in connector that an image names by its last path segment. Nothing is pulled. */
export function connectorName(image: string): string {
  const name = image.replace(/@.*$/, "").replace(/^.*\//, "").replace(/:.*$/, "")
  return OTHER_NAMES.reduce((known, [pattern, ours]) => known.replace(pattern, ours), name)
}
