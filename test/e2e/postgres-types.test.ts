import { collectionOfTable, discoverTables } from "@tailrace/postgres"
import { Effect, Redacted } from "effect"
import { Postgres } from "tailrace/postgres"
import { expect, test } from "vitest"
import { database, directory } from "../support/fixtures.js"
import { runUntilIdle } from "../support/in-process.js"
import { mirrorScene } from "../support/mirror.js"
import { documentsOf } from "../support/postgres-scene.js"
import { seededRandom } from "../support/random.js"

const SEED = Number(process.env.SEED ?? 4)

/** By type: a maker of the text of a random value. */
function generators(random, version) {
  const pick = (...choices) => {
    const choice = choices[random(choices.length)]
    return typeof choice === "function" ? choice() : choice
  }
  const many = (most, item, glue = "") => Array.from({ length: random(most + 1) }, item).join(glue)
  const digits = (most) => `${random(10)}${many(most - 1, () => random(10))}`
  const sign = () => pick("", "-")
  const two = (below, from = 0) => String(from + random(below)).padStart(2, "0")
  const byte = () => random(256).toString(16).padStart(2, "0")
  const bytes = (count, glue) => Array.from({ length: count }, byte).join(glue)
  const text = () => many(8, () => pick(..."a\\\"' ,{}()\t\n\r;é日🚢\ufeff", "NULL", "\\N", "\\."))
  const float = (exponent) => () =>
    pick(
      "NaN",
      "Infinity",
      "-Infinity",
      "-0",
      `${sign()}${digits(20)}`,
      `${sign()}${random(9) + 1}.${digits(18)}e${sign()}${random(exponent)}`,
    )
  const day = () => `${pick(1970 + random(99), 1000 + random(999), 10_000 + random(9999))}-${two(12, 1)}-${two(28, 1)}`
  const time = () => `${two(24)}:${two(60)}:${two(60)}.${digits(6)}`
  const zone = () => `${pick("+", "-")}${two(14)}${pick("", ":30", ":45:12")}`
  const dated = (make) => () =>
    pick("infinity", "-infinity", make, make, make, () => `${make().replace(/^\d+/, "0044")} BC`)
  const json = () =>
    pick(
      "null",
      "1.50",
      `${random(9) + 1}${digits(25)}`,
      () => JSON.stringify(text()),
      () => `[ ${many(2, json, " , ")}]`,
      () => `{"__proto__": ${json()}}`,
    )
  const point = () => `(${random(99)}.${digits(17)},-${digits(3)})`
  const range = (low, high) => () => pick("empty", "(,)", `[${low()},)`, `(${low()},${high()}]`)
  const ranges = {
    int4: range(
      () => `-${digits(8)}`,
      () => 1 + random(99),
    ),
    int8: range(
      () => `-${digits(18)}`,
      () => 1 + random(99),
    ),
    num: range(
      () => `-1.${digits(30)}`,
      () => "2.50",
    ),
    date: range(() => "0044-03-15 BC", day),
    ts: range(
      () => "-infinity",
      () => `${day()} ${time()}`,
    ),
    tstz: range(
      () => "0999-01-01",
      () => `${day()} ${time()}${zone()}`,
    ),
  }
  return {
    bool: () => pick("t", "f"),
    int2: () => pick(-32768, random(32768)),
    int4: () => pick(-2147483648, sign() + digits(9)),
    int8: () => pick("9223372036854775807", "-9223372036854775808", sign() + digits(18)),
    oid: () => pick(4294967295, random(1e9)),
    numeric: () => pick("NaN", version < 14 ? "0" : "-Infinity", "1.500", `${sign()}${digits(40)}.${digits(40)}`),
    "numeric(12,2)": () => `${sign()}${digits(9)}.${digits(4)}`,
    float4: float(37),
    float8: float(300),
    money: () => `${sign()}${digits(15)}.${two(100)}`,
    text,
    "varchar(40)": text,
    "char(40)": text,
    name: text,
    '"char"': () => pick("a", "\\", '"', ""),
    bytea: () => `\\x${many(9, byte)}`,
    "bit(3)": () => pick("101", "000"),
    varbit: () => many(70, () => random(2)),
    date: dated(day),
    time: () => pick("24:00", time, time),
    timetz: () => time() + zone(),
    timestamp: dated(() => `${day()} ${time()}`),
    "timestamp(2)": dated(() => `${day()} ${time()}`),
    timestamptz: dated(() => `${day()} ${time()}${zone()}`),
    interval: () => `${sign()}${digits(4)} mons ${sign()}${digits(4)} days ${pick("+", "-")}${time()}`,
    "interval day to second(3)": () => `${digits(3)} days ${time()}`,
    uuid: () => bytes(16, ""),
    json,
    jsonb: json,
    jsonpath: () => `$.a[${random(9)}] ? (@ > ${random(99)}.5)`,
    inet: () => pick(`10.${random(256)}.0.1`, "::ffff:1.2.3.4/100"),
    cidr: () => pick(`10.${random(256)}/16`, "2001:db8::/32"),
    macaddr: () => bytes(6, ":"),
    macaddr8: () => bytes(8, ":"),
    point,
    line: () => `{1,${digits(5)}.5,-2}`,
    lseg: () => `[${point()},${point()}]`,
    box: () => `${point()},${point()}`,
    path: () => `[${point()},${point()}]`,
    polygon: () => `(${point()},${point()},${point()})`,
    circle: () => `<${point()},${digits(3)}>`,
    tsvector: () => `'a b':${1 + random(99)}A 'it''s'`,
    tsquery: () => `a${digits(2)} & !(b | c:*)`,
    pg_lsn: () => `${byte()}/${bytes(4, "")}`,
    pg_snapshot: () => `10:2${digits(5)}0:10,14`,
    tid: () => `(${digits(8)},${random(99)})`,
    xid8: () => `1${digits(18)}`,
    int2vector: () => many(3, () => random(99), " "),
    regtype: () => pick("int4", "text[]"),
    xml: () => pick(`<a b="${digits(3)}">é &amp;\n</a>`, "plain <i/>"),
    ...Object.fromEntries(
      Object.entries(ranges).flatMap(([name, make]) => [
        [`${name}range`, make],
        ...(version < 14 ? [] : [[`${name}multirange`, () => `{${many(2, make, ",")}}`]]),
      ]),
    ),
    mood: () => pick("sad", 'so "so", really'),
    positive: () => `1${digits(5)}.${digits(3)}`,
    pair: () => `("${text().replace(/["\\]/g, "\\$&")}",${pick("", `${day()} ${time()}`)})`,
    floats: () => `[1.${digits(17)},3)`,
  }
}

