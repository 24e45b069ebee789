import type { ConnectorReport, PipelineReport } from "@tailrace/admin"
import type { JSX } from "preact"
import { useState } from "preact/hooks"
import { stringify } from "yaml"
import { api, usePoll } from "../client.js"
import { Snippet } from "../parts/action.js"
import { Card, Heading, Loading } from "../parts/basics.js"
import { type OptionSchema, SchemaForm, type Values } from "../parts/schema-form.js"
import { linkTo } from "../route.js"

const KAFKA = "dekaf"

const labelOf = (name: string): string =>
  name === KAFKA ? "kafka endpoint" : name.replace(/^(?:source|materialize)-/, "").replaceAll("-", " ")

const basicsOf = (collections: ReadonlyArray<string>): OptionSchema => ({
  properties: {
    task: { type: "string", default: "my/task", description: "The task's name." },
    collection: {
      type: "string",
      default: collections[0] ?? "my/collection",
      examples: collections,
      description: "The collection of its binding.",
    },
  },
})

function catalogOf(
  { name, kind }: ConnectorReport,
  task: string,
  collection: string,
  given: Values,
  resource: Values,
): string {
  const { variant, ...config } = given
  const endpoint = name === KAFKA ? { dekaf: { variant, config } } : { connector: { image: name, config: given } }
  const [section, side] = kind === "Capture" ? ["captures", "target"] : ["materializations", "source"]
  return stringify(
    { [section]: { [task]: { endpoint, bindings: [{ [side]: collection, resource }] } } },
    { lineWidth: 0 },
  )
}

function Builder({
  connector,
  collections,
}: {
  connector: ConnectorReport
  collections: ReadonlyArray<string>
}): JSX.Element {
  const [basics, setBasics] = useState<Values>({})
  const [config, setConfig] = useState<Values>({})
  const [resource, setResource] = useState<Values>({})
  const { task = "my/task", collection = collections[0] ?? "my/collection" } = basics
  return (
    <div class="columns builder">
      <Card title={<code>{connector.name}</code>}>
        <div class="form">
          <SchemaForm schema={basicsOf(collections)} values={basics} onChange={setBasics} />
          <SchemaForm schema={connector.resource as OptionSchema} values={resource} onChange={setResource} />
          <h3>Endpoint</h3>
          <SchemaForm schema={connector.config as OptionSchema} values={config} onChange={setConfig} />
        </div>
      </Card>
      <Card title="For your catalog">
        <Snippet
          label="Catalog snippet"
          text={catalogOf(connector, String(task), String(collection), config, resource)}
        />
        <p class="footnote">
          Nothing here is saved or sent: your pipeline's file stays the one source of truth. Write a secret as{" "}
          <code>{"$\u007bNAME}"}</code>, or run <code>tailrace secrets encrypt</code> on the catalog.
        </p>
      </Card>
    </div>
  )
}

export function ConnectorsPage({ name, report }: { name: string; report: PipelineReport }): JSX.Element {
  const { value: connectors } = usePoll("connectors", () => api.insights.connectors())
  const chosen = connectors?.find((connector) => connector.name === name) ?? connectors?.[0]
  if (connectors === undefined || chosen === undefined) return <Loading />
  const collections = [...new Set(report.tasks.flatMap(({ writes }) => writes))]
  return (
    <>
      <Heading title="Connectors" />
      {(["Capture", "Materialization"] as const).map((kind) => (
        <nav key={kind} class="chips" aria-label={`${kind}s`}>
          <span class="kind">{kind === "Capture" ? "From" : "Into"}</span>
          {connectors
            .filter((connector) => connector.kind === kind)
            .map((connector) => (
              <a
                key={connector.name}
                href={linkTo("connectors", connector.name)}
                aria-current={connector === chosen ? "true" : undefined}
              >
                {labelOf(connector.name)}
              </a>
            ))}
        </nav>
      ))}
      <Builder key={chosen.name} connector={chosen} collections={collections} />
    </>
  )
}
