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
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: [
      ...publicEntries().map(({ source, built }) => ({ in: source, out: basename(built, ".js") })),
      { in: "apps/runner/src/main.ts", out: "main" },
      { in: "apps/runner/src/workers/main.ts", out: "worker" },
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
    alias: { "@platformatic/wasm-utils": "@platformatic/wasm-utils/bundled" },
    // Bundled CommonJS code asks for Node's own modules.
    banner: {
      js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);',
    },
    metafile: true,
  })
  writeFileSync(join(DIST, "LICENSES.txt"), licensesOf(Object.keys(metafile.inputs)))
}

/** The notices of the libraries that were bundled. */
function licensesOf(inputs: ReadonlyArray<string>): string {
  const folders = new Set(inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []))
  const noticesIn = (folder: string): Array<string> =>
    readdirSync(join(ROOT, folder))
      .filter((name) => /^(?:licen[cs]e|notice)/i.test(name))
      .map((name) => `${folder.replace(/.*node_modules\//, "")}\n\n${readFileSync(join(ROOT, folder, name), "utf8")}`)
  return [...folders].sort().flatMap(noticesIn).join("\n\n")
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
