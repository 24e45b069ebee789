import { execFileSync } from "node:child_process"
import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { basename, dirname, join, relative } from "node:path"
import { build } from "esbuild"
import { manifest, publicEntries } from "./entries.js"
import { filesIn, ROOT, workspaces } from "./workspaces.js"

const DIST = join(ROOT, "dist")

/** One call with splitting, so that every entry shares one copy of each class. */
async function buildCode(): Promise<void> {
  const stale = existsSync(DIST) ? readdirSync(DIST).filter((name) => name !== "types") : []
  for (const name of stale) rmSync(join(DIST, name), { recursive: true })
  await build({
    absWorkingDir: ROOT,
    entryPoints: [
      ...publicEntries().map(({ source, built }) => ({ in: source, out: basename(built, ".js") })),
      { in: "apps/runner/src/main.ts", out: "main" },
      { in: "apps/runner/src/module-hooks.ts", out: "module-hooks" },
    ],
    outdir: DIST,
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20",
    external: Object.keys(manifest.dependencies),
    define: { TAILRACE_VERSION: JSON.stringify(manifest.version) },
  })
}

/** The page is served from the package, and so asks nothing of any other host. */
async function buildConsole(): Promise<void> {
  const outdir = join(DIST, "console")
  await build({
    absWorkingDir: ROOT,
    entryPoints: { console: "apps/console/src/main.tsx" },
    outdir,
    bundle: true,
    minify: true,
    format: "esm",
    target: "es2022",
  })
  for (const name of ["index.html", "icon.svg"]) copyFileSync(join(ROOT, "apps/console/src", name), join(outdir, name))
}

/** The workspaces are not published, so declarations must reach each other by relative paths. */
function buildTypes(): void {
  rmSync(join(DIST, "types"), { recursive: true, force: true })
  const tsc = join(ROOT, "node_modules/typescript/bin/tsc")
  execFileSync(process.execPath, [tsc, "-p", join(ROOT, "scripts/tsconfig.types.json")], { stdio: "inherit" })
  const folders = workspaces()
  for (const file of filesIn("dist/types", /\.d\.ts$/)) {
    const text = readFileSync(join(ROOT, file), "utf8").replace(/"(@tailrace\/[\w-]+)"/g, (_, name: string) => {
      const index = `dist/types/${folders.get(name)}/src/index.js`
      return `"./${relative(dirname(file), index).replaceAll("\\", "/")}"`
    })
    writeFileSync(join(ROOT, file), text)
  }
}

await buildCode()
await buildConsole()
if (process.argv.includes("--types")) buildTypes()
