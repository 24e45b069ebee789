import { getOwn, isArray, isObject, type Json, valueAt } from "@tailrace/documents"
import { type Problem, suggest, Unavailable, type UnsupportedOption } from "@tailrace/pipeline"
import { decryptWithSops, isSopsEncrypted } from "./sops.js"
import { type Path, readText, resolveReference, SourceFile, UnreadableFile } from "./source-file.js"
import { expandVariables } from "./variables.js"

/** What reading a catalog found. Reading goes on after a problem, so that all are reported at once. */
export interface Findings {
  readonly problems: Array<Problem>
  readonly warnings: Array<Problem>
}

/** A value in a catalog, which may be absent. Its readers report a wrong type and then give `undefined`. */
export class Spec {
  constructor(
    private readonly findings: Findings,
    readonly file: SourceFile,
    readonly value: Json | undefined = file.value,
    private readonly path: Path = [],
    /** The collection, task or test that it is a part of. */
    readonly subject = "",
  ) {}

  get isPresent(): boolean {
    return this.value !== undefined && this.value !== null
  }

  get place(): string {
    return this.file.placeOf(this.path)
  }

  /** Where a scalar or a mapping stands in its file's text. */
  get range(): readonly [start: number, end: number] {
    return this.file.rangeOf(this.path)
  }

  /** Its own key in the mapping above. */
  get name(): string {
    return String(this.path.findLast((token) => typeof token === "string") ?? "the file")
  }

  at(...tokens: Path): Spec {
    const value = this.value === undefined ? undefined : valueAt(this.value, tokens.map(String))
    return this.with(value, [...this.path, ...tokens], this.subject)
  }

  /** The first of several spellings that is present. */
  either(first: string, ...others: ReadonlyArray<string>): Spec {
    return (
      others.map((name) => this.at(name)).find((spec) => spec.isPresent && !this.at(first).isPresent) ?? this.at(first)
    )
  }

  about(subject: string): Spec {
    return this.with(this.value, this.path, subject)
  }

  report(message: string, remedy: string): undefined {
    this.findings.problems.push({ subject: this.subject, path: [], place: this.place, message, remedy })
  }

  warn(reason: string): void {
    const message = `${this.name} has no effect: ${reason}`
    this.findings.warnings.push({ subject: this.subject, path: [], place: this.place, message, remedy: "" })
  }

  required(): Spec {
    if (!this.isPresent) this.report(`${this.name} is missing`, "Add it.")
    return this
  }

  /** Checks that it is a mapping of only these names. Those in `ignored` get a warning, and `unsupported` ones an error. */
  only(
    known: ReadonlyArray<string>,
    ignored: Readonly<Record<string, string>> = {},
    unsupported: Readonly<Record<string, UnsupportedOption>> = {},
  ): Spec {
    for (const [name, spec] of this.entries()) {
      const reason = getOwn(ignored, name)
      const refusal = Object.hasOwn(unsupported, name) ? unsupported[name] : undefined
      if (typeof reason === "string") spec.warn(reason)
      else if (refusal !== undefined) spec.report(`${name} is not supported: ${refusal.reason}`, refusal.remedy)
      else if (!known.includes(name)) {
        spec.report(
          `"${name}" is not a known field`,
          suggest(name, [...known, ...Object.keys(ignored)], `Use one of: ${known.join(", ")}.`),
        )
      }
    }
    return this
  }

  entries(): Array<readonly [name: string, spec: Spec]> {
    const mapping = this.expect(isObject, "a mapping")
    return Object.keys(mapping ?? {}).map((name) => [name, this.at(name)])
  }

  items(): Array<Spec> {
    return (this.expect(isArray, "a list") ?? []).map((_, index) => this.at(index))
  }

  text(): string | undefined {
    return this.expect((value) => typeof value === "string", "text")
  }

  /** Text that names something, in which `${VARIABLE}` stands for the environment's value. */
  reference(text = this.text()): string | undefined {
    if (text === undefined) return undefined
    const { expanded, missing } = expandVariables(text, this.file.folder)
    return missing === undefined ? expanded : this.report(missing.message, missing.remedy)
  }

  /** Itself, unless SOPS has encrypted it. Tests need no secret, so a failure is an error only once it is read. */
  decrypted(): Spec | Unavailable {
    if (!isSopsEncrypted(this)) return this
    const plain = decryptWithSops(this)
    return plain instanceof Unavailable ? plain : this.with(plain, this.path, this.subject)
  }

  texts(): Array<string> {
    return this.items().flatMap((item) => item.required().text() ?? [])
  }

  flag(): boolean | undefined {
    return this.expect((value) => typeof value === "boolean", "true or false")
  }

  integer(): number | undefined {
    return this.expect((value): value is number => Number.isSafeInteger(value), "a whole number")
  }

  oneOf<const Choice extends string>(...choices: ReadonlyArray<Choice>): Choice | undefined {
    const text = this.text()
    if (text === undefined || choices.includes(text as Choice)) return text as Choice | undefined
    return this.report(`${this.name} cannot be "${text}"`, suggest(text, choices, `Use one of: ${choices.join(", ")}.`))
  }

  /** The YAML or JSON file that it names; or, if it is no text, itself. */
  async inlineOrFile(): Promise<Spec> {
    const { value } = this
    if (typeof value !== "string") return this
    const file = await this.attempt(() => SourceFile.read(resolveReference(value, this.file.url)))
    return file === undefined
      ? this.with(undefined, this.path, this.subject)
      : new Spec(this.findings, file, file.value, [], this.subject)
  }

  /** Code, which is a file's name if it is one word. `url` is where its own references start from. */
  async code(): Promise<{ readonly text: string; readonly url: URL; readonly isInline: boolean } | undefined> {
    const text = this.text()
    if (text === undefined) return undefined
    if (/\s/.test(text)) return { text, url: this.file.url, isInline: true }
    return this.attempt(async () => {
      const url = resolveReference(text, this.file.url)
      return { text: await readText(url), url, isInline: false }
    })
  }

  /** Reports a file that `read` could not read. */
  async attempt<A>(read: () => Promise<A>): Promise<A | undefined> {
    try {
      return await read()
    } catch (error) {
      if (!(error instanceof UnreadableFile)) throw error
      this.findings.problems.push(...problemsOf(error, this.subject, this.place))
      return undefined
    }
  }

  private expect<A extends Json>(is: (value: Json) => value is A, kind: string): A | undefined {
    if (this.value === undefined || this.value === null) return undefined
    return is(this.value)
      ? this.value
      : this.report(`${this.name} must be ${kind}`, "Check its value and its indentation.")
  }

  private with(value: Json | undefined, path: Path, subject: string): Spec {
    return Object.assign(new Spec(this.findings, this.file, null, path, subject), { value })
  }
}

export const problemsOf = (
  { faults, message, remedy }: UnreadableFile,
  subject: string,
  place: string,
): Array<Problem> =>
  faults.length === 0
    ? [{ subject, path: [], place, message, remedy }]
    : faults.map((fault) => ({ remedy: "Fix the file's syntax.", ...fault, subject, path: [] }))