const USER_TYPES = `CREATE TYPE mood AS ENUM ('sad', 'so "so", really'); CREATE DOMAIN positive AS numeric(10,3) CHECK (VALUE > 0);
  CREATE TYPE pair AS (name text, at timestamptz); CREATE TYPE floats AS RANGE (subtype = float8)`

const SETTINGS =
  "SET TimeZone = 'UTC'; SET DateStyle = 'ISO, YMD'; SET IntervalStyle = 'iso_8601'; SET extra_float_digits = 3"

test(`random rows of every type arrive as equal text, and the same from backfill and log (SEED=${SEED})`, async () => {
  const random = seededRandom(SEED)
  const types = Object.entries(generators(random, await (await database()).version()))
  const columns = types.flatMap(([type], index) => [`v${index} ${type}`, `a${index} ${type}[]`])
  const { source, copy, sync } = await mirrorScene(`${USER_TYPES}; CREATE TABLE every (id int PRIMARY KEY, ${columns})`)
  for (const [side, zone, style] of [
    [source, "Asia/Kathmandu", "German"],
    [copy, "America/St_Johns", "SQL, DMY"],
  ]) {
    const odd = [
      `TimeZone = '${zone}'`,
      `DateStyle = '${style}'`,
      "IntervalStyle = sql_standard",
      "extra_float_digits = -3",
      "bytea_output = escape",
      "array_nulls = off",
    ]
    const name = await side.value("SELECT current_database()")
    await side.run([...odd.map((setting) => `ALTER DATABASE ${name} SET ${setting}`), SETTINGS].join(";"))
  }

  const arrayOf = (type, make) => {
    const item = () => (random(5) === 0 ? "NULL" : `"${String(make()).replace(/["\\]/g, "\\$&")}"`)
    const list = (sizes) =>
      `{${Array.from({ length: sizes[0] }, () => (sizes[1] ? list(sizes.slice(1)) : item())).join(type === "box" ? ";" : ",")}}`
    return [() => "{}", () => list([3]), () => list([2, 1, 2]), () => `[-1:0]=${list([2])}`][random(4)]()
  }
  const ROWS = 40
  for (let id = 1; id <= ROWS; id++) {
    const values = types
      .flatMap(([type, make]) => [String(make()), arrayOf(type, make)])
      .map((value) => (random(8) === 0 ? null : value))
    await source.run(`INSERT INTO every VALUES (${id}, ${values.map((_, index) => `$${index + 1}`)})`, values)
  }
  const [table] = await Effect.runPromise(discoverTables({ url: Redacted.make(source.url) }))
  const nested = Postgres.capture("nested", {
    url: source.url,
    tables: { every: collectionOfTable("every", table, "nested") },
  })
  const dataDir = directory()
  await Promise.all([sync(), runUntilIdle(dataDir, nested)])
  await source.run(
    `CREATE TEMP TABLE again AS TABLE every; UPDATE again SET id = id + ${ROWS}; INSERT INTO every TABLE again`,
  )
  await Promise.all([sync(), runUntilIdle(dataDir, nested)])

  const all = `SELECT ${table.columns.map(({ name }) => name)} FROM every ORDER BY id`
  const [expected, found] = [await source.rows(all), await copy.rows(all)]
  expect(found).toHaveLength(2 * ROWS)
  for (const [index, column] of columns.entries())
    expect(
      found.map((row) => row[index + 1]),
      column,
    ).toEqual(expected.map((row) => row[index + 1]))
  const documents = (await documentsOf(dataDir, "every", "--reduce")).map(({ id, ...rest }) => rest)
  expect(documents).toHaveLength(2 * ROWS)
  expect(documents.slice(ROWS)).toEqual(documents.slice(0, ROWS))
})
