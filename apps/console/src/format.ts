const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 })
const brief = new Intl.NumberFormat("en-US", { notation: "compact", maximumFractionDigits: 1 })

export const count = (value: number): string => whole.format(value)

/** Short enough for a chart's axis or a node of the graph. */
export const compact = (value: number): string => brief.format(value < 10 ? value : Math.round(value))

const UNITS = ["B", "kB", "MB", "GB", "TB"]

export function bytes(value: number | null): string {
  if (value === null) return "–"
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log10(Math.max(1, value)) / 3))
  return `${brief.format(power === 0 ? Math.round(value) : value / 1000 ** power)} ${UNITS[power]}`
}

export function duration(seconds: number): string {
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`
  if (seconds < 120) return `${Math.round(seconds)} s`
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`
}

export const time = (moment: string): string => new Date(moment).toLocaleTimeString([], { hour12: false })

/** Indents JSON text without parsing it, which would round its long numbers. */
export function indentJson(text: string): string {
  let depth = 0
  const line = (): string => `\n${"  ".repeat(Math.max(0, depth))}`
  return text.replace(/"(?:[^"\\]|\\.)*"?|\{\}|\[\]|[{}[\],:]/g, (token) => {
    if (token === "{" || token === "[") depth++
    if (token === "}" || token === "]") depth--
    if (token.length > 1 || token === '"') return token
    return token === ":" ? ": " : token === "}" || token === "]" ? line() + token : token + line()
  })
}
