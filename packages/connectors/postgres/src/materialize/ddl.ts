import { Blocked, inSourceOrder, type SourceColumn } from "@tailrace/pipeline"
import { identifier, identifiers, label, qualified } from "../sql.js"
import { type Column, type Table, writtenRows } from "../tables.js"
import { conversion, isOurs, OUR_COMMENT, sizedType, widerType } from "./column-fit.js"
import { type ColumnSpec, columnsOf } from "./columns.js"
import { type TableBinding, tableOf } from "./config.js"
import { followsInference, timesAsSent, type Widening } from "./inferred-columns.js"
import { typedAsSource } from "./source-types.js"
import type { Survey } from "./survey.js"

/** What makes one table ready for its binding. */
export interface TablePlan {
  readonly statements: ReadonlyArray<string>
  /** The table ends up empty, so its binding must read its collection from the start. */
  readonly startsOver: boolean
  /** New columns, which the rows that are there will have no values in. */
  readonly unfilled: ReadonlyArray<string>
  /** Those of the statements that the task can do without. */
  readonly widenings?: ReadonlyArray<Widening>
}

const definition = ({ name, type, notNull }: ColumnSpec): string =>
  `${identifier(name)} ${type}${notNull ? " NOT NULL" : ""}`

function keyConstraint(columns: ReadonlyArray<ColumnSpec>, { version }: Survey): string {
  const keys = columns.filter((column) => column.isKey)
  const unique = version < 150_000 ? "UNIQUE" : "UNIQUE NULLS NOT DISTINCT"
  const kind = keys.every((key) => key.notNull) ? "PRIMARY KEY" : unique
  return `${kind} (${identifiers(keys.map(({ name }) => name))})`
}

const newColumns = (
  binding: TableBinding,
  specs: ReadonlyArray<ColumnSpec>,
  source: ReadonlyArray<SourceColumn>,
): Array<ReturnType<typeof typedAsSource>> =>
  inSourceOrder(specs, ({ field }) => field.field, source).map((spec) =>
    typedAsSource(spec, qualified(tableOf(binding)), source),
  )

export function createTable(binding: TableBinding, survey: Survey, source: ReadonlyArray<SourceColumn>): TablePlan {
  const name = qualified(tableOf(binding))
  const specs = columnsOf(binding)
  const columns = newColumns(binding, specs, source)
  const parts = [...columns.map(definition), ...(binding.deltaUpdates ? [] : [keyConstraint(specs, survey)])]
  const statements = [
    `CREATE TABLE ${name} (\n  ${parts.join(",\n  ")}\n)`,
    `COMMENT ON TABLE ${name} IS '${OUR_COMMENT}'`,
    ...columns.flatMap(({ comments }) => comments),
    ...(binding.resource.afterCreate?.trim() ? [binding.resource.afterCreate.trim().replace(/;$/, "")] : []),
  ]
  return { statements, startsOver: true, unfilled: [] }
}

/** Adds, widens and relaxes columns. Only a binding that `rebuilds` loses any values. Throws `Blocked`. */
export function alterTable(
  binding: TableBinding,
  table: Table,
  survey: Survey,
  source: ReadonlyArray<SourceColumn>,
): TablePlan {
  const specs = columnsOf(binding)
  const name = qualified(table)
  checkKey(binding, table, specs)
  const document = specs.find(({ field }) => field === binding.document)
  const changes: Array<string> = []
  const unfilled: Array<string> = []
  const widenings: Array<Widening> = []
  let [empties, startsOver] = [false, false]
  const alter = (column: Column, change: string): void => {
    changes.push(`ALTER TABLE ${name} ALTER COLUMN ${identifier(column.name)} ${change}`)
  }

  for (const column of table.columns) {
    const spec = specs.find(({ name }) => name === column.name)
    const fit = spec && survey.fit(table, column, spec)
    const isCleared = fit === "incompatible" && !spec?.isKey && spec?.isRewritten
    if (mustAdmitNull(table, column, spec) || (isCleared && column.notNull)) alter(column, "DROP NOT NULL")
    const wanted = spec && survey.resolve(spec.type)
    if (spec === undefined || wanted === undefined || fit === "fits") continue
    if (fit === "widen") {
      const type = widerType(column, survey.types, wanted, spec.type)
      const from = sizedType(survey.types, column.typeOid, column.typeModifier)
      alter(column, `TYPE ${type} USING ${conversion(identifier(column.name), from, wanted, type)}`)
      if (!followsInference(table, spec)) continue
      const asSent = timesAsSent(table, column, spec, type, document)
      widenings.push({ table, column, statement: changes.at(-1) as string, asSent })
    } else if (binding.rebuilds) {
      empties ||= !isCleared
      startsOver ||= !spec.isRewritten
      alter(column, `TYPE ${spec.type} USING NULL`)
    } else {
      const message = `its column ${column.name} has just become ${column.type}`
      throw new Blocked({ place: label(table), message, remedy: "Run again." })
    }
  }
  for (const spec of newColumns(binding, missingColumns(binding, table), source)) {
    changes.push(`ALTER TABLE ${name} ADD COLUMN ${definition({ ...spec, notNull: false })}`, ...spec.comments)
    if (!spec.isRewritten && !spec.field.isNew) unfilled.push(spec.name)
  }
  return {
    statements: [...(empties ? [`DELETE FROM ${writtenRows(table)}`] : []), ...changes],
    startsOver,
    unfilled,
    widenings,
  }
}

export const missingColumns = (binding: TableBinding, table: Table | undefined): Array<ColumnSpec> =>
  columnsOf(binding).filter((spec) => !table?.columns.some((column) => column.name === spec.name))

/** A NOT NULL column would refuse every row if nothing fills it, and some rows if its field may be missing. */
function mustAdmitNull(table: Table, column: Column, spec: ColumnSpec | undefined): boolean {
  const isInKey = table.uniqueIndexes.some((index) => index.primary && index.columns.includes(column.name))
  if (!column.notNull || column.generated !== null || isInKey) return false
  return spec === undefined
    ? !column.hasDefault
    : !spec.notNull && table.owned && !(column.hasDefault && !isOurs(table))
}

function checkKey({ deltaUpdates }: TableBinding, table: Table, specs: ReadonlyArray<ColumnSpec>): void {
  const keys = specs.filter((spec) => spec.isKey).map(({ name }) => name)
  const onKey = table.uniqueIndexes.filter(
    ({ columns }) => columns.length === keys.length && keys.every((name) => columns.includes(name)),
  )
  const refuse = (message: string, remedy: string): never => {
    throw new Blocked({ place: label(table), message, remedy: `${remedy} or write to another table.` })
  }
  if (deltaUpdates) {
    if (onKey.length > 0)
      refuse(`it is unique on ${keys.join(", ")}, but delta updates repeat keys`, "Drop that constraint,")
  } else if (onKey.length === 0) {
    refuse(
      `it is not unique on ${keys.join(", ")}`,
      `Run CREATE UNIQUE INDEX ON ${qualified(table)} (${identifiers(keys)});`,
    )
  }
}
