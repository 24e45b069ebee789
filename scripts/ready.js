// Installs what is missing and builds. It runs before anything is installed, so it is plain JavaScript.
import { spawnSync } from "node:child_process"
import { existsSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"

const root = fileURLToPath(new URL("..", import.meta.url))

const SQLITE_DRIVER =
  Number.parseInt(process.versions.node, 10) >= 22
    ? "node_modules/better-sqlite3-13"
    : "node_modules/better-sqlite3/build/Release/better_sqlite3.node"

function packagesIn(lockFile) {
  const path = join(root, lockFile)
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")).packages : {}
}

function isInstalled() {
  const installed = packagesIn("node_modules/.package-lock.json")
  const wanted = Object.entries(packagesIn("package-lock.json")).filter(([path]) => path.startsWith("node_modules/"))
  return (
    existsSync(join(root, SQLITE_DRIVER)) &&
    wanted.every(
      ([path, { optional, version }]) => optional || (path in installed && installed[path].version === version),
    )
  )
}

/** Its output goes to stderr, to leave stdout to the command that was asked for. */
function run(command, args, env = {}) {
  const options = { cwd: root, stdio: ["ignore", 2, 2], env: { ...process.env, ...env } }
  const { status } = spawnSync(command, args, { ...options, shell: command === "npm" && process.platform === "win32" })
  if (status !== 0) process.exit(status ?? 1)
}

if (isInstalled()) run(process.execPath, ["--import", "tsx", "scripts/build.ts"])
else {
  console.error("Installing dependencies. Where SQLite's binary cannot be downloaded, compiling it takes two minutes.")
  const prefix = dirname(dirname(process.execPath))
  const hasHeaders = existsSync(join(prefix, "include/node/node.h"))
  run("npm", ["ci", "--include=dev"], { JOBS: "max", ...(hasHeaders && { npm_config_nodedir: prefix }) })
}
