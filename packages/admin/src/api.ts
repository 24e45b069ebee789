import * as HttpApi from "@effect/platform/HttpApi"
import * as HttpApiEndpoint from "@effect/platform/HttpApiEndpoint"
import * as HttpApiGroup from "@effect/platform/HttpApiGroup"
import * as HttpApiSchema from "@effect/platform/HttpApiSchema"
import * as OpenApi from "@effect/platform/OpenApi"
import * as Schema from "effect/Schema"
import { CollectionReport, ConnectorReport, History, Tail, WalReport } from "./insights.js"
import { FailureReport, PipelineReport, RejectReport } from "./reports.js"

/** The request could not be carried out, for the reason given. */
export class Declined extends Schema.TaggedError<Declined>()(
  "Declined",
  FailureReport.fields,
  HttpApiSchema.annotations({ status: 409 }),
) {}

const task = Schema.optional(Schema.String).annotations({ description: "A task's name. The default is all tasks." })
const TaskNames = Schema.Struct({ tasks: Schema.Array(Schema.String) })
const about = (description: string): ReturnType<typeof OpenApi.annotations> => OpenApi.annotations({ description })

export const MAX_LISTED_REJECTS = 10_000

const pipeline = HttpApiGroup.make("pipeline")
  .add(
    HttpApiEndpoint.get("status", "/status").addSuccess(PipelineReport).annotateContext(about("How each task stands.")),
  )
  .add(
    HttpApiEndpoint.post("pause", "/pause")
      .setPayload(Schema.Struct({ task }))
      .addSuccess(TaskNames)
      .annotateContext(about("Stops tasks until they are resumed.")),
  )
  .add(
    HttpApiEndpoint.post("resume", "/resume")
      .setPayload(Schema.Struct({ task }))
      .addSuccess(TaskNames)
      .annotateContext(about("Starts tasks that are paused or have stopped for good.")),
  )
  .add(
    HttpApiEndpoint.post("backfill", "/backfill")
      .setPayload(Schema.Struct({ name: Schema.optional(Schema.String), collection: Schema.optional(Schema.String) }))
      .addSuccess(TaskNames)
      .annotateContext(about("Has a task, or the capture of a collection, start over. The default is all captures.")),
  )
  .add(
    HttpApiEndpoint.get("rejects", "/rejects")
      .setUrlParams(
        Schema.Struct({
          task,
          limit: Schema.NumberFromString.pipe(Schema.int(), Schema.between(1, MAX_LISTED_REJECTS)),
        }),
      )
      .addSuccess(Schema.Array(RejectReport))
      .annotateContext(about("The documents that tasks have set aside, oldest first.")),
  )
  .add(
    HttpApiEndpoint.post("decide", "/rejects")
      .setPayload(Schema.Struct({ decision: Schema.Literal("replay", "drop"), task, ids: Schema.Array(Schema.String) }))
      .addSuccess(Schema.Struct({ count: Schema.Number }))
      .annotateContext(about("Replays or drops the rejects with these ids, or all if there are none.")),
  )
  .add(
    HttpApiEndpoint.post("acknowledge", "/acknowledge")
      .setPayload(Schema.Struct({ ids: Schema.Array(Schema.String) }))
      .addSuccess(Schema.Struct({ count: Schema.Number }))
      .annotateContext(about("Acknowledges the standing warnings with these ids, or all if there are none.")),
  )

const named = Schema.Struct({ name: Schema.String })

const insights = HttpApiGroup.make("insights")
  .add(
    HttpApiEndpoint.get("history", "/history")
      .setUrlParams(named)
      .addSuccess(History)
      .annotateContext(about("A task's last ten minutes.")),
  )
  .add(
    HttpApiEndpoint.get("collection", "/collection")
      .setUrlParams(named)
      .addSuccess(CollectionReport)
      .annotateContext(about("A collection's key, schema and fields.")),
  )
  .add(
    HttpApiEndpoint.get("tail", "/tail")
      .setUrlParams(named)
      .addSuccess(Tail)
      .annotateContext(about("A collection's latest changes.")),
  )
  .add(
    HttpApiEndpoint.get("wal", "/wal")
      .addSuccess(Schema.Array(WalReport))
      .annotateContext(about("The log of each Postgres capture's server.")),
  )
  .add(
    HttpApiEndpoint.get("connectors", "/connectors")
      .addSuccess(Schema.Array(ConnectorReport))
      .annotateContext(about("The built-in connectors and their options.")),
  )

/** What a running runner can be asked. The commands and the console share it. */
export const AdminApi = HttpApi.make("Tailrace").add(pipeline).add(insights).addError(Declined).prefix("/api")
