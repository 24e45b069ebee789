import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "./connection.js"
import { C_MONEY, type MoneyFormat, moneyFormatOf } from "./money.js"

/** A type with its domains seen through. */
export interface PostgresType {
  /** The name in `pg_type`, such as `int8`, if it is built in. */
  readonly builtIn: string | undefined
  readonly element: PostgresType | undefined
  /** What stands between the items in an array of this type. */
  readonly delimiter: string
  /** The schema of the operators that order it, as SQL spells it, unless they are built in. */
  readonly operators?: string | undefined
  readonly isComposite?: boolean | undefined
  /** Of a range or multirange: the type of its bounds. */
  readonly bound?: PartType | undefined
  /** Of a composite: the types of its fields. */
  readonly fields?: ReadonlyArray<PartType> | undefined
  /** Of `money`: how the session spells it. */
  readonly money?: MoneyFormat | undefined
}

type PartType = PostgresType & { readonly modifier: number }

interface TypeRow {
  readonly oid: number
  readonly name: string | null
  readonly base: number
  readonly baseModifier: number
  readonly element: number
  readonly delimiter: string
  readonly operators?: string | null
  readonly isComposite?: boolean
  readonly bound?: number | null
  readonly fields?: ReadonlyArray<readonly [oid: number, modifier: number]> | null
}

const UNKNOWN: PostgresType = { builtIn: undefined, element: undefined, delimiter: "," }

/** A database's types, by oid. One that was made later passes as text. */
export class TypeCatalog {
  private constructor(
    private readonly rows: ReadonlyMap<number, TypeRow>,
    readonly money = C_MONEY,
  ) {}

  static load(database: Database): Effect.Effect<TypeCatalog, Failure> {
    const types = database.query<TypeRow>(`
      SELECT pg_type.oid, CASE WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname END AS name,
        typbasetype AS base, typtypmod AS "baseModifier", typdelim AS delimiter,
        CASE WHEN typinput = 'array_in'::regproc THEN typelem ELSE 0 END AS element,
        typtype = 'c' AS "isComposite", operators,
        CASE WHEN typtype IN ('r', 'm') THEN (SELECT rngsubtype FROM pg_range
          WHERE pg_type.oid::text IN (rngtypid::text, to_json(pg_range) ->> 'rngmultitypid')) END AS bound,
        -- Every table has a composite type, but few of those are used as one.
        CASE WHEN typtype = 'c' AND EXISTS (SELECT FROM pg_depend
          WHERE refclassid = 'pg_type'::regclass AND refobjid IN (pg_type.oid, typarray) AND deptype = 'n')
        THEN (SELECT json_agg(ARRAY[atttypid::int8, atttypmod] ORDER BY attnum) FROM pg_attribute
          WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped) END AS fields
      FROM pg_type LEFT JOIN (
        SELECT opcintype, opcnamespace::regnamespace::text AS operators FROM pg_opclass
        WHERE opcdefault AND opcmethod = (SELECT oid FROM pg_am WHERE amname = 'btree')
          AND opcnamespace <> 'pg_catalog'::regnamespace
      ) ordering ON opcintype = pg_type.oid`)
    return Effect.zipWith(
      types,
      moneyFormatOf(database),
      (rows, money) => new TypeCatalog(new Map(rows.map((row) => [row.oid, row])), money),
    )
  }

  /** For a server whose catalog cannot be asked: the names of its built-in types, by oid. */
  static of(names: Readonly<Record<number, string>>): TypeCatalog {
    const plain = { base: 0, baseModifier: -1, element: 0, delimiter: "," }
    return new TypeCatalog(new Map(Object.entries(names).map(([oid, name]) => [+oid, { ...plain, oid: +oid, name }])))
  }

  get(oid: number): PostgresType {
    const row = this.rows.get(oid)
    if (row === undefined) return UNKNOWN
    if (row.base !== 0) return this.get(row.base)
    const element = row.element === 0 ? undefined : this.get(row.element)
    const { name, delimiter, operators, isComposite } = row
    const part = (own: number, modifier = -1): PartType => ({
      ...this.get(own),
      modifier: this.modifierOf(own, modifier),
    })
    const parts = {
      bound: row.bound ? part(row.bound) : undefined,
      fields: row.fields?.map((field) => part(...field)),
      money: name === "money" ? this.money : undefined,
    }
    return { builtIn: name ?? undefined, element, delimiter, operators: operators ?? undefined, isComposite, ...parts }
  }

  /** The modifier that holds for a column's values, or for their items, through any domains. */
  modifierOf(oid: number, modifier: number): number {
    const [base, own] = this.beneathDomains(oid, modifier)
    const element = this.rows.get(base)?.element ?? 0
    return element === 0 ? own : this.modifierOf(element, own)
  }

  /** The type and modifier that a domain stands for; any other type stands for itself. */
  beneathDomains(oid: number, modifier: number): readonly [oid: number, modifier: number] {
    const row = this.rows.get(oid)
    return row === undefined || row.base === 0 ? [oid, modifier] : this.beneathDomains(row.base, row.baseModifier)
  }
}

/** Whether its text has amounts of `money` in it, at any depth. */
export const holdsMoney = ({ money, element, bound, fields = [] }: PostgresType): boolean =>
  money !== undefined || [element, bound, ...fields].some((part) => part !== undefined && holdsMoney(part))
