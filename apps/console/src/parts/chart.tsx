import type { JSX } from "preact"
import { useEffect, useRef, useState } from "preact/hooks"
import uPlot from "uplot"
import { Card } from "./basics.js"

interface ChartProps {
  readonly title: string
  readonly times: ReadonlyArray<number>
  readonly values: ReadonlyArray<number | null>
  readonly format: (value: number) => string
}

const HEIGHT = 170

/** One series over time. Its heading shows the value under the pointer, or else the latest. */
export function Chart({ title, times, values, format }: ChartProps): JSX.Element {
  const frame = useRef<HTMLDivElement>(null)
  const plot = useRef<uPlot>(undefined)
  const [pointed, setPointed] = useState<number | null>(null)

  useEffect(() => {
    const element = frame.current as HTMLDivElement
    // The canvas cannot read CSS, so the frame's own colours stand for those of the theme.
    const color = (property: "color" | "borderTopColor" | "outlineColor" | "caretColor") => (): string =>
      getComputedStyle(element)[property]
    const axis = {
      stroke: color("color"),
      font: `11px ${getComputedStyle(element).fontFamily}`,
      ticks: { show: false },
    }
    const clock = (seconds: number): string => new Date(seconds * 1000).toLocaleTimeString([], { hour12: false })
    const chart = new uPlot(
      {
        width: element.clientWidth,
        height: HEIGHT,
        padding: [12, 28, 0, 4],
        legend: { show: false },
        cursor: { y: false, drag: { x: false } },
        scales: { y: { range: (_, _least, most) => [0, (most || 1) * 1.1] } },
        axes: [
          { ...axis, size: 28, space: 90, grid: { show: false }, values: (_, ticks) => ticks.map(clock) },
          {
            ...axis,
            size: 64,
            space: 34,
            grid: { stroke: color("borderTopColor"), width: 1 },
            values: (_, ticks) => ticks.map(format),
          },
        ],
        series: [
          {},
          {
            stroke: color("outlineColor"),
            fill: color("caretColor"),
            width: 2,
            spanGaps: true,
            points: { show: false },
          },
        ],
        hooks: { setCursor: [({ cursor }) => setPointed(cursor.idx ?? null)] },
      },
      [[], []],
      element,
    )
    const observer = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: HEIGHT }))
    observer.observe(element)
    plot.current = chart
    return () => {
      observer.disconnect()
      chart.destroy()
    }
  }, [])
  useEffect(() => plot.current?.setData([[...times], [...values]]), [times, values])

  const shown = pointed === null ? values.findLast((value) => value !== null) : values[pointed]
  const text = typeof shown === "number" ? format(shown) : "–"
  return (
    <Card title={title} aside={<span class="reading">{text}</span>}>
      <div class="chart-frame">
        <div
          ref={frame}
          class={times.length < 2 ? "chart blank" : "chart"}
          role="img"
          aria-label={`${title} over time, now ${text}`}
        />
        {times.length < 2 && <p class="chart-note">Gathering samples…</p>}
      </div>
    </Card>
  )
}
