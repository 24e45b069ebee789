import { suggest } from "@tailrace/pipeline"
import { UsageError } from "../usage-error.js"

export type Options = Readonly<Record<string, string | number | boolean>>

const NUMBERS = ["backfill", "replicas", "maxFileBytes"]

export const wrong = (message: string, remedy: string): UsageError =>
  new UsageError({ place: "destination", message, remedy })

/** Takes the query off a URL, as options. It throws. */
export function splitOptions(url: string, known: ReadonlyArray<string>): readonly [address: string, options: Options] {
  const [address = "", query = ""] = url.split(/\?(.*)/s)
  const names = [...known, "backfill"]
  const options = [...new URLSearchParams(query)].map(([name, text]) => {
    if (!names.includes(name))
      throw wrong(
        "its query has an option that is not known",
        suggest(name, names, `The options are ${names.join(", ")}.`),
      )
    if (NUMBERS.includes(name) && !/^\d{1,15}$/.test(text)) throw wrong(`${name} is no whole number`, "Correct it.")
    if (name === "header" && !/^(?:true|false)$/.test(text))
      throw wrong("header is neither true nor false", "Correct it.")
    return [name, NUMBERS.includes(name) ? Number(text) : name === "header" ? text === "true" : text]
  })
  return [address, Object.fromEntries(options)]
}
