/** POSIX's classes, as `[[:alpha:]]` names them. */
const ASCII_CLASSES: Readonly<Record<string, string>> = {
  alnum: "0-9A-Za-z",
  alpha: "A-Za-z",
  ascii: "\\x00-\\x7f",
  blank: "\\t ",
  cntrl: "\\x00-\\x1f\\x7f",
  digit: "0-9",
  graph: "\\x21-\\x7e",
  lower: "a-z",
  print: "\\x20-\\x7e",
  punct: "\\x21-\\x2f\\x3a-\\x40\\x5b-\\x60\\x7b-\\x7e",
  space: "\\t-\\r ",
  upper: "A-Z",
  word: "\\w",
  xdigit: "0-9A-Fa-f",
}

const ESCAPES: Readonly<Record<string, string>> = { "\\A": "^", "\\z": "$", "\\a": "\\x07" }

const ESCAPE = String.raw`\\[pPxuU]\{[^}]*\}|\\[pP]\w|\\x\w\w|\\u\w{4}|\\U\w{8}|\\k<\w+>|\\.`
const TOKEN = new RegExp(
  String.raw`${ESCAPE}|\(\?[a-zA-Z-]+[:)]|\(\?P?<\w+>|\(\?<?[:=!]|\[\^?|\{\d+(?:,\d*)?\}|.`,
  "suy",
)
const CLASS_TOKEN = new RegExp(String.raw`${ESCAPE}|\[:\^?[a-z]+:\]|\[\^?|&&|--|.`, "suy")

/**
 * Compiles a schema's `pattern`. One that is valid ECMAScript means what the standard says. Any other is read in the
 * syntax of Rust's regex crate, which Flow uses: https://docs.rs/regex/latest/regex/#syntax. Throws a `SyntaxError`.
 */
export function compilePattern(pattern: string): RegExp {
  try {
    return new RegExp(pattern, "u")
  } catch (error) {
    try {
      return new RegExp(new Translator(pattern).translate(), "v")
    } catch {
      throw error
    }
  }
}

const literal = (character: string): string =>
  /^[\p{L}\p{N}]$/u.test(character) ? character : `\\u{${character.codePointAt(0)?.toString(16)}}`

function escaped(token: string): string {
  const [, kind = "", braced, bare = ""] = /^\\(.)(?:\{(.*)\}|(.*))$/su.exec(token) ?? []
  const argument = braced ?? bare
  if ("xuU".includes(kind)) return `\\u{${argument}}`
  if (kind !== "p" && kind !== "P") return /[\da-zA-Z]/.test(kind) ? (ESCAPES[token] ?? token) : literal(kind)
  try {
    return new RegExp(`\\${kind}{${argument}}`, "v").source
  } catch {
    return `\\${kind}{Script=${argument}}`
  }
}

/** Node 20 has no flags inside a pattern, so a caseless part lists the other case of each letter that it matches. */
function caseless(members: string): string {
  const [folding, exact] = ["iv", "v"].map((flags) => new RegExp(`[${members}]`, flags)) as [RegExp, RegExp]
  const others = casedLetters().filter((letter) => folding.test(letter) && !exact.test(letter))
  return `[${members}]${others.map(literal).join("")}`
}

let cased: ReadonlyArray<string> | undefined

function casedLetters(): ReadonlyArray<string> {
  cased ??= Array.from({ length: 0x1f000 }, (_, code) => String.fromCodePoint(code)).filter((character) =>
    /\p{Changes_When_Casemapped}/u.test(character),
  )
  return cased
}

class Translator {
  private at = 0
  /** The flags of each open group, the innermost last. */
  private readonly groups = [""]

  constructor(private readonly pattern: string) {}

  translate(): string {
    let source = ""
    while (this.at < this.pattern.length) source += this.term(this.next(TOKEN))
    return source
  }

  private has(flag: string): boolean {
    return this.groups.at(-1)?.includes(flag) ?? false
  }

  private next(tokens: RegExp): string {
    tokens.lastIndex = this.at
    const [token] = tokens.exec(this.pattern) ?? []
    if (token === undefined) throw new SyntaxError("a class is not closed")
    this.at += token.length
    if (!this.has("x") || !/^[\s#]$/.test(token)) return token
    if (token === "#") this.at = `${this.pattern}\n`.indexOf("\n", this.at)
    return ""
  }

  private term(token: string): string {
    if (token.startsWith("(")) return this.group(token)
    if (token.startsWith("[")) return this.characterClass(token)
    if (token === ")") this.groups.pop()
    if (token === ".") return this.has("s") ? "\\p{Any}" : "[^\\n]"
    if (token === "^" && this.has("m")) return "(?<=^|\\n)"
    if (token === "$" && this.has("m")) return "(?=\\n|$)"
    if (/^(?:[)|^$*+?]|\{.+|)$/.test(token)) return token
    const source = token.startsWith("\\") ? escaped(token) : literal(token)
    return this.has("i") && /^(?:\p{L}|\\[upP]\{.*)$/u.test(source) ? `[${caseless(source)}]` : source
  }

  private group(token: string): string {
    const [, on = "", off = "", end] = /^\(\?([imsxuU]*)(?:-([imsxuU]+))?([:)])$/.exec(token) ?? []
    const flags = [...`${this.groups.at(-1)}${on}`].filter((flag) => !off.includes(flag)).join("")
    if (end === ")") this.groups.pop()
    this.groups.push(flags)
    return end === undefined ? token.replace("?P<", "?<") : end === ":" ? "(?:" : ""
  }

  private characterClass(opening: string): string {
    let [left, members] = ["", ""]
    let afterCharacter = false
    for (let token = this.next(CLASS_TOKEN); token !== "]" || left + members === ""; token = this.next(CLASS_TOKEN)) {
      if (token === "&&" || token === "--") [left, members] = [`[${left}[${members}]]${token}`, ""]
      else if (token === "-" && afterCharacter && this.pattern[this.at] !== "]") {
        members += `-${this.member(this.next(CLASS_TOKEN))}`
      } else members += this.member(token)
      afterCharacter = !/^(?:-|&&|--|\[.*|\\[dDsSwWpP].*|)$/.test(token)
    }
    const all = `${left}[${members}]`
    return `${opening}${this.has("i") ? caseless(all) : all}]`
  }

  private member(token: string): string {
    const [, negation, name] = /^\[:(\^?)(\w+):\]$/.exec(token) ?? []
    if (name !== undefined) {
      if (!Object.hasOwn(ASCII_CLASSES, name)) throw new SyntaxError(`there is no class ${name}`)
      return `[${negation}${ASCII_CLASSES[name]}]`
    }
    if (token.startsWith("[")) return this.characterClass(token)
    return token.startsWith("\\") ? escaped(token) : token && literal(token)
  }
}
