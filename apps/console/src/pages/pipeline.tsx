import type { PipelineReport, TaskReport } from "@tailrace/admin"
import type { JSX } from "preact"
import { bytes, count, duration } from "../format.js"
import { Badge, Card, Empty, Fault, Figures, Heading, Link, StateBadge, Table, TONES } from "../parts/basics.js"
import { Graph } from "../parts/graph.js"
import { Warnings } from "../parts/warnings.js"

const sum = (values: ReadonlyArray<number>): number => values.reduce((total, value) => total + value, 0)

function verdictOn(tasks: ReadonlyArray<TaskReport>): readonly [tone: string, text: string] {
  const having = (tone: string): number => tasks.filter(({ state }) => TONES[state] === tone).length
  const subject = (number: number): string => (number === 1 ? "1 task" : `${number} tasks`)
  if (having("bad") > 0) return ["bad", `${subject(having("bad"))} stopped`]
  if (having("warn") > 0) return ["warn", `${subject(having("warn"))} held up`]
  if (tasks.some(({ triggers }) => triggers.some(({ failure }) => failure))) return ["warn", "a trigger is failing"]
  const warnings = sum(tasks.map((task) => task.warnings.length))
  if (warnings > 0) return ["warn", warnings === 1 ? "1 warning" : `${warnings} warnings`]
  if (tasks.some(({ rejects }) => rejects > 0)) return ["warn", "documents are set aside"]
  return ["good", tasks.some(({ documentsPerSecond }) => documentsPerSecond > 0) ? "data is flowing" : "idle"]
}

export function PipelinePage({ report: { tasks } }: { report: PipelineReport }): JSX.Element {
  if (tasks.length === 0)
    return (
      <Empty title="This pipeline has no tasks">
        Add a capture and a materialization to its file, and run it again.
      </Empty>
    )
  const [tone, verdict] = verdictOn(tasks)
  const rateOf = (kind: TaskReport["kind"]): string =>
    count(sum(tasks.filter((task) => task.kind === kind).map((task) => task.documentsPerSecond)))
  const behind = Math.max(...tasks.map(({ lag }) => lag?.documents ?? 0))
  return (
    <>
      <Heading
        title={
          <>
            Pipeline <Badge tone={tone}>{verdict}</Badge>
          </>
        }
      />
      {tasks.map(
        ({ name, failure, state }) =>
          failure && (
            <Fault key={name} failure={failure} tone={TONES[state]}>
              <Link page="task" name={name} />
            </Fault>
          ),
      )}
      <Warnings tasks={tasks} />
      <Figures
        items={[
          ["Captured", rateOf("Capture"), "docs/s"],
          ["Delivered", rateOf("Materialization"), "docs/s"],
          [
            "Longest lag",
            duration(Math.max(...tasks.map(({ lag }) => lag?.seconds ?? 0))),
            behind > 0 ? `${count(behind)} docs` : "",
          ],
          ["On disk", bytes(sum(tasks.map(({ diskBytes }) => diskBytes)))],
        ]}
      />
      <section class="card" aria-label="The pipeline as a graph">
        <Graph tasks={tasks} />
      </section>
      <Card title="Tasks">
        <Table
          columns={["Task", "Kind", "State", "#Docs/s", "#Lag", "#Documents", "#Restarts", "#Rejects"]}
          rows={tasks
            .toSorted((left, right) => left.kind.localeCompare(right.kind))
            .map((task) => [
              task.name,
              <Link key="name" page="task" name={task.name} />,
              task.kind,
              <StateBadge key="state" state={task.state} />,
              count(task.documentsPerSecond),
              task.lag === null ? "–" : count(task.lag.documents),
              count(task.documents),
              count(task.restarts),
              count(task.rejects),
            ])}
        />
      </Card>
    </>
  )
}
