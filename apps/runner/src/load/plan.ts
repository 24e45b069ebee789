import { basename } from "node:path"
import { IS_EMPTY, type Reading, signOfFailure, type Table } from "@tailrace/files"
import { Blocked, suggest } from "@tailrace/pipeline"
import { UsageError } from "../usage-error.js"
import { PIPE } from "./source.js"
import {
  type ExistingColumn,
  type ExistingTable,
  FILE_COLUMN,
  type LoadPlan,
  type LoadTarget,
  type PlannedColumn,
} from "./target.js"

export interface Wishes {
  /** Where the file is, as `originOf` gives it. */
  readonly file: string
  readonly key: ReadonlyArray<string> | undefined
  readonly replace: boolean
  readonly append: boolean
  readonly force: boolean
}

const loosely = (name: string): string => name.toLowerCase().replace(/[\s_-]+/g, "_")

/** A header such as `First Name` goes into a column `first_name` that is there, rather than beside it. */
function existingColumn(target: LoadTarget, header: string): ExistingColumn | undefined {
  const { columns = [] } = target.existing ?? {}
  const name = target.nameFor(header) ?? header
  return (
    columns.find((column) => column.name === name) ?? columns.find((column) => loosely(column.name) === loosely(name))
  )
}

/** A column that is there already settles how its cells are read. */
export const expectedIn =
  (target: LoadTarget): Reading["expected"] =>
  (header) => {
    const { name, type, declared } = existingColumn(target, header) ?? {}
    const remedy = "Or change that column's type, or load into a new table."
    return type && { type, by: `the ${declared} column ${name} of ${target.label}`, remedy }
  }

/** Whether a header names a column of the key: the one that is given, or else any that the table has. */
export const isKeyIn =
  (target: LoadTarget, { key }: Wishes): Reading["isKey"] =>
  (header) => {
    const name = existingColumn(target, header)?.name ?? header
    return key ? key.includes(header) || key.includes(name) : (target.existing?.keys.flat().includes(name) ?? false)
  }

/** Whether the file may take the place of rows. */
export const replaces = ({ existing }: LoadTarget, { file, replace }: Wishes): boolean =>
  (replace && existing?.isEmpty !== true) || existing?.files.includes(file) === true

/** Refuses a file that looks like a failed export, before it can replace rows or add its text as a column. */
export const exportCheck =
  (target: LoadTarget, wishes: Wishes, place: string): Reading["checkOutline"] =>
  (outline) => {
    const { existing, takesOneLoad } = target
    const { replace, force } = wishes
    const known = existing?.columns.map(({ name }) => name).filter((name) => name !== FILE_COLUMN) ?? []
    const names = outline.names.map((header) => existingColumn(target, header)?.name ?? header)
    // What such a destination holds cannot be asked, so a file without rows must not replace it.
    const isBlind = takesOneLoad && replace && outline.rowCount === 0
    const sign =
      signOfFailure({ ...outline, names }, known, takesOneLoad && replace) ?? (isBlind ? "it has no rows" : undefined)
    const isReplacement = replaces(target, wishes)
    if (sign === undefined || force || !(isReplacement || outline.rowCount === 0 || sign === IS_EMPTY)) return
    const otherwise = names.length > 0 || (isReplacement && existing) ? " If it is right as it is, give --force." : ""
    throw new Blocked({ place, message: sign, remedy: `Check that it was exported in full.${otherwise}` })
  }

