import type { TaskReport } from "@tailrace/admin"
import type { JSX } from "preact"
import { count } from "../format.js"
import { Snippet } from "./action.js"
import { Badge, Card, Empty, Link, Table } from "./basics.js"

export function Endpoint({ endpoint }: { endpoint: NonNullable<TaskReport["endpoint"]> }): JSX.Element {
  const { address, registryUrl, tls, username, format, topics, groups } = endpoint
  const settings = [
    `bootstrap.servers=${address}`,
    `security.protocol=${username === null ? "" : "SASL_"}${tls ? "SSL" : "PLAINTEXT"}`,
    ...(username === null
      ? []
      : ["sasl.mechanism=PLAIN", `sasl.username=${username}`, "sasl.password=<the endpoint's token>"]),
    ...(registryUrl === null ? [] : [`schema.registry.url=${registryUrl}`]),
  ]
  return (
    <div class="columns">
      <Card title="Connect a Kafka client" aside={<Badge tone="idle">{format}</Badge>}>
        <Snippet label="Client settings" text={settings.join("\n")} />
        <Table
          columns={["Topic", "Collection", "#Partitions", "#Records"]}
          rows={topics.map(({ name, collection, partitions, records, fault }) => [
            name,
            fault === null ? name : `${name}: ${fault}`,
            <Link key="link" page="collection" name={collection} />,
            count(partitions),
            count(records),
          ])}
        />
      </Card>
      <Card title="Consumer groups">
        {groups.length === 0 ? (
          <Empty title="No consumer groups">A group shows here once it has joined or committed an offset.</Empty>
        ) : (
          <Table
            columns={["Group", "#Members", "#Lag"]}
            rows={groups.map(({ name, members, lag }) => [name, name, count(members), count(lag)])}
          />
        )}
      </Card>
    </div>
  )
}
