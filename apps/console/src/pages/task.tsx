import type { TaskReport } from "@tailrace/admin"
import type { JSX } from "preact"
import { api, usePoll } from "../client.js"
import { bytes, compact, count, duration } from "../format.js"
import { Action } from "../parts/action.js"
import { Card, Fault, Figures, Heading, Link, Links, StateBadge, Table, TONES } from "../parts/basics.js"
import { Chart } from "../parts/chart.js"
import { Endpoint } from "../parts/endpoint.js"
import { Warnings } from "../parts/warnings.js"
import { linkTo } from "../route.js"
import { TriggerCard } from "./triggers.js"

const NO_SAMPLES: ReadonlyArray<number> = []

const BACKFILL_WARNINGS = {
  Capture: "Its collections are emptied and the source is read again. Destinations are incomplete until that is done.",
  Materialization:
    "Its destination is emptied and filled again from the collections. It is incomplete until that is done.",
}

function Backfills({ backfills }: Pick<TaskReport, "backfills">): JSX.Element {
  const ordered = backfills.toSorted((left, right) => Number(left.done) - Number(right.done))
  return (
    <Card title="Backfill">
      <Table
        columns={["Collection", "Progress", "#Rows"]}
        rows={ordered.map(({ collection, rows, estimatedRows, done }) => [
          collection,
          <Link key="name" page="collection" name={collection} />,
          done ? (
            "done"
          ) : (
            <progress
              key="bar"
              aria-label={`Backfill of ${collection}`}
              {...(estimatedRows && { value: Math.min(0.99, rows / estimatedRows) })}
            />
          ),
          done || estimatedRows === null ? count(rows) : `${count(rows)} of about ${count(estimatedRows)}`,
        ])}
      />
    </Card>
  )
}

export function TaskPage({ task }: { task: TaskReport }): JSX.Element {
  const { name, kind, connector, shards, state, failure, lag, rejects } = task
  const { value: history } = usePoll(name, () => api.insights.history({ urlParams: { name } }), 2000)
  const times = history?.times ?? NO_SAMPLES
  const payload = { task: name }
  const isStopped = state === "paused" || TONES[state] === "bad"
  return (
    <>
      <Heading
        kind={[kind, connector, shards > 1 && `${shards} shards`].filter(Boolean).join(" · ")}
        title={
          <>
            {name} <StateBadge state={state} />
          </>
        }
      >
        <Action
          isPrimary={isStopped}
          run={() => (isStopped ? api.pipeline.resume({ payload }) : api.pipeline.pause({ payload }))}
        >
          {isStopped ? "Resume" : "Pause"}
        </Action>
        {kind !== "Derivation" && (
          <Action warning={BACKFILL_WARNINGS[kind]} run={() => api.pipeline.backfill({ payload: { name } })}>
            Backfill
          </Action>
        )}
      </Heading>
      <p class="relations">
        {task.reads.length > 0 && (
          <span>
            Reads <Links page="collection" names={task.reads} />
          </span>
        )}
        {task.writes.length > 0 && (
          <span>
            Writes <Links page="collection" names={task.writes} />
          </span>
        )}
        {rejects > 0 && (
          <span>
            Has set aside{" "}
            <a href={linkTo("rejects")}>
              {count(rejects)} {rejects === 1 ? "reject" : "rejects"}
            </a>
          </span>
        )}
      </p>
      {failure && <Fault failure={failure} tone={TONES[state]} />}
      <Warnings tasks={[task]} />
      <Figures
        items={[
          ["Documents", count(task.documents), bytes(task.bytes)],
          lag === null
            ? ["Commits", count(task.commits)]
            : ["Lag", count(lag.documents), lag.documents > 0 ? duration(lag.seconds) : ""],
          ["Restarts", count(task.restarts)],
          ["On disk", bytes(task.diskBytes)],
        ]}
      />
      {task.endpoint && <Endpoint endpoint={task.endpoint} />}
      <div class="columns">
        <Chart
          title="Documents a second"
          times={times}
          values={history?.documentsPerSecond ?? NO_SAMPLES}
          format={compact}
        />
        {lag && (
          <Chart
            title="Lag, in documents"
            times={times}
            values={history?.lagDocuments ?? NO_SAMPLES}
            format={compact}
          />
        )}
        <Chart
          title="Commit time"
          times={times}
          values={history?.commitMillis ?? NO_SAMPLES}
          format={(millis) => `${compact(millis)} ms`}
        />
      </div>
      {task.backfills.length > 0 && <Backfills backfills={task.backfills} />}
      {task.triggers.map((trigger) => (
        <TriggerCard key={trigger.name} task={name} trigger={trigger} />
      ))}
    </>
  )
}