/** Settles where each column goes, and how the rows of an earlier load are kept from doubling. It throws. */
export function planLoad(table: Table, target: LoadTarget, wishes: Wishes): LoadPlan {
  const { existing, label } = target
  const columns = planColumns(table, target)
  const names = columns.map(({ name }) => name)
  const given = wishes.key?.map((wanted) => {
    const index = table.columns.findIndex(({ name }) => name === wanted)
    const name = names[index] ?? names.find((found) => found === wanted)
    if (name !== undefined) return name
    const remedy = suggest(wanted, names, `Its columns are ${names.join(", ")}.`)
    throw new UsageError({ place: "--key", message: `${table.name} has no column ${wanted}`, remedy })
  })
  const key = [...new Set(given ?? existing?.keys.find((unique) => unique.every((name) => names.includes(name))) ?? [])]
  const isKey = (unique: ReadonlyArray<string>): boolean =>
    unique.length === key.length && unique.every((name) => key.includes(name))
  if (existing !== undefined && key.length > 0 && !existing.keys.some(isKey)) {
    const remedy = "Give it a unique index on those columns, leave --key out, or load into a new table."
    throw new Blocked({ place: label, message: `it is not unique on ${key.join(", ")}`, remedy })
  }

  const fileColumn = existing?.columns.find(({ name }) => name === FILE_COLUMN)
  const room = (target.maxColumns ?? Number.POSITIVE_INFINITY) - (existing?.columns.length ?? 0)
  const added = columns.filter((column) => column.existing === undefined).length
  if (added > room) {
    const message = `${label} would have more than the ${target.maxColumns} columns that a table can`
    throw new Blocked({ place: table.name, message, remedy: "Split the file by columns." })
  }
  const marksFile =
    !names.includes(FILE_COLUMN) &&
    (existing === undefined ? key.length === 0 && !target.takesOneLoad && added < room : fileColumn !== undefined)
  const mayDouble = key.length === 0 && existing?.isEmpty === false && !wishes.replace && !wishes.append
  const onlyCompare = mayDouble && (!marksFile || isInDoubt(wishes.file, existing.files))
  if (marksFile && !onlyCompare) columns.push({ name: FILE_COLUMN, type: "text", existing: fileColumn })
  const unfilled = existing?.columns.find(
    (c) => c.notNull && !c.hasDefault && !columns.some(({ name }) => name === c.name),
  )
  if (unfilled !== undefined && table.rowCount > 0) {
    const remedy =
      "Add it to the file, rename the file's columns with --columns and --header true, or give it a default."
    throw new Blocked({
      place: table.name,
      message: `it has no column ${unfilled.name}, which ${label} requires`,
      remedy,
    })
  }
  const remove = wishes.replace ? "all" : mayDouble && !onlyCompare ? { file: wishes.file } : undefined
  if (columns.length === 0 && existing === undefined) {
    throw new Blocked({ place: table.name, message: IS_EMPTY, remedy: "A new table needs at least one column." })
  }
  const resets = remove === undefined ? [] : (existing?.columns.filter((column) => isReset(column, existing)) ?? [])
  return { columns, key, remove, onlyCompare, resets, force: wishes.force }
}

/** Other tables may refer to a key, and a default such as `now()` or a sequence's would only give another value. */
const isReset = ({ name, defaultSql, isGenerated }: ExistingColumn, { keys }: ExistingTable): boolean =>
  !isGenerated &&
  !keys.flat().includes(name) &&
  !/\w\((?!\d)|^CURRENT_|^LOCALTIME/i.test(defaultSql.replace(/'[^']*'/g, ""))

/** A file of the same name from elsewhere may be a newer version or the next month's, and so may a second pipe. */
function isInDoubt(file: string, loaded: ReadonlyArray<string>): boolean {
  const nameOf = (origin: string): string => basename(origin).replace(/\?\w+$/, "")
  return (file === PIPE || !loaded.includes(file)) && loaded.some((other) => nameOf(other) === nameOf(file))
}

function planColumns(table: Table, target: LoadTarget): Array<PlannedColumn> {
  const taken = new Map<string, string>()
  const remedy = "Rename the columns, in the file or with --columns and --header true."
  return table.columns.map(({ name: header, type, isSparse, isInt32 }) => {
    const existing = existingColumn(target, header)
    const name = existing?.name ?? target.nameFor(header)
    if (name === undefined)
      throw new Blocked({ place: table.name, message: `no column can be named "${header}"`, remedy })
    if (taken.has(name)) {
      throw new Blocked({
        place: table.name,
        message: `${taken.get(name)} and ${header} would both go into ${name}`,
        remedy,
      })
    }
    taken.set(name, header)
    return { name, type, existing, isSparse, isInt32 }
  })
}
