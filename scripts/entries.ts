import { readFileSync } from "node:fs"

export interface Entry {
  /** As users import it, such as `tailrace/postgres`. */
  readonly specifier: string
  readonly source: string
  readonly built: string
}

interface Manifest {
  readonly version: string
  readonly dependencies: Record<string, string>
  readonly optionalDependencies: Record<string, string>
  readonly exports: Record<string, string | { readonly "tailrace-source": string; readonly default: string }>
}

export const manifest = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8")) as Manifest

/** The package's public modules, as its `exports` list them. */
export const publicEntries = (): Array<Entry> =>
  Object.entries(manifest.exports).flatMap(([subpath, target]) =>
    typeof target === "string"
      ? []
      : [{ specifier: `tailrace${subpath.slice(1)}`, source: target["tailrace-source"], built: target.default }],
  )
