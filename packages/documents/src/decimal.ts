const NUMBER = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/

/** Postgres's `numeric` reaches 131,072 digits; the bound keeps `1e999999999` from exhausting memory. */
const MAX_EXPONENT = 150_000

/** An exact decimal number, `units / 10^scale`. It keeps its scale, so `1.50` stays `1.50`. */
export class Decimal {
  constructor(
    /** Its digits, as a whole number. */
    readonly units: bigint,
    /** How many digits follow the point. */
    readonly scale: number,
  ) {}

  /** Reads plain or scientific notation; anything else, `NaN` included, gives `undefined`. */
  static parse(text: string): Decimal | undefined {
    const [, sign, whole = "", fraction = "", exponent = "0"] = NUMBER.exec(text) ?? []
    const scale = fraction.length - Number(exponent)
    if (whole + fraction === "" || Math.abs(scale) > MAX_EXPONENT || whole.length > MAX_EXPONENT) return undefined
    const units = BigInt(`${sign === "-" ? "-" : ""}${whole}${fraction}`)
    return scale >= 0 ? new Decimal(units, scale) : new Decimal(units * 10n ** BigInt(-scale), 0)
  }

  /** A double counts as the shortest decimal that reads back as it: `0.1` is exactly one tenth. */
  static from(value: Numeric): Decimal {
    if (value instanceof Decimal) return value
    if (typeof value === "bigint" || Number.isSafeInteger(value)) return new Decimal(BigInt(value), 0)
    const parsed = Decimal.parse(String(value))
    if (parsed === undefined) throw new RangeError(`${value} is not a finite number`)
    return parsed
  }

  /** The exact sum, with as many places as the longer has. */
  plus(other: Decimal): Decimal {
    const scale = Math.max(this.scale, other.scale)
    return new Decimal(this.unitsAt(scale) + other.unitsAt(scale), scale)
  }

  /** The same number with the other sign. */
  negated(): Decimal {
    return new Decimal(-this.units, this.scale)
  }

  /** Negative if this is less than the other, zero if they are equal, and else positive. */
  compare(other: Decimal): number {
    const difference = this.plus(other.negated()).units
    return difference < 0n ? -1 : difference > 0n ? 1 : 0
  }

  /** The simplest value equal to this one: a `number` if that loses nothing, else a `bigint`, else a `Decimal`. */
  simplify(): Numeric {
    const text = this.scale === 0 ? this.toString() : this.toString().replace(/\.?0+$/, "")
    const double = Number(text)
    if (!text.includes(".")) return Number.isSafeInteger(double) ? double : BigInt(text)
    return Number.isFinite(double) && Decimal.from(double).compare(this) === 0 ? double : (Decimal.parse(text) ?? this)
  }

  /** All its digits, with no exponent. */
  toString(): string {
    const sign = this.units < 0n ? "-" : ""
    const digits = (this.units < 0n ? -this.units : this.units).toString().padStart(this.scale + 1, "0")
    return this.scale === 0 ? sign + digits : `${sign}${digits.slice(0, -this.scale)}.${digits.slice(-this.scale)}`
  }

  /** Arithmetic and `JSON.stringify` would change the value in silence, so they throw, as they do for a `bigint`. */
  valueOf(): never {
    throw new TypeError(`${this.toString()} does not fit a JavaScript number; use its methods or its toString()`)
  }

  /** Throws, as `valueOf` does. */
  toJSON(): never {
    return this.valueOf()
  }

  private unitsAt(scale: number): bigint {
    return scale === this.scale ? this.units : this.units * 10n ** BigInt(scale - this.scale)
  }
}

export type Numeric = number | bigint | Decimal

export const isNumeric = (value: unknown): value is Numeric =>
  typeof value === "number" || typeof value === "bigint" || value instanceof Decimal

/** Reads a number's text as the simplest value that keeps it exact, or `undefined` if it is no finite number. */
export function parseNumber(text: string): Numeric | undefined {
  const double = Number(text)
  // A double that prints as the same text is exact, but whole numbers past 2^53 are always `bigint`s.
  if (Number.isFinite(double) && String(double) === text && (Number.isSafeInteger(double) || /[.e]/.test(text))) {
    return double
  }
  const exact = Decimal.parse(text)
  const isScientificDouble = /e/i.test(text) && Number.isFinite(double) && exact?.compare(Decimal.from(double)) === 0
  return isScientificDouble ? double : exact?.simplify()
}
