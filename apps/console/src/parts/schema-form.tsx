import type { JSX } from "preact"
import { useId, useState } from "preact/hooks"
import { parse } from "yaml"

/** As much of JSON Schema as connectors' options use. */
export interface OptionSchema {
  readonly type?: string
  readonly description?: string
  readonly default?: string | number | boolean
  readonly enum?: ReadonlyArray<string>
  readonly examples?: ReadonlyArray<string>
  readonly properties?: Readonly<Record<string, OptionSchema>>
  readonly required?: ReadonlyArray<string>
  readonly allOf?: ReadonlyArray<OptionSchema>
  readonly $ref?: string
  readonly $defs?: Readonly<Record<string, OptionSchema>>
  readonly "x-secret"?: boolean
  readonly "x-generate-token"?: boolean
}

export type Values = Readonly<Record<string, unknown>>

interface FieldProps {
  readonly name: string
  readonly schema: OptionSchema
  readonly root: OptionSchema
  readonly isRequired: boolean
  readonly value: unknown
  readonly onChange: (value: unknown) => void
}

function flatten({ $ref, allOf = [], ...own }: OptionSchema, root: OptionSchema): OptionSchema {
  const referred = root.$defs?.[$ref?.split("/").at(-1) ?? ""]
  return Object.assign({}, ...[...(referred ? [referred] : []), ...allOf].map((part) => flatten(part, root)), own)
}

/** Made in the browser, so that the runner never sees it. */
const newToken = (): string =>
  [...crypto.getRandomValues(new Uint8Array(24))].map((byte) => byte.toString(16).padStart(2, "0")).join("")

/** Lists, mappings and unions are typed as YAML; half-typed YAML counts as text. */
function valueIn(text: string, { type }: OptionSchema): unknown {
  if (text === "" || type === "string") return text || undefined
  try {
    return parse(type === "array" && !text.startsWith("[") ? `[${text}]` : text)
  } catch {
    return text
  }
}

function Field({ name, schema: given, root, isRequired, value, onChange }: FieldProps): JSX.Element {
  const id = useId()
  const [text, setText] = useState("")
  const schema = flatten(given, root)
  if (schema.properties !== undefined && Object.keys(schema.properties).length > 0) {
    return (
      <details class="group" open={isRequired}>
        <summary>{name}</summary>
        <p class="hint">{schema.description}</p>
        <SchemaForm
          schema={schema}
          root={root}
          values={(value ?? {}) as Values}
          onChange={(next) => onChange(Object.keys(next).length > 0 ? next : undefined)}
        />
      </details>
    )
  }
  const choices = schema.type === "boolean" ? ["true", "false"] : schema.enum
  const enter = (next: string): void => {
    setText(next)
    onChange(valueIn(next, schema))
  }
  const example = schema["x-secret"]
    ? `\${${name.replace(/(?<=[a-z])(?=[A-Z])/g, "_").toUpperCase()}}`
    : { array: "a, b", object: "{ name: value }" }[schema.type ?? ""]
  const shared = { id, value: text, "aria-describedby": `${id}-hint` }
  return (
    <div class="field">
      <label for={id}>{name}</label>
      {isRequired && <span class="mark">required</span>}
      {schema["x-secret"] && <span class="mark">secret</span>}
      <div class="control">
        {choices ? (
          <select {...shared} onChange={(event) => enter(event.currentTarget.value)}>
            <option value="">{schema.default === undefined ? "" : `${schema.default} (default)`}</option>
            {choices
              .filter((choice) => choice !== String(schema.default))
              .map((choice) => (
                <option key={choice}>{choice}</option>
              ))}
          </select>
        ) : (
          <input
            {...shared}
            list={`${id}-examples`}
            autocomplete="off"
            spellcheck={false}
            placeholder={String(schema.default ?? example ?? "")}
            onInput={(event) => enter(event.currentTarget.value)}
          />
        )}
        {schema["x-generate-token"] && (
          <button type="button" onClick={() => enter(newToken())}>
            Generate
          </button>
        )}
      </div>
      <datalist id={`${id}-examples`}>
        {schema.examples?.map((choice) => (
          <option key={choice} value={choice} />
        ))}
      </datalist>
      <p class="hint" id={`${id}-hint`}>
        {schema.description}
      </p>
    </div>
  )
}

/** A form for the options that a JSON Schema describes. It gives only those that are filled in. */
export function SchemaForm({
  schema,
  root = schema,
  values,
  onChange,
}: {
  schema: OptionSchema
  root?: OptionSchema
  values: Values
  onChange: (values: Values) => void
}): JSX.Element {
  const { properties = {}, required = [] } = flatten(schema, root)
  const change = (name: string, value: unknown): void =>
    onChange(Object.fromEntries(Object.entries({ ...values, [name]: value }).filter(([, each]) => each !== undefined)))
  return (
    <>
      {Object.entries(properties).map(([name, property]) => (
        <Field
          key={name}
          name={name}
          schema={property}
          root={root}
          isRequired={required.includes(name)}
          value={values[name]}
          onChange={(value) => change(name, value)}
        />
      ))}
    </>
  )
}
