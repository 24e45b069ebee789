import type { FailureReport, TaskState } from "@tailrace/admin"
import type { ComponentChildren, JSX } from "preact"
import { linkTo, type Page } from "../route.js"

type Children = { readonly children?: ComponentChildren }

export const TONES: Readonly<Record<TaskState, "good" | "warn" | "bad" | "idle">> = {
  running: "good",
  finished: "idle",
  starting: "idle",
  stopped: "idle",
  paused: "warn",
  throttled: "warn",
  retrying: "warn",
  blocked: "bad",
  fenced: "bad",
}

export const Badge = ({ tone, children }: Children & { tone: string }): JSX.Element => (
  <span class={`badge ${tone}`}>{children}</span>
)

export const StateBadge = ({ state }: { state: TaskState }): JSX.Element => <Badge tone={TONES[state]}>{state}</Badge>

export const Heading = ({
  kind,
  title,
  children,
}: Children & { kind?: string; title: ComponentChildren }): JSX.Element => (
  <div class="heading">
    <div>
      {kind && <p class="kind">{kind}</p>}
      <h1>{title}</h1>
    </div>
    {children && <div class="actions">{children}</div>}
  </div>
)

export const Card = ({
  title,
  aside,
  children,
}: Children & { title: ComponentChildren; aside?: ComponentChildren }): JSX.Element => (
  <section class="card">
    <header>
      <h2>{title}</h2>
      {aside}
    </header>
    {children}
  </section>
)

export const Figures = ({
  items,
}: {
  items: ReadonlyArray<readonly [label: string, value: string, note?: string]>
}): JSX.Element => (
  <dl class="figures">
    {items.map(([label, value, note]) => (
      <div key={label}>
        <dt>{label}</dt>
        <dd>
          {value} {note && <small>{note}</small>}
        </dd>
      </div>
    ))}
  </dl>
)

/** A column whose name starts with `#` holds numbers. The frame scrolls on a narrow screen, by keyboard too. */
export function Table({
  columns,
  rows,
}: {
  columns: ReadonlyArray<string>
  rows: ReadonlyArray<readonly [key: string, ...cells: Array<ComponentChildren>]>
}): JSX.Element {
  const classOf = (column: number): string | undefined => (columns[column]?.startsWith("#") ? "number" : undefined)
  return (
    <div class="scroller">
      <table>
        <thead>
          <tr>
            {columns.map((name, column) => (
              <th key={name} class={classOf(column)} scope="col">
                {name.replace(/^#/, "")}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map(([key, ...cells]) => (
            <tr key={key}>
              {cells.map((cell, column) => (
                <td key={columns[column]} class={classOf(column)}>
                  {cell}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  )
}

export const Empty = ({ title, children }: Children & { title: string }): JSX.Element => (
  <div class="empty">
    <strong>{title}</strong>
    <p>{children}</p>
  </div>
)

export const Loading = (): JSX.Element => (
  <p class="empty loading" role="status">
    Loading…
  </p>
)

export const Fault = ({
  failure,
  tone,
  children,
}: Children & { failure: FailureReport; tone: string }): JSX.Element => (
  <div class={`fault ${tone}`}>
    <p>
      {children} {failure.place && <code>{failure.place}</code>} {failure.message}
    </p>
    {failure.remedy && <p class="remedy">{failure.remedy}</p>}
  </div>
)

export const Link = ({ page, name }: { page: Page; name: string }): JSX.Element => (
  <a href={linkTo(page, name)}>{name}</a>
)

export const Links = ({ page, names }: { page: Page; names: ReadonlyArray<string> }): JSX.Element => (
  <span class="links">
    {names.length === 0 ? "nothing" : names.map((name) => <Link key={name} page={page} name={name} />)}
  </span>
)
