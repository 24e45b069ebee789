import { TriggerConfig } from "@tailrace/pipeline"
import { describeConnectors } from "../../apps/runner/src/admin/descriptions.js"
import { optionsSchema } from "../../apps/runner/src/admin/options-schema.js"
import { FieldConfig as SearchField } from "../../packages/connectors/elasticsearch/src/config.js"
import { FieldConfig as KafkaField } from "../../packages/connectors/kafka/src/config.js"
import { FieldConfig as PostgresField } from "../../packages/connectors/postgres/src/materialize/config.js"
import { FieldConfig as SqliteField } from "../../packages/connectors/sqlite/src/config.js"

interface OptionSchema {
  readonly $ref?: string
  readonly $defs?: Readonly<Record<string, OptionSchema>>
  readonly type?: string
  readonly enum?: ReadonlyArray<unknown>
  readonly anyOf?: ReadonlyArray<OptionSchema>
  readonly allOf?: ReadonlyArray<OptionSchema>
  readonly items?: OptionSchema
  readonly properties?: Readonly<Record<string, OptionSchema>>
  readonly required?: ReadonlyArray<string>
  readonly description?: string
  readonly default?: unknown
  readonly "x-secret"?: boolean
}

export interface Option {
  /** With dots for one inside another. */
  readonly name: string
  readonly type: string
  readonly isRequired: boolean
  readonly usual: unknown
  readonly description: string
}

/** With every reference replaced by what it names. */
function inlined(root: OptionSchema): OptionSchema {
  return JSON.parse(JSON.stringify(root), (_, value: OptionSchema | null) => {
    const named = value?.$ref === undefined ? undefined : root.$defs?.[value.$ref.replace("#/$defs/", "")]
    return named === undefined ? value : { ...named, description: undefined, ...value }
  })
}

function typeOf(schema: OptionSchema): string {
  if (schema["x-secret"]) return "secret"
  if (schema.enum) return schema.enum.map((each) => `\`${each}\``).join(", ")
  if (schema.anyOf) return [...new Set(schema.anyOf.map(typeOf))].join(" or ")
  if (schema.type === undefined && schema.allOf?.[0]) return typeOf(schema.allOf[0])
  return schema.type === "array" ? `list of ${typeOf(schema.items ?? {})}` : (schema.type ?? "any")
}

function optionsIn({ properties = {}, required = [] }: OptionSchema, prefix = ""): Array<Option> {
  return Object.entries(properties).flatMap(([name, schema]) => [
    {
      name: prefix + name,
      type: typeOf(schema),
      isRequired: required.includes(name),
      usual: schema.default,
      description: schema.description ?? "",
    },
    ...optionsIn(schema, `${prefix}${name}.`),
  ])
}

const OTHER_SCHEMAS = {
  trigger: TriggerConfig,
  "materialize-postgres field": PostgresField,
  "materialize-sqlite field": SqliteField,
  "materialize-elasticsearch field": SearchField,
  "dekaf field": KafkaField,
}

/** By `CONNECTOR config`, `CONNECTOR resource` and the names above: the options that each schema has. */
export async function connectorOptions(): Promise<Map<string, Array<Option>>> {
  const schemas = [
    ...(await describeConnectors()).flatMap((connector) =>
      (["config", "resource"] as const).map((part) => [`${connector.name} ${part}`, connector[part]] as const),
    ),
    ...Object.entries(OTHER_SCHEMAS).map(([name, schema]) => [name, optionsSchema(schema)] as const),
  ]
  return new Map(schemas.map(([name, schema]) => [name, optionsIn(inlined(schema as OptionSchema))]))
}

/** Options that mean the same have the same signature, in whichever connector they stand. */
export const signatureOf = ({ name, description }: Option): string => `${name}: ${description}`

/** `A` gives its options, `A & B` those that it shares with B, and `A - B` the rest. Undefined for an unknown name. */
export function selectOptions(all: ReadonlyMap<string, Array<Option>>, what: string): Array<Option> | undefined {
  const [first = "", operator, second = first] = what.split(/ ([&-]) /)
  const others = all.get(second)?.map(signatureOf)
  return others && all.get(first)?.filter((option) => others.includes(signatureOf(option)) === (operator !== "-"))
}
