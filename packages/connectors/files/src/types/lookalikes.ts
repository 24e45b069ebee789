/** Values that are spelled like one thing and may be another. Each class gathers one column's evidence. */
import type { Witness } from "./readings.js"

/** `1,2` may be a decimal or a list of two numbers, and `100,200,300` one number or three. */
export class CommaEvidence {
  /** The first value with a comma. */
  first: Witness | undefined
  /** How many values have a comma. */
  count = 0
  /** Every one of them is also a list of whole numbers, which `1,05` and `1.234,5` are not. */
  mayBeLists = true
  /** Some value starts like `1,234`. The items of a list seldom differ in length so. */
  hasShortGroup = false
  private fewestPlaces = Number.POSITIVE_INFINITY
  private mostPaddedPlaces = 0

  observe(witness: Witness): void {
    const { text } = witness
    const places = text.length - text.lastIndexOf(",") - 1
    this.first ??= witness
    this.count++
    this.mayBeLists &&= /^\d[\d,]*$/.test(text) && !/,0\d/.test(text)
    this.hasShortGroup ||= /^\d\d?,\d{3}(?!\d)/.test(text)
    this.fewestPlaces = Math.min(this.fewestPlaces, places)
    if (text.endsWith("0")) this.mostPaddedPlaces = Math.max(this.mostPaddedPlaces, places)
  }

  /** A program that writes `3,10` pads every fraction, and so does not write `1,2`. */
  get isUneven(): boolean {
    return this.mostPaddedPlaces > this.fewestPlaces
  }
}

/** `3:45` may be a time of day, or minutes and seconds. */
export class ClockEvidence {
  private firstShort: Witness | undefined
  private firstUnpadded: Witness | undefined
  private hasSeconds = false
  private hasHalfOfDay = false

  observe(witness: Witness): void {
    const { text } = witness
    if (/m\.?$/i.test(text)) this.hasHalfOfDay = true
    else if (text.length > 5) this.hasSeconds = true
    else {
      this.firstShort ??= witness
      if (text.length < 5) this.firstUnpadded ??= witness
    }
  }

  /** A value of two parts, unless AM or PM shows that the column holds times of day. */
  get possibleDuration(): Witness | undefined {
    return this.hasHalfOfDay ? undefined : this.firstShort
  }

  /** Durations are written without a leading zero, and get a third part from one hour on. */
  get likelyDuration(): Witness | undefined {
    return this.possibleDuration && (this.hasSeconds ? this.firstShort : this.firstUnpadded)
  }
}

/** In `24/01/15` either end may be the year. It is usually the end that changes less from row to row. */
export class YearEvidence {
  private readonly starts = new Set<string>()
  private readonly months = new Set<string>()
  private readonly ends = new Set<string>()

  observe(text: string): void {
    const [, start, month = "", end] = /^(\d\d)\D+(\d\d?)\D+(\d\d?)/.exec(text) ?? []
    if (start === undefined || end === undefined) return
    this.starts.add(start)
    this.months.add(month)
    this.ends.add(end)
  }

  /** The dates differ, and nothing suggests that they end with the year. */
  get mayWellBeFirst(): boolean {
    const [starts, ends] = [this.starts.size, this.ends.size]
    return starts < ends || (starts === 1 && this.months.size > 1)
  }
}
