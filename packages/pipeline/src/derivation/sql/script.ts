/** A fault in a user's SQL, found without running it. */
export class SqlFault extends Error {
  constructor(
    message: string,
    readonly remedy: string,
  ) {
    super(message)
  }
}

/** One statement, in which the parameter `parameters[n]` has become `@tailrace_n`. */
export interface Statement {
  readonly text: string
  readonly parameters: ReadonlyArray<string>
}

const WORD = String.raw`[\w$\u0080-\uffff]`
const TOKEN = new RegExp(
  [
    String.raw`[ \t\n\f\r\ufeff]+|--[^\n]*|/\*[^]*?(?:\*/|$)`,
    String.raw`'(?:[^']|'')*'|"(?:[^"]|"")*"|\x60(?:[^\x60]|\x60\x60)*\x60|\[[^\]]*\]`,
    String.raw`\$p::\([^)]*\)|[?:@#]?${WORD}+|[^]`,
  ].join("|"),
  "g",
)

const isBlank = (token: string): boolean => /^(?:[ \t\n\f\r\ufeff]|--|\/\*)/.test(token)

/** Keywords and names ignore case, and SQLite takes even a quoted string for a name. */
const asName = (token: string): string => (/^['"`[]/.test(token) ? token.slice(1, -1) : token).toUpperCase()

const ALLOWED = /^(?:SELECT|WITH|VALUES|INSERT|REPLACE|UPDATE|DELETE|CREATE|DROP|ALTER|SAVEPOINT|RELEASE|ROLLBACK)$/

const ONE_TRANSACTION = "The runtime owns the transaction. Use SAVEPOINT, ROLLBACK TO and RELEASE within one lambda."

/** Splits SQL into statements. Throws a `SqlFault` if one could reach the runtime's tables or end its transaction. */
export function parseScript(script: string): Array<Statement> {
  const savepoints: Array<string> = []
  const statements = split(script.match(TOKEN) ?? []).map((tokens) => {
    const significant = tokens.filter((token) => !isBlank(token))
    vet(significant)
    followSavepoints(significant, savepoints)
    const parameters = [...new Set(significant.filter((token) => token.startsWith("$")))]
    const text = tokens.map((token) => (token.startsWith("$") ? `@${slotOf(parameters.indexOf(token))}` : token))
    return { text: text.join(""), parameters }
  })
  if (savepoints.length > 0) throw new SqlFault(`the savepoint ${savepoints[0]} is never released`, ONE_TRANSACTION)
  return statements
}

export const slotOf = (index: number): string => `tailrace_${index}`

function split(tokens: ReadonlyArray<string>): Array<Array<string>> {
  const statements: Array<Array<string>> = []
  let current: Array<string> = []
  let words: Array<string> = []
  for (const token of tokens) {
    // A trigger's body has semicolons of its own.
    const isInTrigger =
      words[0] === "CREATE" && words[1] === "TRIGGER" && (words.at(-2) !== ";" || words.at(-1) !== "END")
    if (token === ";" && !isInTrigger) {
      if (words.length > 0) statements.push(current)
      current = []
      words = []
      continue
    }
    current.push(token)
    if (!isBlank(token)) words.push(token.toUpperCase())
  }
  return words.length > 0 ? [...statements, current] : statements
}

function vet(tokens: ReadonlyArray<string>): void {
  const words = tokens.map((token) => token.toUpperCase())
  const [verb = ""] = words
  if (!ALLOWED.test(verb)) {
    const isTransactional = ["BEGIN", "COMMIT", "END"].includes(verb)
    const remedy = isTransactional ? ONE_TRANSACTION : "Use SELECT, INSERT, UPDATE, DELETE, CREATE, ALTER or DROP."
    throw new SqlFault(`a statement may not start with ${tokens[0]}`, remedy)
  }
  tokens.forEach((token, index) => {
    const name = asName(token)
    if (words[index] === "ROLLBACK" && !(index === 0 && words.includes("TO"))) {
      throw new SqlFault("ROLLBACK would end the transaction", ONE_TRANSACTION)
    }
    if (/^TAILRACE_\w*$/.test(name)) {
      const remedy = "Pick another name. To mean the text, write it in two parts: 'tailrace' || '_…'."
      throw new SqlFault(`${token} has the prefix of the runtime's own tables`, remedy)
    }
    const isTemporary = /^TEMP(?:ORARY)?$/.test(name) && words[index - 1] === "CREATE"
    if (isTemporary || (verb === "CREATE" && name === "TEMP" && words[index + 1] === "." && index < 8)) {
      throw new SqlFault("what is temporary would be lost at a restart", "Create it without TEMP.")
    }
    if (/^[?:@#]/.test(token)) throw new SqlFault(`${token} is not a parameter`, "Name a field as $field.")
  })
}

/** A savepoint that outlived its script could later undo the runtime's own writes. */
function followSavepoints(tokens: ReadonlyArray<string>, open: Array<string>): void {
  const verb = tokens[0]?.toUpperCase()
  const name = asName(tokens.at(-1) ?? "")
  if (verb === "SAVEPOINT") open.push(name)
  if (verb !== "RELEASE" && verb !== "ROLLBACK") return
  const depth = open.lastIndexOf(name)
  if (depth < 0) throw new SqlFault(`the savepoint ${name} was not opened here`, ONE_TRANSACTION)
  open.length = verb === "RELEASE" ? depth : depth + 1
}
