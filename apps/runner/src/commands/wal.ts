import { Blocked, type Failure, messageOf } from "@tailrace/pipeline"
import { connectTo, type SlotLag, sampleWal, summarizeWal, type WalWindow, writtenBetween } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import { print, printJsonLines } from "../output.js"
import { formatBytes, formatTable } from "../text-table.js"
import { UsageError } from "../usage-error.js"
import { WalHistory } from "../wal-history.js"

interface WalInput {
  readonly url: string
  readonly interval: number
  readonly follow: boolean
  readonly json: boolean
  readonly dataDir: string
}

type Report = {
  readonly time: string
  readonly lsn: string
  /** Since the sample before. */
  readonly bytes: number
  readonly seconds: number
  readonly bytesPerSecond: number
  readonly windows: ReadonlyArray<WalWindow>
  readonly slots: ReadonlyArray<SlotLag>
}

export default ({ url, interval, follow, json, dataDir }: WalInput): Effect.Effect<void, Failure | UsageError> =>
  Effect.gen(function* () {
    if (!(interval >= 0.1 && interval <= 86_400))
      return yield* new UsageError({
        place: "--interval",
        message: "it is out of range",
        remedy: "Give 0.1 to 86400 seconds.",
      })
    const onDisk = <A>(action: () => A): Effect.Effect<A, Blocked> =>
      Effect.try({
        try: action,
        catch: (cause) =>
          new Blocked({ place: dataDir, message: messageOf(cause), remedy: "Give another --data-dir." }),
      })
    const look = Effect.scoped(
      Effect.flatMap(connectTo({ url: Redacted.make(url) }), (database) =>
        Effect.map(sampleWal(database), (found) => ({ ...found, place: database.place })),
      ),
    )
    const first = yield* look
    const history = yield* onDisk(() => new WalHistory(dataDir, first.place))
    yield* onDisk(() => history.add(first.sample))
    let previous = first.sample
    let last: Report | undefined

    const measure = Effect.gen(function* () {
      yield* Effect.sleep(interval * 1000)
      const { sample, slots } = yield* look
      yield* onDisk(() => history.add(sample))
      const [bytes, seconds] = [writtenBetween(previous, sample) ?? 0, (sample.at - previous.at) / 1000]
      previous = sample
      const now = { time: new Date(sample.at).toISOString(), lsn: sample.lsn, bytes, seconds }
      last = {
        ...now,
        bytesPerSecond: bytes && Math.round(bytes / seconds),
        windows: summarizeWal(history.samples),
        slots,
      }
      yield* json ? printJsonLines([last]) : print(liveLine(last))
    })
    const summary = Effect.suspend(() => (json || last === undefined ? Effect.void : print(summaryOf(last))))
    const ridingOut = measure.pipe(
      Effect.catchTag("Transient", ({ message }) => Effect.logWarning(`${message} (retrying)`)),
      Effect.repeat(Schedule.forever),
    )
    yield* Effect.ensuring(follow ? ridingOut : measure, summary)
  })

const size = (bytes: number | null): string => (bytes === null ? "-" : formatBytes(bytes))

const liveLine = ({ time, lsn, bytes, seconds, bytesPerSecond }: Report): string =>
  `${time}  ${lsn}  ${size(bytes)} in ${seconds.toFixed(1)} s  ${size(bytesPerSecond)}/s\n`

const table = ([header = [], ...rows]: ReadonlyArray<ReadonlyArray<string>>): string => `\n${formatTable(header, rows)}`

function summaryOf({ windows, slots }: Report): string {
  const totals = table([
    ["WINDOW", "SAMPLES", "COVERED", "WAL", "PER MINUTE", "RATE"],
    ...windows.map(({ window, samples, seconds, bytes, bytesPerMinute, bytesPerSecond }) => [
      window,
      String(samples),
      seconds < 120 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`,
      size(bytes),
      size(bytesPerMinute),
      `${size(bytesPerSecond)}/s`,
    ]),
  ])
  if (slots.length === 0) return `${totals}\nThere are no replication slots.\n`
  return `${totals}${table([
    ["SLOT", "KIND", "DATABASE", "ACTIVE", "STATUS", "LAG", "RETAINED"],
    ...slots.map(({ name, kind, database, active, status, lagBytes, retainedBytes }) => [
      ...[name, kind, database ?? "-", active ? "yes" : "no", status ?? "-"],
      ...[size(lagBytes), size(retainedBytes)],
    ]),
  ])}`
}
