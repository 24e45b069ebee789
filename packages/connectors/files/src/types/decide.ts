import { excerpt, type Json } from "@tailrace/documents"
import { Blocked, suggest } from "@tailrace/pipeline"
import type { ColumnType, Expectation, Reading } from "../options.js"
import type { Column } from "../table.js"
import { type Converter, converterFor, type Spelling } from "./convert.js"
import { isAddress, isCode } from "./numbers.js"
import { familyOfType } from "./profile.js"
import type { Witness } from "./readings.js"
import { faultAt, ORDERS, type Subject, spellingOf, spellingWarnings, spellType } from "./spelling.js"
import { NULLS, NULLS_AMONG_VALUES } from "./words.js"

export interface TypedColumn extends Column {
  readonly warnings: ReadonlyArray<string>
  /** Throws a `Blocked` for a cell that does not fit a type which was given rather than inferred. */
  convert(cell: string, line: number): Json
}

export const givenType = ({ types = {} }: Reading, column: string): ColumnType | undefined =>
  Object.hasOwn(types, column) ? types[column] : types["*"]

/** The type that the options or the destination give a column. */
export const knownType = (reading: Reading, column: string): ColumnType | undefined =>
  givenType(reading, column) ?? reading.expected?.(column)?.type

export function checkGivenTypes(file: string, names: ReadonlyArray<string>, { types = {} }: Reading): void {
  const unknown = Object.keys(types).find((name) => name !== "*" && !names.includes(name))
  if (unknown === undefined || names.length === 0) return
  const remedy = suggest(unknown, names, `Its columns are ${names.join(", ")}.`)
  throw new Blocked({ place: file, message: `a type is given for ${unknown}, but it has no such column`, remedy })
}

/** Settles a column's type and spelling, or throws if only a person can. */
export function decideColumn(subject: Subject, delimiter: string): TypedColumn {
  const { name, profile, reading } = subject
  const given = givenType(reading, name)
  const expected = given === undefined ? reading.expected?.(name) : undefined
  const known = given ?? expected?.type
  const { type, reason, warning }: Guess = known === undefined ? guessType(subject, delimiter) : { type: known }
  const spelling = spellingOf(subject, type)
  const family = familyOfType(type)
  const remarks = [
    reason && profile.fitting > 0 && `line ${reason.line} has ${excerpt(reason.text, 30)}`,
    family === "number" && spelling.mark === "comma" && "decimal comma",
    family === "moment" && profile.hasOrderedDates && ORDERS[spelling.order],
    type === "timestamptz" && profile.zoneless && `offset ${reading.defaultOffset ?? "Z"} where none is given`,
  ]
  const warnings = [
    warning,
    expected?.type === "text" && checkTextKey(subject),
    ...spellingWarnings(subject, type, spelling),
  ]
  return {
    name,
    type,
    remark: remarks.filter(Boolean).join(", ") || undefined,
    isInt32: profile.isInt32,
    warnings: warnings.filter((found) => typeof found === "string"),
    convert: cellConverter(subject, type, spelling, expected),
  }
}

interface Guess {
  readonly type: ColumnType
  /** The value that keeps the column text. */
  readonly reason?: Witness
  readonly warning?: string
}

const isNamedLikeId = (name: string): boolean => /(?:^|[\s_.-])id$/i.test(name) || /[a-z]I[dD]$/.test(name)

/** The type that a column's values suggest. Where they may be something else, it is text or comes with a warning. */
function guessType(subject: Subject, delimiter: string): Guess {
  const { name, profile, reading } = subject
  const type = profile.type()
  if (typeof type !== "string") return { type: "text", reason: type }
  const otherwise = (what: string, { text }: Witness, meaning: string): Guess => ({
    type,
    warning: `column ${name} is read as ${what}; if ${excerpt(text, 30)} is ${meaning}, give ${spellType(subject, "text")}`,
  })
  const { commas, clock } = profile
  if (type === "time" && clock.possibleDuration) return otherwise("times of day", clock.possibleDuration, "a duration")
  // Data frames write whole numbers with a point once one value of the column is missing.
  // More zeros suggest an amount, unless the name says otherwise.
  const isId = isNamedLikeId(name) || (profile.pointZero?.text.endsWith(".0") && reading.isKey?.(name))
  if (type === "decimal" && profile.pointZero && isId) return { type: "integer" }
  if (commas.first === undefined || !commas.mayBeLists || reading.decimal !== undefined) return { type }
  if (profile.marks.ways[0] === "point")
    return commas.hasShortGroup ? { type } : otherwise("numbers", commas.first, "a list")
  if (delimiter === ";" && !commas.isUneven) return { type }
  if (delimiter !== "," || (commas.count === profile.fitting && !commas.isUneven))
    return otherwise("numbers with a decimal comma", commas.first, "a list")
  const choices = `give ${spellType(subject, "decimal")} for numbers, or ${spellType(subject, "text")}`
  const warning = `column ${name} stays text, since ${excerpt(commas.first.text, 30)} may be a list; ${choices}`
  return { type: "text", reason: commas.first, warning }
}

/** In a key of text, `1.0` and `1` are two rows. An id stops the read; anything else may be a version number. */
function checkTextKey(subject: Subject): string | undefined {
  const { name, profile, reading } = subject
  const { pointZero } = profile
  if (pointZero === undefined || !reading.isKey?.(name)) return undefined
  const [whole, message] = [pointZero.text.replace(/\.0+$/, ""), "may be a whole number, but the key holds text"]
  const choices = `${spellType(subject, "integer")} for the key ${whole}, or ${spellType(subject, "text")} to keep it as written`
  if (isNamedLikeId(name)) throw faultAt(subject, pointZero, message, `Give ${choices}.`)
  return `column ${name}: ${excerpt(pointZero.text, 30)} ${message}; give ${choices}`
}

function cellConverter(
  subject: Subject,
  type: ColumnType,
  spelling: Spelling,
  expected: Expectation | undefined,
): TypedColumn["convert"] {
  const { profile, reading } = subject
  const { nulls, spell } = reading
  const read: Converter = converterFor(type, spelling)
  const convert: TypedColumn["convert"] = (cell, line) => {
    const value = read(cell)
    if (value !== undefined) return value
    const text = cell.trim()
    if (text === "" || (nulls?.includes(text) ?? NULLS_AMONG_VALUES.test(text))) return null
    const trimmed = read(text)
    if (trimmed !== undefined) return trimmed
    // The option replaces the usual spellings, so it must repeat those that are in use.
    const spellings = new Set([...(nulls ?? NULLS), ...profile.nulls, text])
    const remedy = `Correct the file, or give ${spell("nulls", [...spellings])} if it stands for null.`
    const holder = expected === undefined ? "" : `, which ${expected.by} holds`
    throw faultAt(
      subject,
      { text, line },
      `is not of the type ${type}${holder}`,
      `${remedy} ${expected?.remedy ?? ""}`.trim(),
    )
  }
  const { code } = profile
  if (expected === undefined || code === undefined || familyOfType(type) !== "number") return convert
  const wouldChange = isCode(code.text) ? isCode : isAddress
  return (cell, line) => {
    const text = cell.trim()
    if (!wouldChange(text)) return convert(cell, line)
    const remedy = `${expected.remedy} To take it as a number, give ${spellType(subject, type)}.`
    throw faultAt(subject, { text, line }, `would not stay as written in ${expected.by}, which holds numbers`, remedy)
  }
}
