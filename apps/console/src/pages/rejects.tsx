import type { PipelineReport, TaskReport } from "@tailrace/admin"
import type { JSX } from "preact"
import { api, usePoll } from "../client.js"
import { count, time } from "../format.js"
import { Action } from "../parts/action.js"
import { Badge, Card, Empty, Heading, Link, Loading, Table } from "../parts/basics.js"
import { DocumentText } from "../parts/document.js"

const LIMIT = 50

function Decisions({ task, ids }: { task: string; ids: ReadonlyArray<string> }): JSX.Element {
  const decide = (decision: "replay" | "drop") => () => api.pipeline.decide({ payload: { decision, task, ids } })
  const all = ids.length === 0 ? " all" : ""
  return (
    <div class="actions">
      <Action run={decide("replay")}>Replay{all}</Action>
      <Action run={decide("drop")} warning="What is dropped is gone for good, and never reaches a destination.">
        Drop{all}
      </Action>
    </div>
  )
}

function TaskRejects({ task: { name, rejects: total } }: { task: TaskReport }): JSX.Element {
  const { value: rejects } = usePoll(
    name,
    () => api.pipeline.rejects({ urlParams: { task: name, limit: LIMIT } }),
    1500,
  )
  return (
    <Card title={<Link page="task" name={name} />} aside={<Decisions task={name} ids={[]} />}>
      {rejects === undefined ? (
        <Loading />
      ) : (
        <div class="stacking">
          <Table
            columns={["Id", "Time", "State", "Reason and document", "#Actions"]}
            rows={rejects.map(({ id, rejectedAt, state, reason, document }) => [
              id,
              id,
              time(rejectedAt),
              <Badge key="state" tone={state === "waiting" ? "warn" : "idle"}>
                {state}
              </Badge>,
              <div key="reason" class="reason">
                {reason}
                <DocumentText text={document} />
              </div>,
              <Decisions key="actions" task={name} ids={[id]} />,
            ])}
          />
        </div>
      )}
      {total > LIMIT && (
        <p class="footnote">
          These are the oldest {LIMIT} of {count(total)}.
        </p>
      )}
    </Card>
  )
}

export function RejectsPage({ report }: { report: PipelineReport }): JSX.Element {
  const tasks = report.tasks.filter(({ rejects }) => rejects > 0)
  return (
    <>
      <Heading title="Rejects" />
      <p class="relations">
        A replay counts once, and never overwrites a newer value. A document that fails again comes back with a new id.
      </p>
      {tasks.map((task) => (
        <TaskRejects key={task.name} task={task} />
      ))}
      {tasks.length === 0 && (
        <div class="card">
          <Empty title="No rejects">
            A task with <code>onError: "reject"</code> sets bad documents aside here, instead of stopping.
          </Empty>
        </div>
      )}
    </>
  )
}
