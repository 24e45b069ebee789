import { graphlib, layout } from "@dagrejs/dagre"
import type { TaskReport } from "@tailrace/admin"
import type { JSX } from "preact"
import { useEffect, useMemo, useRef, useState } from "preact/hooks"
import { compact, duration } from "../format.js"
import { linkTo } from "../route.js"
import { StateBadge, TONES } from "./basics.js"

const NODE = { width: 216, height: 124 }
const LINK = { width: 96, line: 22 }

/** A wide graph shrinks to fit, but scrolls rather than become harder to read than this. */
const MIN_ZOOM = 0.75

const inPixels = (lengths: Record<string, number>): Record<string, string> =>
  Object.fromEntries(Object.entries(lengths).map(([name, length]) => [name, `${length}px`]))

/** An edge names this many of its collections; the task's page has them all. */
const MAX_NAMED = 3

interface Point {
  readonly x: number
  readonly y: number
}

interface Edge extends Point {
  readonly from: string
  readonly to: string
  readonly collections: ReadonlyArray<string>
  readonly points: ReadonlyArray<Point>
}

function arrange(tasks: ReadonlyArray<TaskReport>): {
  width: number
  height: number
  places: Map<string, Point>
  edges: Array<Edge>
} {
  const graph = new graphlib.Graph().setGraph({ rankdir: "LR", ranksep: 44, nodesep: 24, marginx: 24, marginy: 24 })
  for (const { name } of tasks) graph.setNode(name, { ...NODE })
  for (const writer of tasks) {
    for (const reader of tasks) {
      const collections = writer.writes.filter((name) => reader.reads.includes(name))
      const height = LINK.line * Math.min(collections.length, MAX_NAMED + 1)
      if (collections.length > 0)
        graph.setEdge(writer.name, reader.name, { collections, width: LINK.width, height, labelpos: "c" })
    }
  }
  layout(graph)
  const { width = 0, height = 0 } = graph.graph() as { width?: number; height?: number }
  const edges = graph.edges().map(({ v, w }) => ({ ...(graph.edge(v, w) as Edge), from: v, to: w }))
  return { width, height, edges, places: new Map(tasks.map(({ name }) => [name, graph.node(name) as Point])) }
}

/** A curve through the points that leaves and arrives level. */
const curve = ([first, ...rest]: ReadonlyArray<Point>): string =>
  rest.reduce(
    ({ path, last }, next) => {
      const middle = (last.x + next.x) / 2
      return { path: `${path} C${middle},${last.y} ${middle},${next.y} ${next.x},${next.y}`, last: next }
    },
    { path: `M${first?.x},${first?.y}`, last: first as Point },
  ).path

function route({ from, to, points }: Edge, places: ReadonlyMap<string, Point>): ReadonlyArray<Point> {
  const [start, end] = [places.get(from) as Point, places.get(to) as Point]
  if (end.x <= start.x) return points
  return [{ x: start.x + NODE.width / 2, y: start.y }, ...points.slice(1, -1), { x: end.x - NODE.width / 2, y: end.y }]
}

function Node({ task, at }: { task: TaskReport; at: Point }): JSX.Element {
  const { name, kind, connector, shards, state, lag, documentsPerSecond, queueFill } = task
  const style = inPixels({ left: at.x - NODE.width / 2, top: at.y - NODE.height / 2, ...NODE })
  return (
    <a class={`node ${TONES[state]}`} href={linkTo("task", name)} style={style} title={name}>
      <span class="node-top">
        <span class="kind">
          {connector
            ?.replace("dekaf", "kafka endpoint")
            .replace(/^source-/, "from ")
            .replace(/^materialize-/, "into ") ?? (shards > 1 ? `derivation × ${shards}` : kind.toLowerCase())}
        </span>
        <StateBadge state={state} />
      </span>
      <strong>{name}</strong>
      <span class="node-figures">
        <span>
          <b>{compact(documentsPerSecond)}</b> docs/s
        </span>
        {lag && (
          <span>{lag.documents === 0 ? "no lag" : `${compact(lag.documents)} behind, ${duration(lag.seconds)}`}</span>
        )}
      </span>
      <span class="queue">
        queue <meter value={queueFill} high={0.8} optimum={0} aria-label="How full its queue is" />
      </span>
    </a>
  )
}

/** The tasks, and the collections between them. An edge moves while data flows, and turns amber where it backs up. */
export function Graph({ tasks }: { tasks: ReadonlyArray<TaskReport> }): JSX.Element {
  const shape = JSON.stringify(tasks.map(({ name, reads, writes }) => [name, reads, writes]))
  const { width, height, places, edges } = useMemo(() => arrange(tasks), [shape])
  const frame = useRef<HTMLDivElement>(null)
  const [room, setRoom] = useState(width)
  useEffect(() => {
    const observer = new ResizeObserver(([entry]) => setRoom(entry?.contentRect.width ?? 0))
    observer.observe(frame.current as HTMLDivElement)
    return () => observer.disconnect()
  }, [])
  const zoom = Math.min(1, Math.max(MIN_ZOOM, (room - 1) / width))
  const classOf = ({ to }: Edge): string => {
    const { lag, queueFill = 0, documentsPerSecond = 0, state } = tasks.find(({ name }) => name === to) ?? {}
    const isBackedUp =
      queueFill > 0.8 || ((lag?.documents ?? 0) > 0 && (state !== "running" || (lag?.seconds ?? 0) > 5))
    return isBackedUp ? "edge backed-up" : documentsPerSecond > 0 ? "edge flowing" : "edge"
  }
  return (
    <div class="scroller graph" ref={frame}>
      <div class="canvas" style={{ ...inPixels({ width, height }), zoom }}>
        <svg width={width} height={height} aria-hidden="true">
          {edges.map((edge) => (
            <path key={`${edge.from} ${edge.to}`} class={classOf(edge)} d={curve(route(edge, places))} />
          ))}
        </svg>
        {tasks.map((task) => (
          <Node key={task.name} task={task} at={places.get(task.name) as Point} />
        ))}
        {edges.map(({ from, to, x, y, collections }) => (
          <div
            key={`${from} ${to}`}
            class="edge-label"
            style={inPixels({ left: x, top: y, maxWidth: LINK.width + 24 })}
          >
            {collections.slice(0, MAX_NAMED).map((name) => (
              <a key={name} href={linkTo("collection", name)} title={name}>
                {name}
              </a>
            ))}
            {collections.length > MAX_NAMED && (
              <a href={linkTo("task", to)}>and {collections.length - MAX_NAMED} more</a>
            )}
          </div>
        ))}
      </div>
    </div>
  )
}
