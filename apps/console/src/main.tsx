import "uplot/dist/uPlot.min.css"
import "./style.css"
import type { PipelineReport } from "@tailrace/admin"
import { type JSX, render } from "preact"
import { useEffect, useRef, useState } from "preact/hooks"
import { api, usePoll } from "./client.js"
import { CollectionPage } from "./pages/collection.js"
import { ConnectorsPage } from "./pages/connectors.js"
import { PipelinePage } from "./pages/pipeline.js"
import { RejectsPage } from "./pages/rejects.js"
import { SignIn } from "./pages/sign-in.js"
import { TaskPage } from "./pages/task.js"
import { TriggersPage } from "./pages/triggers.js"
import { WalPage } from "./pages/wal.js"
import { Empty, Loading } from "./parts/basics.js"
import { ThemeSwitch } from "./parts/theme.js"
import { linkTo, type Page, useRoute } from "./route.js"

const NAVIGATION: ReadonlyArray<readonly [Page, string]> = [
  ["pipeline", "Pipeline"],
  ["rejects", "Rejects"],
  ["triggers", "Triggers"],
  ["wal", "WAL"],
  ["connectors", "Connectors"],
]

function Content({ page, name, report }: { page: string; name: string; report: PipelineReport }): JSX.Element {
  const task = report.tasks.find((each) => each.name === name)
  if (page === "pipeline") return <PipelinePage report={report} />
  if (page === "task" && task !== undefined) return <TaskPage key={name} task={task} />
  if (page === "collection") return <CollectionPage key={name} name={name} report={report} />
  if (page === "rejects") return <RejectsPage report={report} />
  if (page === "triggers") return <TriggersPage report={report} />
  if (page === "wal") return <WalPage />
  if (page === "connectors") return <ConnectorsPage name={name} report={report} />
  return (
    <Empty title="There is no such page">
      The pipeline may have changed. <a href={linkTo("pipeline")}>See it as it is now.</a>
    </Empty>
  )
}

function App(): JSX.Element {
  const [page, name] = useRoute()
  const [signIns, setSignIns] = useState(0)
  const { value: report, trouble } = usePoll(`status ${signIns}`, () => api.pipeline.status(), 1000)
  const main = useRef<HTMLElement>(null)
  const isFirstPage = useRef(true)
  useEffect(() => {
    document.title = `${name || NAVIGATION.find(([each]) => each === page)?.[1] || "Console"} · Tailrace`
    // A keyboard's user goes on from the new page's top.
    if (!isFirstPage.current && page !== "connectors") main.current?.focus({ preventScroll: true })
    isFirstPage.current = false
  }, [page, name])

  const isLocked = trouble?.kind === "unauthorized"
  const rejects = report?.tasks.reduce((sum, task) => sum + task.rejects, 0) ?? 0
  const section = page === "task" || page === "collection" ? "pipeline" : page
  return (
    <>
      <header class="top">
        <a class="brand" href={linkTo("pipeline")}>
          <img src="icon.svg" alt="" width="24" height="24" /> Tailrace
        </a>
        <nav aria-label="Sections">
          {NAVIGATION.map(([each, label]) => (
            <a key={each} href={linkTo(each)} aria-current={each === section ? "page" : undefined}>
              {label}
              {each === "rejects" && rejects > 0 && <span class="tally">{rejects}</span>}
            </a>
          ))}
        </nav>
        <ThemeSwitch />
      </header>
      {trouble && !isLocked && (
        <p class="offline" role="alert">
          <strong>Disconnected.</strong> {trouble.message} {report && "This is what it last said."} Trying again…
        </p>
      )}
      <main ref={main} tabIndex={-1} class={trouble && !isLocked ? "stale" : undefined}>
        {isLocked ? (
          <SignIn onDone={() => setSignIns(signIns + 1)} />
        ) : report ? (
          <Content page={page} name={name} report={report} />
        ) : (
          <Loading />
        )}
      </main>
    </>
  )
}

render(<App />, document.getElementById("app") as HTMLElement)
