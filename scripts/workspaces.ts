import { existsSync, readdirSync } from "node:fs"
import { basename, join } from "node:path"
import { fileURLToPath } from "node:url"

export const ROOT = fileURLToPath(new URL("..", import.meta.url))

/** Each workspace's folder, by its package's name. */
export const workspaces = (): Map<string, string> =>
  new Map(
    ["packages", "packages/connectors", "apps"]
      .flatMap((parent) => readdirSync(join(ROOT, parent)).map((name) => `${parent}/${name}`))
      .filter((folder) => existsSync(join(ROOT, folder, "package.json")))
      .map((folder) => [`@tailrace/${basename(folder)}`, folder]),
  )

export const filesIn = (folder: string, ending: RegExp): Array<string> =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" })
    .filter((path) => ending.test(path))
    .map((path) => join(folder, path))
