import type { PipelineReport } from "@tailrace/admin"
import type { JSX } from "preact"
import { useRef, useState } from "preact/hooks"
import { api, usePoll } from "../client.js"
import { indentJson, time } from "../format.js"
import { Badge, Card, Empty, Heading, Links, Loading, Table } from "../parts/basics.js"
import { DocumentText } from "../parts/document.js"

function LiveTail({ name }: { name: string }): JSX.Element {
  const { value: latest } = usePoll(name, () => api.insights.tail({ urlParams: { name } }), 1000)
  const [isHeld, setHeld] = useState(false)
  const shown = useRef(latest)
  if (!isHeld) shown.current = latest
  const changes = shown.current
  const toggle = (
    <button type="button" class="quiet" onClick={() => setHeld(!isHeld)}>
      {isHeld ? "Go live" : "Hold still"}
    </button>
  )
  return (
    <Card title="Live tail" aside={toggle}>
      {changes === undefined && <Loading />}
      {changes?.length === 0 && <Empty title="No recent changes">New ones show here as they are committed.</Empty>}
      {changes !== undefined && changes.length > 0 && (
        <div class="tail">
          <Table
            columns={["Time", "Change", "Document"]}
            rows={changes.map(({ id, at, op, document, isCut }) => [
              id,
              time(at),
              <Badge key="op" tone={op === "put" ? "idle" : "warn"}>
                {op}
              </Badge>,
              <DocumentText key="document" text={document} isCut={isCut} />,
            ])}
          />
        </div>
      )}
    </Card>
  )
}

export function CollectionPage({ name, report: { tasks } }: { name: string; report: PipelineReport }): JSX.Element {
  const { value: collection, trouble } = usePoll(name, () => api.insights.collection({ urlParams: { name } }))
  if (trouble?.kind === "declined") return <Empty title="There is no such collection">{trouble.message}</Empty>
  if (collection === undefined) return <Loading />
  const using = (side: "reads" | "writes"): Array<string> =>
    tasks.filter((task) => task[side].includes(name)).map((task) => task.name)
  return (
    <>
      <Heading kind="Collection" title={name} />
      <p class="relations">
        <span>
          Written by <Links page="task" names={using("writes")} />
        </span>
        <span>
          Read by <Links page="task" names={using("reads")} />
        </span>
      </p>
      <LiveTail name={name} />
      <div class="columns">
        <Card title="Projections">
          <Table
            columns={["Field", "Location", "Type", "Notes"]}
            rows={collection.projections.map(({ field, pointer, type, required }) => [
              field,
              field,
              pointer === "" ? "the root" : <code key="pointer">{pointer}</code>,
              type,
              collection.key.includes(pointer) ? (
                <Badge key="key" tone="good">
                  key
                </Badge>
              ) : required ? (
                "required"
              ) : (
                ""
              ),
            ])}
          />
        </Card>
        <Card title="Schema">
          <pre class="schema">{indentJson(collection.schema)}</pre>
        </Card>
      </div>
    </>
  )
}
