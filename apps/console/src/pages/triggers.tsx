import type { PipelineReport, TaskReport } from "@tailrace/admin"
import type { JSX } from "preact"
import { api } from "../client.js"
import { count, time } from "../format.js"
import { Action } from "../parts/action.js"
import { Badge, Card, Empty, Fault, Heading, Link, Table } from "../parts/basics.js"

export function TriggerCard({ task, trigger }: { task: string; trigger: TaskReport["triggers"][number] }): JSX.Element {
  const { name, origin, pending, delivered, failure, recent } = trigger
  const summary = (
    <div class="actions">
      <span class="hint">
        {count(delivered)} delivered, {count(pending)} owed
      </span>
      {failure && <Action run={() => api.pipeline.resume({ payload: { task } })}>Try again now</Action>}
    </div>
  )
  return (
    <Card
      title={
        <>
          Trigger {name} of <Link page="task" name={task} /> <code>{origin}</code>
        </>
      }
      aside={summary}
    >
      {failure && <Fault failure={{ ...failure, place: null }} tone="warn" />}
      {recent.length === 0 ? (
        <Empty title="Nothing sent yet">It fires after the destination's next commit.</Empty>
      ) : (
        <Table
          columns={["Time", "Run", "Outcome", "#Rows"]}
          rows={recent.map(({ at, runId, rows, outcome }) => [
            at + runId,
            time(at),
            <code key="run">{runId}</code>,
            <Badge key="outcome" tone={outcome === "delivered" ? "good" : "warn"}>
              {outcome}
            </Badge>,
            count(rows),
          ])}
        />
      )}
    </Card>
  )
}

export function TriggersPage({ report }: { report: PipelineReport }): JSX.Element {
  const all = report.tasks.flatMap(({ name, triggers }) => triggers.map((trigger) => ({ task: name, trigger })))
  return (
    <>
      <Heading title="Triggers" />
      {all.map(({ task, trigger }) => (
        <TriggerCard key={`${task} ${trigger.name}`} task={task} trigger={trigger} />
      ))}
      {all.length === 0 && (
        <div class="card">
          <Empty title="No triggers">
            Give a materialization <code>triggers</code>, and it calls a webhook after each commit.
          </Empty>
        </div>
      )}
    </>
  )
}
