import { existsSync } from "node:fs"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"

function rootAbove(directory: string): string {
  const isRoot = existsSync(join(directory, "apps/runner/bin")) || dirname(directory) === directory
  return isRoot ? directory : rootAbove(dirname(directory))
}

/** The `tailrace` package's folder, whether this runs from its source or from its build. */
export const PACKAGE_ROOT: string = rootAbove(dirname(fileURLToPath(import.meta.url)))
