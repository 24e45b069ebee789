import type { TaskReport } from "@tailrace/admin"
import type { JSX } from "preact"
import { api } from "../client.js"
import { Action } from "./action.js"
import { Card, Fault, Link } from "./basics.js"

const CONSEQUENCE = "This warning leaves the status, the metrics and the console. No data is changed or repaired."

/** The standing warnings of these tasks, each with its remedy. */
export function Warnings({ tasks }: { tasks: ReadonlyArray<TaskReport> }): JSX.Element | null {
  if (tasks.every(({ warnings }) => warnings.length === 0)) return null
  return (
    <Card title="Warnings">
      {tasks.flatMap(({ name, warnings }) =>
        warnings.map((warning) => (
          <div key={warning.id} class="warning">
            <Fault failure={warning} tone="warn">
              <Link page="task" name={name} />
            </Fault>
            <Action warning={CONSEQUENCE} run={() => api.pipeline.acknowledge({ payload: { ids: [warning.id] } })}>
              Acknowledge
            </Action>
          </div>
        )),
      )}
    </Card>
  )
}
