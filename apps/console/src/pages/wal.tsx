import type { WalReport } from "@tailrace/admin"
import type { JSX } from "preact"
import { api, usePoll } from "../client.js"
import { bytes, duration } from "../format.js"
import { Badge, Card, Empty, Fault, Heading, Link, Loading, Table } from "../parts/basics.js"
import { Chart } from "../parts/chart.js"

const rate = (value: number): string => `${bytes(value)}/s`

const Server = ({
  report: { task, server, fault, times, bytesPerSecond, windows, slots },
}: {
  report: WalReport
}): JSX.Element => (
  <>
    <p class="relations">
      <span>
        The source of <Link page="task" name={task} />
      </span>
      {server && <code>{server}</code>}
    </p>
    {fault && (
      <Fault
        tone="warn"
        failure={{ place: null, message: fault, remedy: "Sampling goes on once the server can be reached." }}
      />
    )}
    <div class="columns">
      <Chart title="WAL written" times={times} values={bytesPerSecond} format={rate} />
      <Card title="Throughput">
        <Table
          columns={["Window", "#Sampled", "#Written", "#Rate"]}
          rows={windows.map((each) => [
            each.window,
            each.window,
            duration(each.seconds),
            bytes(each.bytes),
            rate(each.bytesPerSecond),
          ])}
        />
      </Card>
    </div>
    <Card title="Replication slots">
      <Table
        columns={["Slot", "Reader", "Status", "#Lag", "#Retained"]}
        rows={slots.map(({ name, active, status, lagBytes, retainedBytes }) => [
          name,
          <code key="name">{name}</code>,
          <Badge key="reader" tone={active ? "good" : "warn"}>
            {active ? "connected" : "none"}
          </Badge>,
          status,
          bytes(lagBytes),
          bytes(retainedBytes),
        ])}
      />
    </Card>
  </>
)

export function WalPage(): JSX.Element {
  const { value: reports } = usePoll("wal", () => api.insights.wal(), 2500)
  return (
    <>
      <Heading title="Write-ahead log" />
      {reports?.map((report) => <Server key={report.task} report={report} />) ?? <Loading />}
      {reports?.length === 0 && (
        <div class="card">
          <Empty title="No Postgres capture">
            This page shows how much log a captured server writes, and how much its slots retain.
          </Empty>
        </div>
      )}
    </>
  )
}
