import { type Collection, Derivation, type ReadOptions } from "@tailrace/pipeline"
import type { Catalog } from "./catalog.js"
import type { PlainOptions } from "./collections.js"
import { compileModule } from "./flow-module.js"
import { readOnError, readShards, readSource } from "./read-options.js"
import type { Spec } from "./spec.js"

type Shuffle = "any" | ReadonlyArray<`/${string}`> | { readonly lambda: string }

const REWRITE = "Write the derivation in SQLite or TypeScript."

const OTHER_LANGUAGES = {
  python: { reason: "Tailrace runs no Python", remedy: REWRITE },
  connector: { reason: "images are never run", remedy: REWRITE },
  local: { reason: "local connectors cannot run here", remedy: REWRITE },
}

interface Transform extends ReadOptions {
  readonly name: string
  readonly sourceName: string
  readonly shuffle: Shuffle
  readonly lambda: string
  readonly onDelete: "ignore" | undefined
}

/** The derived collection; `undefined` if the derivation is disabled or broken, or `options` are. */
export async function readDerivation(
  catalog: Catalog,
  name: string,
  spec: Spec,
  options: PlainOptions | undefined,
): Promise<Collection | undefined> {
  spec.only(["using", "transforms", "shards", "redactSalt", "onError"], {
    shuffleKeyTypes: "the types are taken from the shuffle keys",
  })
  const using = spec.at("using").required().only(["sqlite", "typescript"], {}, OTHER_LANGUAGES)
  const [language] = using.entries().filter(([kind]) => kind === "sqlite" || kind === "typescript")
  if (using.isPresent && using.entries().length !== 1)
    using.report("using must name one language", "Give sqlite or typescript.")
  const isSql = language?.[0] === "sqlite"
  const { disabled, count: shards } = readShards(spec.at("shards"))
  catalog.places.add(name, ["shards"], spec.at("shards"))

  const onError = readOnError(spec)
  const list: Array<Transform> = []
  for (const item of spec.at("transforms").required().items()) {
    const transform = await readTransform(catalog, item, isSql)
    if (transform === undefined) continue
    if (list.some((other) => other.name === transform.name)) item.report("two transforms have this name", "Rename one.")
    catalog.places.add(name, ["transforms", transform.name], item)
    catalog.places.add(name, ["transforms", transform.name, "partitions"], item.at("source", "partitions"))
    list.push(transform)
  }
  // Sources are looked up last, as derivations may read each other in a circle.
  const transforms = (): Record<string, never> =>
    Object.fromEntries(
      list.flatMap(({ name, sourceName, lambda, ...rest }) => {
        const source = catalog.collections.get(sourceName)
        return source === undefined ? [] : [[name, { ...rest, source, ...(isSql && { lambda }) } as never]]
      }),
    )

  if (language === undefined) return undefined
  const [, settings] = language
  if (isSql) {
    const items = settings.only(["migrations"]).at("migrations").items()
    catalog.places.add(name, ["migrations"], settings.at("migrations"))
    const migrations = await Promise.all(items.map(async (item) => (await item.required().code())?.text ?? ""))
    return disabled
      ? undefined
      : options && Derivation.sql(name, { ...options, shards, onError, migrations, transforms })
  }
  const module = settings.only(["module"]).at("module").required()
  const code = await module.code()
  const load = code && (await module.attempt(() => compileModule(code, module.place)))
  return disabled
    ? undefined
    : options && load && Derivation.flowModule(name, { ...options, shards, onError, load, transforms })
}

async function readTransform(catalog: Catalog, spec: Spec, isSql: boolean): Promise<Transform | undefined> {
  spec.only([
    "name",
    "source",
    "shuffle",
    "priority",
    "readDelay",
    "backfill",
    "disable",
    "onDelete",
    ...(isSql ? ["lambda"] : []),
  ])
  const name = spec.at("name").required().text()
  if (spec.at("disable").flag()) return undefined
  const source = readSource(catalog, spec)
  const shuffle = await readShuffle(spec.at("shuffle").required(), isSql)
  const lambda = isSql ? (await spec.at("lambda").required().code())?.text : ""
  if (!name || !source || !shuffle || lambda === undefined) return undefined
  return { ...source, name, sourceName: source.name, shuffle, lambda, onDelete: spec.at("onDelete").oneOf("ignore") }
}

async function readShuffle(spec: Spec, isSql: boolean): Promise<Shuffle | undefined> {
  if (!spec.isPresent || typeof spec.value === "string") return spec.oneOf("any")
  const lambda = { reason: "a module has no function for it", remedy: "Shuffle by a key, or derive in SQLite." }
  spec.only(isSql ? ["key", "lambda"] : ["key"], {}, isSql ? {} : { lambda })
  if (!isSql && spec.at("lambda").isPresent) return undefined
  if (!isSql || !spec.at("lambda").isPresent) return spec.at("key").required().texts() as Array<`/${string}`>
  const code = await spec.at("lambda").code()
  return code && { lambda: code.text }
}
