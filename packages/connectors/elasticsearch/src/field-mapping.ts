/** A field's mapping, as Elasticsearch spells it. Parameters that are not listed here pass through. */
export type FieldMapping = Shared &
  (Inferred | Text | Keyword | Scalar | DateField | Container | Flattened | DenseVector | Completion | Other)

interface Shared {
  /** Whether it can be searched. */
  readonly index?: boolean
  /** Whether it can be sorted and aggregated by. */
  readonly doc_values?: boolean
  readonly store?: boolean
  /** Other fields that also index its value. Give each an entry of its own in `mappings`. */
  readonly copy_to?: string | ReadonlyArray<string>
  /** Multi-fields: the same value indexed in more ways, searched as `field.name`. */
  readonly fields?: Readonly<Record<string, FieldMapping>>
  readonly [parameter: string]: unknown
}

interface Analyzed {
  readonly analyzer?: string
  readonly search_analyzer?: string
}

/** Without a type, the parameters are added to the mapping that the schema gives. */
interface Inferred extends Analyzed {
  readonly type?: undefined
  /** What is indexed in place of null. */
  readonly null_value?: string | number | boolean
  /** Longer texts are kept, but not indexed. */
  readonly ignore_above?: number
  readonly format?: string
  readonly properties?: Readonly<Record<string, FieldMapping>>
}

interface Text extends Analyzed {
  readonly type: "text"
  readonly norms?: boolean
  readonly fielddata?: boolean
}

interface Keyword {
  readonly type: "keyword"
  readonly null_value?: string
  readonly ignore_above?: number
  readonly normalizer?: string
}

interface Scalar {
  readonly type:
    | ("boolean" | "binary" | "ip" | "geo_point")
    | ("byte" | "short" | "integer" | "long" | "unsigned_long")
    | ("half_float" | "float" | "double" | "scaled_float")
  readonly null_value?: string | number | boolean
  readonly ignore_malformed?: boolean
  readonly scaling_factor?: number
}

interface DateField {
  readonly type: "date" | "date_nanos"
  /** Patterns parted by `||`, such as `yyyy/MM/dd||epoch_millis`. */
  readonly format?: string
  readonly null_value?: string
  readonly ignore_malformed?: boolean
}

/** Its properties are mapped from the schema. `nested` keeps the objects of an array apart in queries. */
interface Container {
  readonly type: "object" | "nested"
  readonly properties?: Readonly<Record<string, FieldMapping>>
  readonly dynamic?: boolean | "strict" | "runtime"
  readonly enabled?: boolean
}

/** On OpenSearch it becomes `flat_object`. */
interface Flattened {
  readonly type: "flattened"
  readonly ignore_above?: number
  readonly depth_limit?: number
}

interface DenseVector {
  readonly type: "dense_vector"
  readonly dims?: number
  readonly similarity?: "l2_norm" | "dot_product" | "cosine" | "max_inner_product"
}

interface Completion extends Analyzed {
  readonly type: "completion"
  readonly max_input_length?: number
}

/** Any other type, as `{ raw: { type: "geo_shape" } }`. Being apart, it leaves the types above checked. */
interface Other {
  readonly type?: undefined
  readonly raw: { readonly type: string; readonly [parameter: string]: unknown }
}
