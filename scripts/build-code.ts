import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { basename, join } from "node:path"
import { type BuildOptions, build } from "esbuild"
import { manifest, publicEntries } from "./entries.js"
import { ROOT } from "./workspaces.js"

/** What users install stays outside the bundles. Development dependencies that the code imports go in. */
const libraries = Object.keys(manifest.dependencies)

const COMMON = {
  absWorkingDir: ROOT,
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  define: { TAILRACE_VERSION: JSON.stringify(manifest.version) },
  alias: { "@platformatic/wasm-utils": "@platformatic/wasm-utils/bundled" },
  // Bundled CommonJS code asks for Node's own modules.
  banner: {
    js: 'import { createRequire as __createRequire } from "node:module"; const require = __createRequire(import.meta.url);',
  },
  metafile: true,
} satisfies BuildOptions

export async function buildCode(dist: string): Promise<void> {
  const main = { in: "apps/runner/src/main.ts", out: "main" }
  const results = await Promise.all([
    // One call with splitting, so that the command and the pipeline that it loads share one copy of each class.
    build({
      ...COMMON,
      entryPoints: [
        ...publicEntries().map(({ source, built }) => ({ in: source, out: basename(built, ".js") })),
        main,
        { in: "apps/runner/src/workers/main.ts", out: "worker" },
        { in: "apps/runner/src/module-hooks.ts", out: "module-hooks" },
      ],
      outdir: dist,
      external: libraries,
    }),
    // A command that loads no code of the user's need not share Effect with it, and starts twice as fast.
    build({
      ...COMMON,
      entryPoints: [main],
      outdir: join(dist, "standalone"),
      external: libraries.filter((name) => name !== "effect"),
    }),
  ])
  writeFileSync(join(dist, "LICENSES.txt"), licensesOf(results.flatMap(({ metafile }) => Object.keys(metafile.inputs))))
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
