import { readFileSync } from "node:fs"
import { builtinModules } from "node:module"
import { dirname, join } from "node:path"
import { manifest } from "./entries.js"
import { filesIn, ROOT, workspaces } from "./workspaces.js"

/** From the bottom up. A workspace may import only those of lower layers. */
const LAYERS: ReadonlyArray<RegExp> = [
  /^packages\/documents$/,
  /^packages\/pipeline$/,
  /^packages\/connectors\//,
  /^packages\/admin$/,
  /^packages\/store$/,
  /^packages\/store-kafka$/,
  /^packages\/runtime$/,
  /^packages\/flow$/,
  /^packages\/testing$/,
  /^apps\/console$/,
  /^apps\/runner$/,
  /^apps\/bench$/,
]

/** These are bundled apart or not shipped, so they may use development dependencies. */
const UNPUBLISHED = /^apps\/(bench|console)$/

/** These are bundled, and so are development dependencies. docs/architecture.md says why. */
const BUNDLED = /^(?:@platformatic\/kafka|@effect\/.*|ajv|ajv-formats|pg|pg-.*)$/

const folders = workspaces()
const layerOf = (folder: string): number => LAYERS.findIndex((layer) => layer.test(folder))

function faultOf(folder: string, file: string, specifier: string): string | undefined {
  if (specifier.startsWith(".")) {
    const target = join(dirname(file), specifier)
    const isAllowed = target.startsWith(`${folder}/`) || (folder === "apps/bench" && target.startsWith("test/support/"))
    return isAllowed ? undefined : "reaches into another workspace"
  }
  const name = /^(?:@[^/]+\/)?[^/]+/.exec(specifier)?.[0] ?? specifier
  const imported = folders.get(name)
  if (imported !== undefined) return layerOf(imported) < layerOf(folder) ? undefined : "points up or across the layers"
  if (UNPUBLISHED.test(folder) || name.startsWith("node:")) return undefined
  if (builtinModules.includes(name)) return "lacks its node: prefix"
  if (specifier === "effect") return "loads all of Effect, which slows every start; import effect/<Module>"
  return name in manifest.dependencies || name in manifest.optionalDependencies || BUNDLED.test(name)
    ? undefined
    : "is not among the root package's dependencies"
}

const faults = [...folders.values()].flatMap((folder) => {
  if (layerOf(folder) < 0) return [`${folder} is in no layer`]
  return filesIn(`${folder}/src`, /\.tsx?$/).flatMap((file) =>
    [
      ...readFileSync(join(ROOT, file), "utf8").matchAll(
        /(?:^(?:import|export|\}).* from |^import |\bimport\()"([^"]+)"/gm,
      ),
    ].flatMap(([, specifier = ""]) => {
      const fault = faultOf(folder, file, specifier)
      return fault === undefined ? [] : [`${file}: the import of ${specifier} ${fault}`]
    }),
  )
})

for (const fault of faults) console.error(fault)
process.exitCode = faults.length > 0 ? 1 : 0
