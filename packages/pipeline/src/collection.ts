import {
  type Document,
  DocumentSchema,
  excerpt,
  filtersOf,
  isDigest,
  type Json,
  type JsonSchema,
  jsonSchemaFromEffect,
  type Key,
  keyExtractor,
  type Projection,
  parsePointer,
  projectionsOf,
  type Shape,
  seedSchema,
  toJson,
  toPointer,
} from "@tailrace/documents"
import { isTagged } from "effect/Predicate"
import * as Schema from "effect/Schema"
import { type Codec, codecOf } from "./codec.js"
import type { DerivationTask } from "./derivation/task.js"
import { assertName, assertOptions, COLLECTION_RULES } from "./known-options.js"
import { composeReadSchema, refersToInferred, refersToRelaxed, withInference } from "./read-schema.js"

/** An Effect Schema whose decoded type is `A`, or a JSON Schema (draft 2019-09 or 2020-12). */
export type SchemaOf<A> = (Schema.Schema.AnyNoContext & { readonly Type: A }) | PlainJsonSchema

/** `ast` keeps an Effect Schema of the wrong type from passing as a JSON Schema. */
type PlainJsonSchema = { readonly [keyword: string]: unknown; readonly ast?: never }

/** A top-level field of `A`, or a JSON pointer to a deeper location. */
export type FieldOf<A> = (keyof A & string) | `/${string}`

/** The options of `Collection.make`. */
export interface CollectionOptions<A, K extends string> {
  /** Every document must match it when it is written. */
  readonly schema: SchemaOf<A>
  /** The locations that identify a document. Documents with equal keys reduce into one. */
  readonly key: readonly [K, ...ReadonlyArray<K>]
  /** A second schema, checked when documents are read. It then defines the projections and reductions. */
  readonly readSchema?: SchemaOf<A> | undefined
  /** More names for locations, as JSON pointers. */
  readonly projections?: Readonly<Record<string, string>> | undefined
  /** The fields that readers may select documents by. Their types are those that a key may have. */
  readonly partitions?: ReadonlyArray<string> | undefined
  /** Destinations also get the fields that the data turns out to have, and widen as it changes. */
  readonly inferFields?: boolean | undefined
  /** What is hashed with values that the schema redacts. The default is random, and kept in the data directory. */
  readonly redactSalt?: string | undefined
  /** Keeps every change for good, where compaction would keep only each key's value. */
  readonly keepHistory?: boolean | undefined
}

/** What one reader has inferred from a collection's documents. */
export interface Inferred {
  readonly schema: JsonSchema
  /** The schema that the reader's destination was last made ready for. */
  readonly applied: JsonSchema | undefined
  readonly declared: Shape
}

/** A named, keyed, schema-checked log of JSON documents. `A` is a document's type, and `K` names its key. */
export class Collection<A = unknown, K extends string = string> {
  /** Only a type: that of a decoded document. */
  declare readonly Type: A
  /** Only a type: the names in the key. @internal */
  declare readonly KeyField: K
  /** @internal */
  readonly _tag = "Collection"
  /** The key, as JSON pointers. */
  readonly key: ReadonlyArray<string>
  private readonly lazy: {
    write?: DocumentSchema
    read?: DocumentSchema
    projections?: ReadonlyArray<Projection>
    keyOf?: (document: Document) => Key
    codec?: Codec<unknown>
  } = {}

  /** Nothing is compiled here, so that `Pipeline.check` can report all problems together. @internal */
  constructor(
    /** Unique in its pipeline. */
    readonly name: string,
    /** @internal */
    readonly options: CollectionOptions<A, string>,
    /** The task that writes it, if it is derived. Lazy, since a derivation may read itself. @internal */
    readonly derivation?: () => DerivationTask,
    /** @internal */
    readonly inference?: Inferred,
  ) {
    this.key = options.key.map(toPointer)
  }

  /** Declares a collection for a capture to write. */
  static make<A = Document, const K extends FieldOf<A> = FieldOf<A>>(
    name: string,
    options: CollectionOptions<A, K>,
  ): Collection<A, K> {
    assertName(name, "Collection.make")
    assertOptions(name, COLLECTION_RULES, options)
    return new Collection(name, options)
  }

  /** @internal */
  get writeSchema(): DocumentSchema {
    if (this.lazy.write === undefined) {
      const { schema } = this.options
      this.lazy.write = new DocumentSchema(
        toJsonSchema(schema),
        Schema.isSchema(schema) ? filtersOf(schema) : undefined,
      )
    }
    return this.lazy.write
  }

  /** The write schema, unless the collection has a read schema of its own. @internal */
  get readSchema(): DocumentSchema {
    if (this.lazy.read === undefined) {
      const template = this.readTemplate()
      this.lazy.read =
        template === undefined
          ? this.writeSchema
          : new DocumentSchema(
              composeReadSchema(
                template,
                this.writeSchema.json,
                this.inference?.schema ?? this.seeded(undefined) ?? true,
              ),
            )
    }
    return this.lazy.read
  }

  /** Whether its read schema depends on the documents written. @internal */
  get infers(): boolean {
    return refersToInferred(this.readTemplate())
  }

  /** The same collection, as a reader that has inferred `schema` sees it. @internal */
  withInferred(schema: JsonSchema, applied?: JsonSchema): Collection<A, K> {
    return new Collection(this.name, this.options, this.derivation, { schema, applied, declared: this.declaredShape })
  }

  /** The shape of its read schema before anything is inferred. @internal */
  get declaredShape(): Shape {
    return this.inference?.declared ?? this.readSchema.shape
  }

  /** An inferred schema with the types that the write schema has lost by being relaxed, if it is. @internal */
  seeded(inferred: JsonSchema | undefined): JsonSchema | undefined {
    if (!refersToRelaxed(this.readTemplate())) return inferred
    return seedSchema(inferred, this.writeSchema.shape, this.key.map(parsePointer))
  }

  /** Its fields, by which destinations and SQL read it. */
  get projections(): ReadonlyArray<Projection> {
    this.lazy.projections ??= projectionsOf(
      this.readSchema.shape,
      this.key,
      this.options.projections,
      this.declaredShape,
    )
    return this.lazy.projections
  }

  /** Gives a document's key. */
  get keyOf(): (document: Document) => Key {
    this.lazy.keyOf ??= keyExtractor(this.readSchema.shape, this.key)
    return this.lazy.keyOf
  }

  /** Converts between stored documents and the values that transforms see. @internal */
  get codec(): Codec<A> {
    this.lazy.codec ??= codecOf(this.options.readSchema ?? this.options.schema)
    return this.lazy.codec as Codec<A>
  }

  /** Names a document in a message. @internal */
  placeOf(document: Document): string {
    const isSecret = (part: Json, index: number): boolean =>
      !isDigest(part) && this.writeSchema.redacts(parsePointer(this.key[index] ?? "")[0])
    const key = this.keyOf(document).map((part, index) => (isSecret(part, index) ? "(redacted)" : part))
    return `${this.name}, key ${excerpt(key)}`
  }

  private readTemplate(): JsonSchema | undefined {
    const { readSchema, inferFields } = this.options
    const declared = readSchema && toJsonSchema(readSchema)
    return inferFields ? withInference(declared) : declared
  }
}

const toJsonSchema = (schema: SchemaOf<unknown>): JsonSchema =>
  Schema.isSchema(schema) ? jsonSchemaFromEffect(schema) : (toJson(schema) as JsonSchema)

/** Tells a bare collection from a binding with options. */
export const isCollection = (value: unknown): value is Collection => isTagged(value, "Collection")
