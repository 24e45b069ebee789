import type { Format } from "ajv"
import { fullFormats } from "ajv-formats/dist/formats.js"

/** Dates that Postgres has and RFC 3339 lacks. They pass as Postgres spells them, since no value may be replaced. */
const BEYOND_RFC_3339 = /^-?infinity$|^\d{4,}-\d\d-\d\d(?:T[\d:.]+Z)? BC$|^\d{5,}-\d\d-\d\d(?:T[\d:.]+Z)?$/

/** Settles the common case at a fraction of the full check's cost: UTC, and a day that the month has in every year. */
const PLAIN_DATE_TIME =
  /^\d{4}-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30))T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d+)?Z$/

function standard(name: "date" | "date-time" | "iso-time"): (text: string) => boolean {
  return (fullFormats[name] as { validate: (text: string) => boolean }).validate
}

const isDate = standard("date")
const isDateTime = standard("date-time")
const isTime = standard("iso-time")

export const formats: Record<string, Format> = {
  ...fullFormats,
  date: (text) => isDate(text) || BEYOND_RFC_3339.test(text),
  "date-time": (text) => PLAIN_DATE_TIME.test(text) || isDateTime(text) || BEYOND_RFC_3339.test(text),
  time: (text) => isTime(text) || text.startsWith("24:00:00"),
  integer: /^[+-]?\d+$/,
  number: /^(?:[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|NaN|-?Infinity)$/,
  macaddr: /^[\da-f]{2}(?:[:-][\da-f]{2}){5}$/i,
  macaddr8: /^[\da-f]{2}(?:[:-][\da-f]{2}){7}$/i,
}
