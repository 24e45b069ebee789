import { execFileSync } from "node:child_process"
import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join, relative } from "node:path"
import { build } from "esbuild"
import { buildCode } from "./build-code.js"
import { filesIn, ROOT, workspaces } from "./workspaces.js"

const DIST = join(ROOT, "dist")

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
    // Declarations that are not public name libraries whose types a user does not have.
    writeFileSync(join(ROOT, file), `// @ts-nocheck\n${text}`)
  }
}

for (const name of existsSync(DIST) ? readdirSync(DIST) : [])
  if (name !== "types") rmSync(join(DIST, name), { recursive: true })
await buildCode(DIST)
await buildConsole()
if (process.argv.includes("--types")) buildTypes()
