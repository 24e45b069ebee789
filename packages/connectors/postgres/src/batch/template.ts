import { identifier } from "../sql.js"

type Value = string | number | boolean | ReadonlyArray<Value>
/** By the spelling in a template: `.Field`, `$variable`, or `.` for a range's current item. */
type Scope = Map<string, Value>
type Render = (scope: Scope) => string

const isTrue = (value: Value | undefined): boolean => (Array.isArray(value) ? value.length > 0 : Boolean(value))

const FUNCTIONS = new Map<string, (...values: Array<Value>) => Value | undefined>([
  ["add", (...values) => values.reduce<number>((sum, value) => sum + Number(value), 0)],
  ["quoteIdentifier", (name) => identifier(String(name))],
  ["quoteTableName", (...parts) => parts.filter(isTrue).map(String).map(identifier).join(".")],
  ["not", (value) => !isTrue(value)],
  ["and", (...values) => values.find((value) => !isTrue(value)) ?? values.at(-1)],
  ["or", (...values) => values.find(isTrue) ?? values.at(-1)],
  ["eq", (first, ...others) => others.includes(first)],
  ["ne", (left, right) => left !== right],
  ["lt", (left, right) => left < right],
  ["le", (left, right) => left <= right],
  ["gt", (left, right) => left > right],
  ["ge", (left, right) => left >= right],
  ["len", (value) => (value as string).length],
  ["index", (list, position) => (list as ReadonlyArray<Value>)[Number(position)]],
])

const ACTION = /(?:\s*\{\{-\s|\{\{)([\s\S]*?)(?:\s-\}\}\s*|\}\})/
const TOKEN = /"(?:[^"\\]|\\.)*"|`[^`]*`|[()|]|[^\s()|]+/g

/**
 * Compiles the part of Go's template language that queries use: fields, variables, `if`, `range`, pipes, comments,
 * trimming, and the functions above. Both compiling and rendering throw on anything else.
 */
export function compileTemplate(template: string): (fields: Readonly<Record<string, Value>>) => string {
  // Text and actions alternate.
  const parts = template.split(ACTION)
  let at = 0

  /** Reads up to the `else` or `end` that closes the block, and gives that too. */
  function block(): [Render, string | undefined] {
    const pieces: Array<Render> = []
    const render: Render = (scope) => pieces.map((piece) => piece(scope)).join("")
    for (;;) {
      const text = parts[at++] ?? ""
      if (text.includes("{{")) throw new Error("a {{ is never closed")
      pieces.push(() => text)
      const action = parts[at++]?.trim()
      if (action === undefined || /^(?:end$|else\b)/.test(action)) return [render, action]
      if (!action.startsWith("/*")) pieces.push(statement(action))
    }
  }

  function branches(keyword: string): [body: Render, otherwise: Render] {
    const [body, closer] = block()
    if (closer === "end") return [body, () => ""]
    if (closer?.startsWith("else if")) return [body, statement(closer.slice("else ".length))]
    const [otherwise, last] = closer === "else" ? block() : []
    if (otherwise === undefined || last !== "end") throw new Error(`an {{${keyword}}} lacks its {{end}}`)
    return [body, otherwise]
  }

  function statement(action: string): Render {
    const [, keyword, names = "", expression = ""] = /^(?:(if|range)\b)?\s*(?:([$\w\s,]+):=)?(.*)$/s.exec(action) ?? []
    const variables = names.match(/\$\w*/g) ?? []
    const valueIn = (scope: Scope): Value => pipeline(expression.match(TOKEN) ?? [], scope)
    if (keyword === undefined) {
      return (scope) => {
        if (variables[0] === undefined) return String(valueIn(scope))
        scope.set(variables[0], valueIn(scope))
        return ""
      }
    }
    const [body, otherwise] = branches(keyword)
    if (keyword === "if") return (scope) => (isTrue(valueIn(scope)) ? body : otherwise)(new Map(scope))
    return (scope) => {
      const items = valueIn(scope)
      if (!Array.isArray(items)) throw new Error(`${expression.trim()} is no list to range over`)
      const rounds = items.map((item: Value, index) => {
        const inner = new Map(scope).set(".", item).set(variables.at(-1) ?? ".", item)
        return body(variables.length > 1 ? inner.set(variables[0] as string, index) : inner)
      })
      return items.length > 0 ? rounds.join("") : otherwise(scope)
    }
  }

  const [render, stray] = block()
  if (stray !== undefined) throw new Error(`{{${stray}}} closes nothing`)
  return (fields) => render(new Map(Object.entries(fields).map(([name, value]) => [`.${name}`, value])))
}

/** Takes tokens up to a closing parenthesis or their end. */
function pipeline(tokens: Array<string>, scope: Scope, piped: Array<Value> = []): Value {
  const name = tokens[0] ?? ""
  const call = FUNCTIONS.get(name)
  if (call !== undefined) tokens.shift()
  const values: Array<Value> = []
  let token = tokens.shift()
  for (; token !== undefined && token !== ")" && token !== "|"; token = tokens.shift()) {
    values.push(token === "(" ? pipeline(tokens, scope) : operand(token, scope))
  }
  values.push(...piped)
  const value = call === undefined ? (values.length === 1 ? values[0] : undefined) : call(...values)
  if (value === undefined) throw new Error(`"${name}" gives no value here`)
  return token === "|" ? pipeline(tokens, scope, [value]) : value
}

function operand(token: string, scope: Scope): Value {
  if (token.startsWith("`")) return token.slice(1, -1)
  if (/^(?:".*"|-?\d+|true|false)$/s.test(token)) return JSON.parse(token) as Value
  const value = scope.get(token.replace(/^\$\./, "."))
  if (value !== undefined) return value
  throw new Error(`${token} is not known; there are ${[...scope.keys(), ...FUNCTIONS.keys()].join(", ")}`)
}
