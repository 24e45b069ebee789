import { createHash } from "node:crypto"
import { deepFreeze, type Json, type JsonObject, stringifyJson, toJson } from "@tailrace/documents"
import type * as Effect from "effect/Effect"
import type { Codec } from "../../codec.js"
import { Collection } from "../../collection.js"
import { Blocked, type Failure, guard } from "../../failure.js"
import type { TaskOptions } from "../../on-error.js"
import type { State } from "../../state.js"
import type { DerivationTask, Deriver } from "../task.js"

export interface OperatorOptions extends TaskOptions {
  /** How many shards share the work. The default is 1, which alone keeps source transactions whole. */
  readonly shards?: number | undefined
}

/** What an operator's stored state was built by. */
export interface Definition {
  readonly sources: ReadonlyArray<Collection>
  /** Its options, as far as they are data. */
  readonly structure: Json
  /** Its functions, which are compared by their text. */
  readonly functions?: ReadonlyArray<(input: never) => unknown>
  /** Changed by the user, to say that edited functions mean what they did. */
  readonly revision?: number | undefined
}

export interface Derived {
  readonly onError: TaskOptions["onError"]
  readonly key: ReadonlyArray<string>
  /** Lazy, since it follows from the schemas of the sources, which may not compile. */
  readonly schema: () => JsonObject
  readonly decode?: (document: JsonObject) => unknown
  readonly decodeKey?: (document: JsonObject) => unknown
  readonly task: () => Omit<DerivationTask, "_tag" | "name" | "target" | "onError">
}

/** An operator's output. Its schema is JSON, but its readers see the decoded types of the sources. */
export class DerivedCollection<A, K extends string> extends Collection<A, K> {
  private readonly composite: Codec<A>

  constructor(name: string, { key, onError, schema, decode = deepFreeze, decodeKey = deepFreeze, task }: Derived) {
    const options = {
      key: key as [string],
      get schema(): JsonObject {
        return schema()
      },
    }
    super(name, options, () => ({ _tag: "Derivation", name, onError, target: this, ...task() }))
    this.composite = { decode, decodeSome: decodeKey, encode: toJson, encodeSome: toJson } as Codec<A>
  }

  override get codec(): Codec<A> {
    return this.composite
  }
}

type Fingerprint = { readonly structure: string; readonly code: string; readonly revision: number }

const hash = (value: Json): string => createHash("sha256").update(stringifyJson(value)).digest("hex")

/** Compilers differ in white space, semicolons and the parentheses around a lone parameter. */
const normalized = (code: string): string =>
  code.replace(/("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`(?:[^`\\]|\\.)*`)|[\s;]+/g, "$1").replace(/\((\w+)\)=>/g, "$1=>")

/** Opens an operator, unless its stored state was built by another definition. */
export const openAs = (
  { sources, structure, functions = [], revision = 0 }: Definition,
  state: State,
  open: () => Deriver,
): Effect.Effect<Deriver, Failure> =>
  guard(() => {
    const space = state.space<Fingerprint>("definition")
    const stored = space.get("")
    const current: Fingerprint = {
      structure: hash([
        sources.map(({ name, key, readSchema }) => [name, key, readSchema.reducer.dependsOnHistory]),
        structure,
      ]),
      code: hash(functions.map((each) => normalized(String(each)))),
      revision,
    }
    const rename = "Change it back, or rename the collection to derive it anew."
    if (stored !== undefined && stored.structure !== current.structure) {
      throw new Blocked({ message: "its definition has changed since its state was built", remedy: rename })
    }
    if (stored !== undefined && stored.code !== current.code && stored.revision >= revision) {
      const remedy = `${rename} If it gives the same values as before, set revision: ${stored.revision + 1}.`
      throw new Blocked({ message: "one of its functions has changed since its state was built", remedy })
    }
    space.set("", current)
    return open()
  })
