import { createHash } from "node:crypto"
import { type Document, type Entry, type Key, UUID_POINTER } from "@tailrace/documents"
import * as Effect from "effect/Effect"
import { Collection, type CollectionOptions, type FieldOf } from "../../collection.js"
import { Blocked, guard } from "../../failure.js"
import type { TaskOptions } from "../../on-error.js"
import type { Problem } from "../../problem.js"
import { computed } from "../computed.js"
import { documentFor, type FlowTransform, flowShuffle, type Named, named, stamped } from "../flow-transform.js"
import { type Shuffle, shuffleProblems } from "../shuffle-key.js"
import type { DerivationTask, Deriver, DeriverContext } from "../task.js"
import { compileLambda, documentOf, type Lambda, runMigration } from "./lambda.js"
import { openScratch } from "./scratch.js"
import { SqlFault } from "./script.js"

/** One reading of a collection by a SQL lambda. */
export interface SqlTransform extends FlowTransform {
  /** `any` (the default), fields, or a query over the document's parameters whose one row is the shuffle key. */
  readonly shuffle?: "any" | ReadonlyArray<string> | { readonly lambda: string } | undefined
  /** Statements to run for each document, whose fields are `$parameters`. Each row that they give is a document. */
  readonly lambda: string
}

/** The options of `Derivation.sql`. */
export interface SqlDerivationOptions<A, K extends string> extends CollectionOptions<A, K>, TaskOptions {
  /** How many shards share the work, each with tables of its own. The default is 1. */
  readonly shards?: number | undefined
  /** Scripts that make the tables. Each runs once, in order, so only ever add to the end. */
  readonly migrations?: ReadonlyArray<string> | undefined
  /** The transforms, by name. It is a function so that derivations may read each other, or themselves. */
  readonly transforms: () => Readonly<Record<string, SqlTransform>>
}

/** A collection that SQLite statements derive from others, with tables that commit together with the output. */
export function sql<A = Document, const K extends FieldOf<A> = FieldOf<A>>(
  name: string,
  options: SqlDerivationOptions<A, K>,
): Collection<A, K> {
  const { migrations = [], shards = 1 } = options
  const self: Collection<A, K> = new Collection(name, options, (): DerivationTask => {
    const transforms = named(name, "sql", options.transforms())
    return {
      _tag: "Derivation",
      name,
      target: self,
      onError: options.onError,
      shards,
      transforms: transforms.map((transform) => {
        const { name, source, shuffle, lambda, onDelete, ...read } = transform
        return { name, source: { ...read, collection: source }, shuffle: flowShuffle(source, shuffleOf(transform)) }
      }),
      problems: () => problemsOf(name, migrations, transforms),
      open: (context) =>
        Effect.map(migrator(migrations, context), (migrate) => deriver(self, transforms, migrate, context)),
    }
  })
  return self
}

const shuffleLambdaOf = ({ shuffle }: SqlTransform): string | undefined =>
  typeof shuffle === "object" && "lambda" in shuffle ? shuffle.lambda : undefined

/** A shuffle runs before any shard has the document, and so sees no tables. */
function shuffleOf(transform: SqlTransform): Shuffle {
  const script = shuffleLambdaOf(transform)
  if (script === undefined) return (transform.shuffle ?? "any") as Shuffle
  let lambda: Lambda | undefined
  return (document: Document): Key => {
    lambda ??= compileLambda(openScratch(), transform.source, script)
    const [row, ...more] = lambda.run(document)
    if (row === undefined || more.length > 0) throw new RangeError("its lambda must give exactly one row")
    return row.values
  }
}

function problemsOf(
  subject: string,
  migrations: ReadonlyArray<string>,
  transforms: ReadonlyArray<Named<SqlTransform>>,
): Array<Problem> {
  const problems = shuffleProblems(
    subject,
    transforms.map((transform) => ({ ...transform, shuffle: shuffleOf(transform) })),
  )
  const succeeds = (path: Problem["path"], action: () => unknown): boolean => {
    try {
      action()
      return true
    } catch (error) {
      if (!(error instanceof SqlFault)) throw error
      problems.push({ subject, path, message: error.message, remedy: error.remedy })
      return false
    }
  }
  const scratch = openScratch()
  try {
    for (const transform of transforms) {
      const script = shuffleLambdaOf(transform)
      if (script === undefined) continue
      succeeds(["transforms", transform.name, "shuffle"], () => compileLambda(scratch, transform.source, script))
    }
    if (migrations.every((script, index) => succeeds(["migrations", index], () => runMigration(scratch, script)))) {
      for (const { name, source, lambda } of transforms) {
        succeeds(["transforms", name, "lambda"], () => compileLambda(scratch, source, lambda))
      }
    }
  } finally {
    scratch.close()
  }
  return problems
}

/** Checks that the applied migrations still stand, and gives the function that applies the rest. */
const migrator = (migrations: ReadonlyArray<string>, { state, sql }: DeriverContext) =>
  guard((): (() => void) => {
    const space = state.space<ReadonlyArray<string>>("sql")
    const applied = space.get("migrations") ?? []
    const hashes = migrations.map((script) =>
      createHash("sha256").update(script.replace(/\s+/g, " ").trim()).digest("hex"),
    )
    const changed = applied.findIndex((hash, index) => hash !== hashes[index])
    if (changed >= 0) {
      const remedy = "Put it back, and add a new migration at the end. Or rename the derivation to derive it anew."
      throw new Blocked({ place: `migrations.${changed}`, message: "it was changed or removed after it ran", remedy })
    }
    return () => {
      for (let index = applied.length; index < migrations.length; index++) {
        try {
          runMigration(sql, migrations[index] as string)
        } catch (error) {
          if (!(error instanceof SqlFault)) throw error
          const remedy = "Make it fit the rows that the tables hold, and run again."
          throw new Blocked({ place: `migrations.${index}`, message: error.message, remedy })
        }
      }
      space.set("migrations", hashes)
    }
  })

function deriver(
  target: Collection,
  transforms: ReadonlyArray<Named<SqlTransform>>,
  migrate: () => void,
  { sql }: DeriverContext,
): Deriver {
  const compile = ({ source, lambda: script }: SqlTransform) => {
    const { run, parameters } = compileLambda(sql, source, script)
    const binds = (pointer: string): boolean => parameters.some((p) => p.pointer.startsWith(pointer))
    return { run, needsUuid: binds(UUID_POINTER) }
  }
  let lambdas: Array<ReturnType<typeof compile>> | undefined
  // Migrations wait for the first document, so that an idle shard holds no transaction open.
  function prepare(): NonNullable<typeof lambdas> {
    if (lambdas === undefined) migrate()
    lambdas ??= transforms.map(compile)
    return lambdas
  }
  return {
    prepare,
    transform(input): Array<Entry> {
      const compiled = prepare()
      const document = documentFor(transforms[input.read] as Named<SqlTransform>, input.change)
      if (document === undefined) return []
      const { run, needsUuid } = compiled[input.read] as ReturnType<typeof compile>
      return run(needsUuid ? stamped(document, input) : document).map((row) =>
        computed(target, documentOf(row, target.writeSchema.shape)),
      )
    },
  }
}
